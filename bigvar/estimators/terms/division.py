"""How a fit divides the variance of y among its terms.

With d_k the mean of a term's diagonal, share_k = theta_k d_k / sum_l theta_l d_l. Errors come by
the delta method.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigvar.arrays import Floats
from bigvar.results.records import Heritability, VarianceTerms
from bigvar.solvers.models.reml import MixedFit


class Parts(NamedTuple):
    share: Floats
    se: Floats
    low: Floats
    high: Floats


def parts_of(fit: MixedFit, members: Floats, diagonals: Floats, z: float) -> Parts:
    """Of the sums of terms that each row of `members` marks.

    Holding a variance at 0 can only raise it, so an interval lies about the fit without bounds.
    """
    total = fit.variances @ diagonals
    share = members @ (fit.variances * diagonals) / total
    slopes = (members - share[:, None]) * diagonals / total
    se = np.sqrt(np.einsum("ij,jk,ik->i", slopes, np.nan_to_num(fit.covariance), slopes))
    se[members @ np.isfinite(fit.covariance.diagonal()) == 0] = np.nan
    centre = share + slopes @ (fit.unbounded - fit.variances)
    return Parts(share, se, np.clip(centre - z * se, 0, share), np.clip(centre + z * se, share, 1))


def division(
    fit: MixedFit, labels: Sequence[str], of_columns: int, z: float
) -> tuple[VarianceTerms, Heritability]:
    """From the labels of all terms, of which so many are X's."""
    sample, diagonals = fit.plain.sample, fit.terms.mean_diagonals
    is_of_columns = np.arange(len(labels)) < of_columns
    share, se, low, high = parts_of(
        fit, np.vstack([np.eye(len(labels)), is_of_columns]), diagonals, z
    )
    terms = VarianceTerms(
        label=np.array(labels),
        variance=sample.variance * fit.variances,
        se=sample.variance * np.sqrt(fit.covariance.diagonal()),
        share=share[:-1],
        share_se=se[:-1],
    )
    # Far below its bound, the fit without bounds would leave an interval of no width.
    ci = float(low[-1]), float(max(high[-1], min(share[-1] + z * se[-1], 1.0)))
    return terms, Heritability(share=float(share[-1]), se=float(se[-1]), ci=ci)
