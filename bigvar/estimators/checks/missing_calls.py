"""Whether missing entries of X, which take their column's mean, bias the mixed model.

A row that lacks the share d of X keeps its signal, but K gives it only 1 - d of that. So the model
lacks the term g diag(d), and the fitted terms take up what they can imitate of it.
"""

import math

import numpy as np

from bigvar._advice import on_opening
from bigvar.arrays import Floats
from bigvar.engine.census import missing_by_row
from bigvar.engine.requests import Plan
from bigvar.estimators.checks.telling import are_broad
from bigvar.estimators.checks.wording import FitSummary
from bigvar.solvers.covariance.low_rank import LowRank
from bigvar.solvers.covariance.unequal import Diagonal
from bigvar.solvers.models.omitted import Move, Residuals
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Code, Coded

_WORSE = 0.2  # than the median row's share, from which on a row is a poor one
_LOST = 0.05  # of the signal; less is not worth the samples
_LEVEL = 0.002  # of the one test, whether what a row lacks goes with y
_FEWEST_CALLS = 3  # by which a typical row's differ; a lone column's shift is a large effect
_BY_SEX = 0.6  # of the calls on Y; sex alone makes rows differ by half of them at most
_MUCH = 0.1  # of X; arrays lack a few per cent, which their linkage makes up for
_USUAL_CUT = 0.01  # of a column's missing share


def missing_shares(sample: Sample) -> Plan[Floats]:
    """Of each row. It rides on the first pass."""
    rows = (sample.wider or sample).rows
    return (yield from missing_by_row(rows))[np.searchsorted(rows, sample.rows)]


def warnings(
    sample: Sample, residuals: Residuals, missing: Floats, summary: FitSummary, on_y: int
) -> list[Coded]:
    """If what a row lacks goes with y, leaving out rows is no remedy. So many columns are on Y."""
    if not missing.any():
        return []
    if _goes_with_y(sample, residuals, missing, _FEWEST_CALLS + _BY_SEX * on_y):
        return [_by_response(sample, missing, summary)]
    poor = _of_poor_samples(sample, residuals, missing, summary)
    return poor or _of_all_samples(float(missing.mean()), summary)


def _of_all_samples(missing: float, summary: FitSummary) -> list[Coded]:
    """If all rows lack the share d of X, a fitted signal g stands for g / (1 - d).

    So at most g d / (1 - d) of the noise is signal.
    """
    shift = min(summary.of_columns * missing / (1 - missing), summary.noise)
    if missing < _MUCH or not summary.matters(move := Move(shift, -shift)):
        return []
    text = (
        f"{missing:.0%} of X is missing, and the signal in those entries counts as noise unless "
        f"linked columns carry it; {summary.after(move)} at most; impute X beforehand, from "
        "neighbouring columns or a reference panel"
    )
    return [Coded(Code.MUCH_IMPUTED, text)]


def _of_poor_samples(
    sample: Sample, residuals: Residuals, missing: Floats, summary: FitSummary
) -> list[Coded]:
    """It needs no test: the bias is known to be there if there is any signal."""
    cut = round(float(np.median(missing)) + _WORSE, 1)
    if not (is_poor := missing > cut).any():
        return []
    if (lost := residuals.as_noise(Diagonal(sample.view, missing * is_poor))) < _LOST:
        return []
    shift = min(lost * summary.of_columns, summary.noise)
    text = (
        f"{is_poor.sum():,} of the {sample.n:,} samples lack over {cut:.0%} of X, so their signal "
        f"counts as noise, and hides that of others; {summary.after(Move(shift, -shift))}; "
        f"leave them out with {on_opening('max_sample_missing', cut)}"
    )
    return [Coded(Code.SAMPLES_LACK_ENTRIES, text)]


def _goes_with_y(sample: Sample, residuals: Residuals, missing: Floats, calls: float) -> bool:
    """Beyond what relatives, who lack the same calls and have a similar y, would show. Rows must
    differ by so many calls."""
    direction = sample.residualize(missing)
    length = float(np.linalg.norm(direction))
    if sample.p * length / math.sqrt(sample.n) < calls:
        return False
    by_row = direction * residuals.solution
    if not are_broad(by_row.sum(), by_row @ by_row):
        return False
    return residuals.evidence(LowRank(sample.view, direction[None] / length)).p_value < _LEVEL


def _by_response(sample: Sample, missing: Floats, summary: FitSummary) -> Coded:
    """Calls rarely fail at random, and a slight shift in each of many columns can be all of the
    signal. How far they shift cannot be known."""
    is_high = sample.y > sample.y.mean()
    high, low = (f"{100 * missing[rows].mean():.2g}%" for rows in (is_high, ~is_high))
    cut = min(_USUAL_CUT, 10.0 ** math.floor(math.log10(missing.mean())))
    harm = "hide real signal"
    if round(summary.share, 2):
        harm = f"make up all of the {summary.share:.0%} that reml explains, or {harm}"
    return Coded(
        Code.MISSING_BY_RESPONSE,
        f"rows with a high y lack {high} of X and the others {low}, as when cases were typed "
        f"apart; that can {harm}; leave out the columns concerned with "
        f"{on_opening('max_missing', cut)}, and if that leaves none, call or impute all rows "
        "again together",
    )
