"""Whether a few large effects put the mixed model's estimate off by more than it allows for.

The model expects each effect to be as likely in one column as in another, and relies on averaging
over many. A column with more links than most, or fewer, moves the estimate in proportion to its
effect's variance.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

import numpy as np

from bigvar.arrays import Floats, Indices
from bigvar.engine.requests import Compute, Gather, Plan
from bigvar.estimators.checks.advice import USE_AUTO
from bigvar.kernels.columns import Columns
from bigvar.solvers.backends.backend import Regression, Spectral
from bigvar.solvers.backends.likelihood import precisions
from bigvar.solvers.least_squares import forward_steps
from bigvar.solvers.optimality import SpreadOut
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Code, Coded

_ROWS_AN_EFFECT = 32  # about the fewest that it takes to find one
_FEWEST_COLUMNS, _MOST_COLUMNS = 8, 500
_DISTINCT = 0.05  # the least share of a column that those before it must leave
# In standard errors. These were chosen by simulation: see pipelines/studies/cohorts.py.
_SHIFT, _RISK, _ACCURACY = 1.3, 0.6, 0.5


@dataclass(frozen=True)
class Candidates:
    columns: Indices
    gathered: Columns


def large_squared_z(p: int) -> float:
    """What the best of p columns without an effect passes in about one run in fifty."""
    return 2.5 * math.log(max(p, 100))


def candidates_for(sample: Sample, size: int | None = None) -> Plan[Candidates]:
    """It rides on the first pass."""
    size = size or int(np.clip(sample.n // _ROWS_AN_EFFECT, _FEWEST_COLUMNS, _MOST_COLUMNS))
    found = yield from SpreadOut(sample, sample.residual, size).run()
    return Candidates(found.columns, (yield Gather(found.columns)))


def large_effect_warnings(
    spectral: Spectral, candidates: Candidates, se: float | None
) -> Plan[tuple[Coded, ...]]:
    """The estimate is about y'F y, for a function F of K. So columns W with effects b move it by
    b'W'F W b, of which column j has the part b_j w_j'F W b. `se` is for y of variance 1."""
    sample, likelihood, total = (
        spectral.sample,
        spectral.likelihood,
        sum(spectral.likelihood.maximum),
    )
    share, width = min(likelihood.share, 0.999), len(candidates.columns)
    if not se or not share or not width:
        return ()
    threshold = large_squared_z(spectral.usable) * total
    work = partial(_large_effects, sample, candidates, spectral.regression(share, width), threshold)
    large, effects = yield Compute(work, 16 * width * sample.n)
    if not len(large) or (influences_at := likelihood.influences(share, 1 - share)) is None:
        return ()

    def gain(values: Floats) -> Floats:
        """F."""
        return np.asarray(influences_at(values)[-1] * precisions(values, share))

    columns = sample.in_singles(candidates.gathered, large)
    effects = effects / math.sqrt(total)
    fitted = effects.astype(np.float32) @ columns
    applied = yield from spectral.apply(
        gain, fitted.astype(np.float64), share, _ACCURACY * se / total
    )
    parts = total * effects * (columns @ applied.astype(np.float32))
    # Effects too small to be found move it too, so parts that happen to cancel are no comfort.
    # The more are found, the more lie just below the threshold, as far as the signal has room.
    room = share / float(np.mean(fitted**2))
    unseen = max(min(room, len(large)), 1.0)
    shift, risk = abs(parts.sum()), float(np.linalg.norm(parts / se)) * se * math.sqrt(unseen)
    if shift < _SHIFT * se and risk < _RISK * se:
        return ()
    return (large_effects_warning(len(large), sample.variance * max(shift, risk)),)


def large_effects_warning(count: int, shift: float) -> Coded:
    found = "one column has a large effect" if count == 1 else f"{count} columns have large effects"
    return Coded(
        Code.LARGE_EFFECTS,
        f"{found}, where this method expects only small ones; that can move the estimate by about "
        f"{shift:.2g}, and the interval may not hold{USE_AUTO}",
    )


def _large_effects(
    sample: Sample, candidates: Candidates, regression: Regression, threshold: float
) -> tuple[Indices, Floats]:
    """Forward selection by generalised least squares, while the fit gains over the threshold."""
    gram, products = regression(sample.in_singles(candidates.gathered, candidates.columns))
    steps = takewhile(lambda step: step[1] > threshold, forward_steps(gram, products, _DISTINCT))
    chosen = [column for column, _ in steps]
    effects = np.linalg.solve(gram[np.ix_(chosen, chosen)], products[chosen])
    return candidates.columns[chosen], effects.astype(np.float64)
