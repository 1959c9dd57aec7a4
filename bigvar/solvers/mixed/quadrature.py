"""What a Lanczos basis says about v'f(K)v and tr f(K), and how wrong that may still be.

Gauss's rule, from K's eigenvalues within the basis, gives too little for f(t) = 1 / (h t + 1 - h)
and too much for -log f. Radau's rule, with a node below them all, errs the other way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bigvar.arrays import Floats
from bigvar.solvers.mixed.krylov import Basis
from bigvar.solvers.mixed.likelihood import MixedModel
from bigvar.solvers.mixed.operator import Scale

# The probes' error is at most 1 / sqrt(46) = 0.147 of the standard error, and two responses then
# fill three panels of 16 lanes. They are the first vectors that a basis tracks.
PROBES = 46

LARGEST_SHARE = 1 - 1e-10
_ROUNDING = 1e-6  # of the largest eigenvalue, which float32 products cannot tell from 0
_FOUND_RESIDUAL = 0.02  # relative, below which a node is an eigenvalue
_FOUND_WEIGHT = 1.75  # 3.6 standard deviations above what the probes give a single eigenvalue
_FLAT = 0.01  # a variance of the nodes that leaves tr K nothing to correct
_SMALL_SHARE = 0.05  # the likelihood is made right at least this far
_LOOKS = 5  # shares at which the bounds are compared
_WIDEST_ERROR = 0.25  # of a share that the data hardly tell


@dataclass(frozen=True)
class Rule:
    values: Floats  # the nodes, ascending, for K scaled to a mean eigenvalue of 1
    coordinates: Floats  # nodes x tracked vectors
    counts: Floats  # the probes' weights, which sum to m

    @classmethod
    def of(cls, values: Floats, coordinates: Floats, m: int) -> "Rule":
        weights = np.sum(coordinates[:, :PROBES] ** 2, axis=1)
        return cls(values, coordinates, m * weights / weights.sum())

    def model(self, number: int) -> MixedModel:
        return MixedModel(self.values, self.coordinates[:, number] ** 2, self.counts)

    def weights(self, shares: Floats) -> Floats:
        """shares x nodes: the inverse of y's covariance."""
        return 1 / (1 + shares[:, None] * (self.values - 1))


@dataclass(frozen=True)
class Doubt:
    """How far an estimate may be from that of a finished iteration, in standard errors."""

    of_vector: float
    of_probes: float
    share: float  # at which the next step should help most

    @property
    def total(self) -> float:
        return self.of_vector + self.of_probes


class Quadrature:
    """Of a basis as it is now. It stays valid as the basis grows."""

    def __init__(self, basis: Basis, scale: Scale) -> None:
        self.m, self.scale, done = basis.view.m, scale, basis.done
        inner, coupling = np.split(basis.products / scale.mean, [done])
        values, self.rotation = np.linalg.eigh((inner + inner.T) / 2)
        coupling = coupling @ self.rotation
        coordinates = self.rotation.T @ basis.coordinates[:done]
        # Were zero eigenvalues left to differ, a tiny noise could seem to fit them best.
        least = _ROUNDING * values.max(initial=0.0)
        self.gauss = Rule.of(np.where(values > least, values, 0.0), coordinates, self.m)
        self._coupling, self._least = coupling, least
        self._coordinates = np.vstack([coordinates, basis.coordinates[done:]])
        # A node at zero would be safe, but costs three times the passes if there is little noise.
        self.radau = self._radau_at(self.gauss.values[0] / 2)
        outside = np.linalg.norm(basis.coordinates[done:], axis=0)
        self._held = outside <= 1e-9 * np.linalg.norm(coordinates, axis=0)
        self._unfound = self._count_unfound(np.linalg.norm(coupling, axis=0))
        self.counts = self._corrected_counts()

    @cached_property
    def safe_radau(self) -> Rule:
        """For what the least eigenvalues decide, which may lie far below the least node."""
        return self._radau_at(0.0)

    def _radau_at(self, lowest: float) -> Rule:
        extended = _with_lowest_node(self.gauss.values, self._coupling, lowest - 1e-8)
        values, turn = np.linalg.eigh(extended)
        values = np.where(values > self._least, values, 0.0)
        return Rule.of(values, turn.T @ self._coordinates, self.m)

    def _count_unfound(self, residuals: Floats) -> int:
        """The nodes below the run of largest ones that are single eigenvalues of K."""
        values, counts = self.gauss.values, self.gauss.counts
        if len(values) == self.m:
            return 0
        found = (residuals < _FOUND_RESIDUAL * values) & (counts < _FOUND_WEIGHT)
        return int(np.max(np.flatnonzero(~found), initial=0)) + 1

    def _corrected_counts(self) -> Floats:
        """Found eigenvalues count once. The rest are tilted to the known m and tr K."""
        counts = np.ones(len(self.gauss.values))
        if not self._unfound:
            return counts
        values, found = np.split(self.gauss.values, [self._unfound])
        raw, dimensions = self.gauss.counts[: self._unfound], self.m - len(found)
        centre = np.average(values, weights=raw)
        variance = np.average((values - centre) ** 2, weights=raw)
        shortfall = (self.m - found.sum()) / dimensions - centre
        tilt = shortfall / max(variance, (_FLAT * centre) ** 2, _FLAT**4)
        tilted = raw * np.maximum(1 + tilt * (values - centre), 0.0)
        counts[: self._unfound] = tilted * dimensions / tilted.sum()
        return counts

    def holds(self, number: int) -> bool:
        """Whether K has been applied to all of this tracked vector."""
        return number < len(self._held) and bool(self._held[number])

    def model(self, number: int) -> MixedModel:
        """The best approximation to a tracked vector's likelihood."""
        return MixedModel(self.gauss.values, self.gauss.coordinates[:, number] ** 2, self.counts)

    def bounds(self, number: int) -> tuple[MixedModel, MixedModel]:
        """Likelihoods whose deviances lie below and above that of a finished iteration."""
        gauss, radau = self.gauss.model(number), self.radau.model(number)
        return _crossed(gauss, radau), _crossed(radau, gauss)

    def probe_error(self, influence: Floats) -> float:
        """The standard deviation that the probes give to counts @ influence."""
        if not self._unfound:
            return 0.0
        roots = np.sqrt(self.counts[: self._unfound])
        known = np.column_stack([roots, roots * self.gauss.values[: self._unfound]])
        largest = np.abs(influence).max()
        wanted = roots * influence[: self._unfound] / largest
        left = wanted - known @ np.linalg.lstsq(known, wanted)[0]
        return float(largest * math.sqrt(2 / PROBES) * np.linalg.norm(left))

    def doubt(self, number: int, reach: float = 0.0) -> Doubt:
        """Of a tracked vector's maximum likelihood, or of any share from there up to `reach`.

        Both bounds drift off as the share grows, so the lower one finds the largest share that is
        still possible. A deviance that is off by d more with each standard error moves the
        estimate by d / 2 of one.
        """
        lower, _ = self.bounds(number)
        signal, noise = lower.maximum()
        share = min(signal / (signal + noise), LARGEST_SHARE)
        error = min(lower.share_error(share), _WIDEST_ERROR)
        highest = max(share + 2 * error, reach, _SMALL_SHARE)
        shares = np.linspace(max(share - 2 * error, 0.0), min(highest, LARGEST_SHARE), _LOOKS)
        width = float(np.clip(np.ptp(shares) / error, 1, 4))
        gaps = np.abs(
            self._terms(self.gauss, number, shares) - self._terms(self.radau, number, shares)
        )
        of_vector, of_probes = np.ptp(gaps, axis=1) / (2 * width)
        of_scale = gaps[0].max() / math.sqrt(2 * self.m)
        worst = shares[np.argmax(gaps.sum(axis=0))]
        return Doubt(float(of_vector + of_scale), float(of_probes), float(worst))

    def doubt_between(self, value_of: Callable[[Rule], float], se: float, share: float) -> Doubt:
        """Of any figure with this standard error, from how much the two rules differ on it."""
        return Doubt(abs(value_of(self.gauss) - value_of(self.radau)) / se, 0.0, share)

    def _terms(self, rule: Rule, number: int, shares: Floats) -> Floats:
        """The two parts of the profile deviance."""
        weights = rule.weights(shares)
        squares = weights @ rule.coordinates[:, number] ** 2
        return np.array([self.m * np.log(squares), -np.log(weights) @ rule.counts])


def _with_lowest_node(values: Floats, coupling: Floats, lowest: float) -> Floats:
    """K within the whole basis, with the unknown corner as small as that eigenvalue allows."""
    corner = lowest * np.eye(len(coupling)) + (coupling / (values - lowest)) @ coupling.T
    return np.block([[np.diag(values), coupling.T], [coupling, corner]])


def _crossed(for_squares: MixedModel, for_counts: MixedModel) -> MixedModel:
    return MixedModel(
        np.concatenate([for_squares.values, for_counts.values]),
        np.concatenate([for_squares.squares, np.zeros_like(for_counts.values)]),
        np.concatenate([np.zeros_like(for_squares.values), for_counts.counts]),
    )
