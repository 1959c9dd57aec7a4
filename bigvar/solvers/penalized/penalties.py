"""The penalties. Each is solved as one or more lassos, and says how far a fit is from optimal."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bigvar._tags import tagged
from bigvar.arrays import Floats
from bigvar.solvers.penalized import bulk
from bigvar.solvers.penalized.active_set import (
    ActiveSet,
    curvature,
    gradient,
    scad_slopes,
    solve_scad,
)

Levels = Sequence[float]

LEVELS = np.geomspace(1, 0.01, 100)  # of a path, as shares of the largest

_LOWEST_THRESHOLD = 1e-6  # of y's standard deviation; below it the fit interpolates


@dataclass(frozen=True)
class Stage:
    """One lasso solved on the working set. It holds for all of X if no other column's product
    with its residual, over m, exceeds the threshold."""

    threshold: float
    coefficients: Floats
    limits: Floats | float  # the penalty on each coefficient's size


@tagged("objective terms")
@dataclass(frozen=True)
class Terms:
    """The terms of a fit's objective, each divided by m."""

    threshold: float  # the penalty of the lasso that has this solution
    rss: float
    l1: float  # |b|_1, not divided
    weighted_l1: float  # sum limit_j |b_j|, not divided
    alignment: float  # (Xb)'r
    imbalance: float  # the largest |x_j'r - limit_j sign(b_j)| over non-zero b_j


class Penalty(ABC):
    certificate = "duality gap"
    convex = True

    @property
    def key(self) -> Hashable:
        return type(self), *vars(self).values()

    def largest_level(self, largest_product: float, variance: float) -> float:
        """Where cross-validation starts, given max |X'y| / m and y'y / m."""
        return largest_product

    @abstractmethod
    def solve(self, state: ActiveSet, levels: Levels, variance: float) -> Iterator[list[Stage]]:
        """The stages of each level in turn. A level's last stage is its fit."""

    def distance(self, terms: Terms, level: float, largest_product: float) -> float:
        """From optimality over all of X, given max |X'r| / m. This one is the lasso's gap."""
        feasible = min(1.0, terms.threshold / largest_product) if largest_product else 1.0
        slack = terms.weighted_l1 - feasible * terms.alignment
        return (1 - feasible) ** 2 * terms.rss + 2 * slack

    def unit(self, variance: float) -> float:
        """What `distance` is compared with."""
        return variance


def _lasso(state: ActiveSet, threshold: float) -> Stage:
    bulk.solve(state, np.full(len(state.products), threshold))
    return Stage(threshold, state.coefficients.copy(), threshold)


class Lasso(Penalty):
    """RSS / m + 2 lam |b|_1."""

    def solve(self, state: ActiveSet, levels: Levels, variance: float) -> Iterator[list[Stage]]:
        return ([_lasso(state, level)] for level in levels)


class AdaptiveLasso(Penalty):
    """RSS / m + 2 sum SCAD'(|lasso_j|) |b_j|, both at the same level."""

    def solve(self, state: ActiveSet, levels: Levels, variance: float) -> Iterator[list[Stage]]:
        moving = ("coefficients", "signs", "active", "used", "factor")
        weighted = state._replace(**{name: getattr(state, name).copy() for name in moving})
        for level in levels:
            first = _lasso(state, level)
            limits = scad_slopes(first.coefficients, level)
            bulk.solve(weighted, limits)
            yield [first, Stage(level, weighted.coefficients.copy(), limits)]


class Scad(Penalty):
    """RSS / m + 2 sum SCAD(|b_j|): the local minimum reached from the levels above."""

    certificate = "stationarity violation"
    convex = False

    def solve(self, state: ActiveSet, levels: Levels, variance: float) -> Iterator[list[Stage]]:
        for level in levels:
            solve_scad(state, level)
            yield [Stage(level, state.coefficients.copy(), scad_slopes(state.coefficients, level))]

    def distance(self, terms: Terms, level: float, largest_product: float) -> float:
        return max(terms.imbalance, largest_product - level)

    def unit(self, variance: float) -> float:
        return math.sqrt(variance)


class FixedPoint(Penalty):
    """The lasso whose penalty t equals a function of its own solution.

    While the non-zero set stays the same, |b|_1 = l1 - q t and RSS / m = rss + q t^2. The equation
    is solved on that piece of the path, the lasso is solved there, and so on within a bracket.
    """

    def largest_level(self, largest_product: float, variance: float) -> float:
        return largest_product / math.sqrt(variance)

    @abstractmethod
    def root(self, level: float, l1: float, rss: float, q: float) -> float:
        """The penalty that solves the equation on a piece; infinite if it must be larger."""

    def solve(self, state: ActiveSet, levels: Levels, variance: float) -> Iterator[list[Stage]]:
        return ([self._search(state, level, variance)] for level in levels)

    def _search(self, state: ActiveSet, level: float, variance: float) -> Stage:
        floor = _LOWEST_THRESHOLD * math.sqrt(variance)
        low, high = 0.0, math.inf
        t = max(float(np.abs(gradient(state)).max(initial=0.0)), floor)
        for _ in range(200):
            stage = _lasso(state, t)
            l1, q = float(np.abs(stage.coefficients).sum()), curvature(state)
            rss = variance - float(state.products @ stage.coefficients) - t * l1
            root = max(self.root(level, l1 + q * t, max(rss - q * t * t, 0.0), q), floor)
            low, high = (t, high) if root > t else (low, t)
            if abs(root - t) <= 1e-10 * t or high - low <= 1e-12 * t:
                break
            if not low < root < high:
                root = (low + high) / 2 if high < math.inf else 1.2 * t
            t = max(root, t / 2)  # short steps keep the active set near its final form
        return stage


class Organic(FixedPoint):
    """RSS / m + 2 lam |b|_1^2, where t = 2 lam |b|_1."""

    def root(self, level: float, l1: float, rss: float, q: float) -> float:
        return 2 * level * l1 / (1 + 2 * level * q)

    def distance(self, terms: Terms, level: float, largest_product: float) -> float:
        return 2 * level * terms.l1**2 + largest_product**2 / (2 * level) - 2 * terms.alignment


class Scaled(FixedPoint):
    """sqrt(RSS / m) + lam |b|_1, where t = lam sqrt(RSS / m)."""

    def root(self, level: float, l1: float, rss: float, q: float) -> float:
        return level * math.sqrt(rss / (1 - level**2 * q)) if level**2 * q < 1 else math.inf

    def distance(self, terms: Terms, level: float, largest_product: float) -> float:
        sigma = math.sqrt(terms.rss)
        dual = (terms.rss + terms.alignment) / (max(sigma, largest_product / level) or 1.0)
        return sigma + level * terms.l1 - dual

    def unit(self, variance: float) -> float:
        return math.sqrt(variance)


class PenalizedLikelihood(FixedPoint):
    """Where t = lam sigma and sigma^2 = y'(y - Xb) / m."""

    def root(self, level: float, l1: float, rss: float, q: float) -> float:
        half = level**2 * l1 / 2
        return half + math.sqrt(half**2 + level**2 * rss)
