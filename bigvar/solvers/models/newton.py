"""Maximising the restricted likelihood over variances theta >= 0, of which the noise's are last.

score_k = (y'P K_k P y - tr P K_k) / 2
average information_kl = y'P K_k P K_l P y / 2       (Gilmour, Thompson and Cullis 1995)
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # it loads scipy.optimize, which is slow to import, on first use

from bigvar._caching import cached_property
from bigvar._tags import tagged
from bigvar.arrays import Floats
from bigvar.engine.requests import Plan
from bigvar.solvers.backends.backend import NewtonLimits

_RIDGE = 1e-9  # on the information's correlations, for terms that cannot be told apart
_UNSEEN = 1e-10  # of its expected value; a sum of squares below it is rounding
_FASTEST_FALL = 0.2  # of the noise in one step: towards 0 the likelihood is far from quadratic
_OVERSHOOT = 0.5  # of the slope along a step, by which it may be reversed at the step's end


@dataclass(frozen=True)
class Derivatives:
    """Of the log likelihood, at some variances."""

    squares: Floats  # y'P K_k P y
    traces: Floats  # tr P K_k
    trace_covariance: Floats  # of their errors
    information: Floats

    @property
    def score(self) -> Floats:
        return (self.squares - self.traces) / 2

    @cached_property
    def _factor(self) -> tuple[Floats, Floats]:
        """R with R'R = the information, and its inverse. Rounding may have left it indefinite."""
        roots = np.sqrt(self.information.diagonal())
        values, vectors = np.linalg.eigh(self.information / np.outer(roots, roots))
        lengths = np.sqrt(np.maximum(values, _RIDGE))
        return (vectors * lengths).T * roots, vectors / lengths / roots[:, None]

    @property
    def covariance(self) -> Floats:
        """The inverse of the information."""
        return self._factor[1] @ self._factor[1].T

    def maximum(self, variances: Floats, least_noise: Floats | float) -> Floats:
        """The Newton step's end: the d within the bounds that has the least |R d - R'^-1 score|."""
        floors, (factor, inverse) = np.zeros(len(variances)), self._factor
        floors[-np.size(least_noise) :], units = least_noise, np.linalg.norm(factor, axis=0)
        target = factor @ (variances - floors) + self.score @ inverse
        above = scipy.optimize.nnls(factor / units, target, maxiter=50 * len(units))[0]
        return np.asarray(floors + above / units)


def average_information(squares: Floats, traces: Floats, crossed: Floats) -> Floats:
    """From y'P K_k P K_l P y, rescaled by the roots of traces / squares.

    Those are 1 on average, and at a maximum inside the bounds. Without them a term of few effects
    could no more than double in a step.
    """
    traces = np.abs(traces)
    is_seen = squares > _UNSEEN * traces
    scales = np.sqrt(traces / np.where(is_seen, squares, np.inf))
    information = (crossed + crossed.T) * np.outer(scales, scales) / 4
    diagonal = np.abs(information.diagonal())
    # Where y is orthogonal to a term, it gets about the least that its trace allows.
    least = np.where(is_seen, 0.0, diagonal[-1] * (traces / traces[-1]) ** 2)
    diagonal = (1 + _RIDGE) * diagonal + least
    np.fill_diagonal(information, np.where(diagonal > 0, diagonal, _RIDGE**2 * diagonal.max()))
    return np.asarray(information)


@tagged("likelihood maximum")
@dataclass(frozen=True)
class Maximum:
    variances: Floats  # exactly 0 on the boundary
    unbounded: Floats  # one Newton step on, with negative values allowed
    covariance: Floats
    probe_covariance: Floats  # the part of that which random probes give
    steps: int  # Newton's
    converged: bool


def maximize(
    derivatives_at: Callable[[Floats], Plan[Derivatives]],
    start: Floats,
    limits: NewtonLimits,
    noises: int = 1,
) -> Plan[Maximum]:
    """It ends with the first step that moves nothing by the tolerance.

    The last `noises` variances keep V positive definite, and so stay above a floor.
    """
    tolerance, most_steps, least_noise = limits
    variances, step, first_slope, steps = start, np.zeros(len(start)), 0.0, 0
    # Each variance must settle, and so must the signal's sum.
    contrasts = np.vstack([np.eye(len(start)), np.arange(len(start)) < len(start) - noises])
    while True:
        here, steps = (yield from derivatives_at(variances)), steps + 1
        slope = float(here.score @ step)
        if slope < -_OVERSHOOT * first_slope and steps < most_steps:
            kept = max(first_slope / (first_slope - slope), 0.1)  # where the slope would be 0
            variances, step, first_slope = (
                variances - (1 - kept) * step,
                kept * step,
                kept * first_slope,
            )
            continue
        floor = np.maximum(_FASTEST_FALL * variances[-noises:], least_noise)
        proposed, covariance = here.maximum(variances, floor), here.covariance
        step = proposed - variances
        first_slope = float(here.score @ step)
        allowed = tolerance**2 * np.einsum("ij,jk,ik->i", contrasts, covariance, contrasts)
        is_falling = ((proposed[-noises:] == floor) & (floor > least_noise)).any()
        converged = bool(((contrasts @ step) ** 2 <= allowed).all()) and not is_falling
        if converged or steps >= most_steps:
            break
        variances = proposed
    unbounded = variances + covariance @ here.score
    by_probes = covariance @ here.trace_covariance @ covariance / 4
    covariance = covariance + by_probes + (0 if converged else np.outer(step, step))
    proposed[-noises:] *= proposed[-noises:] != least_noise
    return Maximum(proposed, unbounded, covariance, by_probes, steps, converged)
