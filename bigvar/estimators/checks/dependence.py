"""Whether the size of the effects depends on frequency or linkage, enough to move an estimate.

One Newton step from the plain fit towards that with `partition="maf-ld"` says how far the error
variance would move. That model has a term K_k = Z_k Z_k' / p_k for each group of columns, and then
the noise. One pass gives its score and its expected information at the plain fit:

    s_k = (y'P K_k P y - tr P K_k) / 2,    F_kl = tr P K_k P K_l / 2.

The plain fit is the point D (h, 1 - h) of that model. The first column of D gives each group its
p_k / p of the signal, over K's mean eigenvalue, and the second picks the noise. The fit is the
maximum along those columns, so any score along them is the probes' error, and R takes that out:

    R = I - F D (D'F D)^-1 D'.

With g' the last row of F^-1 R, which is the score's influence on the noise, sigma^2 moves by
the product of g and s.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bigvar.engine.requests import Plan, Together
from bigvar.estimators.checks.advice import BY_GROUPS
from bigvar.solvers.backends.backend import Spectral
from bigvar.solvers.backends.probes import solved_probes
from bigvar.solvers.covariance.column_scans import Summary
from bigvar.solvers.covariance.columns import ColumnTerms
from bigvar.solvers.covariance.groups import STRETCHES, Groups, Stretches
from bigvar.solvers.covariance.linkage import by_frequency_and_linkage
from bigvar.solvers.covariance.terms import Joined, Noise
from bigvar.solvers.models.newton import Derivatives
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Code, Coded

_FEWEST_COLUMNS = 10 * STRETCHES  # ten in each stretch of the jackknife
_FEWEST_ROWS = 300  # on fewer, even the most uneven effects do not show
_CLEAR = 4.0  # standard errors, that the share must lie above 0 for the test to have any power
_LARGEST_SHARE = 0.99  # with no noise at all, P may not exist
# The move, in its own standard errors and in the estimate's. See pipelines/studies/shares.py.
_SURE, _LARGE = 2.8, 0.5


class UnevenEffects(Coded):
    """The warning, with its evidence: other checks may have a rival account of the same data."""

    z: float


def groups_to_check(sample: Sample) -> Plan[Groups | None]:
    """It rides on the first pass. None if there is nothing to check."""
    if sample.p < _FEWEST_COLUMNS or sample.n < _FEWEST_ROWS:
        return None
    return (yield from by_frequency_and_linkage(sample.wider or sample))


def dependence_warnings(
    spectral: Spectral, groups: Groups | None, se: float | None
) -> Plan[tuple[Coded, ...]]:
    """It takes a pass, where there is a clear dense signal. `se` is for y of variance 1."""
    share = min(spectral.likelihood.share, _LARGEST_SHARE)
    if groups is None or not se or share < _CLEAR * spectral.likelihood.share_error(share):
        return ()
    free, error, move = yield from expected_move(spectral, groups, share)
    if abs(free) < _SURE * error or move * np.sign(free) < _LARGE * se:
        return ()
    text = (
        "the size of the effects depends on the columns' frequency or linkage, which may move this "
        f"estimate by about {spectral.sample.variance * abs(move):.2g}; {BY_GROUPS}"
    )
    warning = UnevenEffects(Code.UNEVEN_EFFECTS, text)
    warning.z = abs(free) / error
    return (warning,)


class Move(NamedTuple):
    """Of the error variance, in one Newton step."""

    free: float
    error: float  # its standard error, where nothing depends on the groups
    bounded: float  # with no variance below 0, as in the fit that we advise


def expected_move(spectral: Spectral, groups: Groups, share: float) -> Plan[Move]:
    """From the plain fit with the signal's share h, in units of y's variance.

    If nothing depends on the groups, the move has the variance g'F g, and N probes add 1 / N of
    that. F is a mean over their M pairs, and inverting it for k terms adds the factor
    1 / (1 - k / M)^2. A few large effects make it vary more, as a jackknife over stretches b shows:

        sum_b (sum_k g_k (q_bk - q_k p_bk / p_k) / (2 p_k))^2.

    Here q_bk sums (z'P y)^2 over the p_bk columns that are in both b and k, and q_k over all of k.
    The error is from the larger of the two. The bounded move maximises d'R s - d'F d / 2 over the
    steps d that leave no variance below 0.
    """
    sample, view, total = spectral.sample, spectral.sample.view, sum(spectral.likelihood.at(share))
    probes, solutions = solved_probes(view, sample.seed), spectral.solutions(share)
    solved = sample.residualize(solutions[0] / math.sqrt(total))  # P y, for variances of sum 1
    terms = Joined(view, (ColumnTerms(view, groups), Noise(view)))
    by_stretch = Summary(view, Stretches(sample.p, STRETCHES, groups), solved)
    solutions = solutions[1:].astype(np.float32)
    by_probes = terms.forms(probes.vectors.astype(np.float32), solutions)
    forms, sums = yield Together([by_probes, by_stretch.run()])
    counts, traces, squares, _ = np.reshape(sums, (len(sums), STRETCHES, -1))
    filled = traces.any(axis=0)
    squares, counts = squares[:, filled], counts[:, filled]
    forms, sizes = forms[np.append(filled, True)], counts.sum(axis=0)
    information = probes.product_trace(forms[:, None], forms[None]) / 2
    by_group = squares.sum(axis=0) / sizes
    here = Derivatives(np.append(by_group, solved @ solved), *probes.traces(forms), information)

    plain = np.zeros((len(forms), 2))  # D
    plain[:-1, 0], plain[-1, 1] = sizes / (spectral.usable * spectral.mean), 1
    of_plain = plain.T @ information @ plain
    onto_plain = information @ plain @ np.linalg.pinv(of_plain) @ plain.T  # I - R
    influence = here.covariance[-1] - here.covariance[-1] @ onto_plain  # g
    by_theory = influence @ information @ influence * (1 + 1 / len(probes.vectors))
    by_theory /= (1 - len(forms) / math.comb(len(probes.vectors), 2)) ** 2
    by_stretches = np.sum(((squares - counts * by_group) / sizes @ influence[:-1] / 2) ** 2)
    corrected = replace(here, traces=here.traces + 2 * onto_plain @ here.score)  # its score is R s
    start, bounds = plain @ [share, 1 - share], (np.eye(len(forms)), np.zeros(len(forms)))
    noise = corrected.maximum(start, *bounds)[-1]
    error = math.sqrt(max(by_theory, by_stretches))
    return Move(total * float(influence @ here.score), total * error, total * (noise - (1 - share)))
