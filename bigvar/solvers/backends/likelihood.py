"""The likelihood of y ~ N(0, g K + sigma^2 I), in the eigenvectors of K.

With eigenvalues t, y's coordinates c and v = g t + sigma^2, the deviance is sum log v + c^2 / v.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # it loads scipy.optimize, which is slow to import, on first use

from bigvar._caching import cached_property
from bigvar.arrays import Floats

# Of the signal, tried before the best is refined: even in the logit, with both ends.
_SHARES = np.concatenate([[0], 1 / (1 + np.exp(-np.linspace(-9, 14, 93))), [1 - 1e-10]])


def precisions(values: Floats, share: Floats | float) -> Floats:
    """The eigenvalues of the inverse of h K + (1 - h) I."""
    return 1 / (1 + share * (values - 1))


@dataclass(frozen=True)
class Likelihood:
    """A quadrature rule may stand for the eigenvalues: `counts` then holds its weights."""

    values: Floats  # K's eigenvalues, averaging 1, so that g is the signal's variance
    squares: Floats  # of y's coordinates
    counts: Floats  # how many dimensions each value stands for

    def deviance(self, signal: float, noise: float) -> float:
        variances = signal * self.values + noise
        return float(np.sum(self.counts * np.log(variances) + self.squares / variances))

    @property
    def share(self) -> float:
        """Of the signal, at the maximum."""
        return self.maximum[0] / sum(self.maximum)

    @cached_property
    def maximum(self) -> tuple[float, float]:
        """g and sigma^2. Either is exactly 0 on the boundary."""
        deviances = self._profile()
        best = int(np.argmax(deviances <= deviances.min() + 1e-9))
        low, high = _SHARES[max(best - 1, 0)], _SHARES[min(best + 1, len(_SHARES) - 1)]
        if self._slope(low) < -1e-9 and self._slope(high) > 0:
            return self.at(scipy.optimize.brentq(self._slope, low, high, xtol=1e-14))
        signal, noise = self.at(_SHARES[best])
        return signal, 0.0 if high == _SHARES[-1] else noise

    def _profile(self) -> Floats:
        """The least deviance at each of the shares, but for a constant."""
        weights = precisions(self.values, _SHARES[:, None])
        return self.counts.sum() * np.log(weights @ self.squares) - np.log(weights) @ self.counts

    def at(self, share: float) -> tuple[float, float]:
        """The best g and sigma^2 for which the signal has this share."""
        total = float(precisions(self.values, share) @ self.squares / self.counts.sum())
        return float(share * total), float((1 - share) * total)

    def _slope(self, share: float) -> float:
        weights = precisions(self.values, share)
        ratios = weights * self.squares / sum(self.at(share))
        return float(np.sum((self.values - 1) * weights * (self.counts - ratios)))

    def share_error(self, share: float) -> float:
        """The standard error of the signal's share; infinite if K cannot tell it."""
        changes = (self.values - 1) * precisions(self.values, share)
        spread = self.counts @ (changes - np.average(changes, weights=self.counts)) ** 2
        return math.sqrt(2 / spread) if spread > 0 else math.inf

    def influences(self, signal: float, noise: float) -> Callable[[Floats], Floats] | None:
        """How far g and sigma^2 move when a square grows by its mean, by its eigenvalue.

        They are the slope and the intercept of the regression of c^2 on t, with weights 1 / v^2.
        None if K cannot tell them apart.
        """
        total = signal + noise
        share, rest = signal / total, max(noise / total, 1e-10)
        weights = self.counts / (share * self.values + rest) ** 2
        centre = np.average(self.values, weights=weights)
        spread = weights @ (self.values - centre) ** 2
        if spread <= 1e-12 * (weights @ self.values**2):
            return None

        def influences_at(values: Floats) -> Floats:
            on_slope = (values - centre) / spread
            on_intercept = 1 / weights.sum() - centre * on_slope
            return total * np.array([on_slope, on_intercept]) / (share * values + rest)

        return influences_at

    def covariance(self, influences: Floats) -> Floats:
        """Of estimates with these influences, one a row, for normal y."""
        return np.asarray(2 * (influences * self.counts) @ influences.T)

    def interval(self, rise: float) -> tuple[float, float]:
        """The values of sigma^2 whose best deviance is within `rise` of the least."""
        signal, noise = self.maximum
        total = signal + noise
        floor = 1e-10 * total
        limit = self.deviance(signal, max(noise, floor)) + rise

        def excess(trial: float) -> float:
            def by_root(root: float) -> float:
                return self.deviance(total * root**2, trial)

            best = scipy.optimize.minimize_scalar(
                by_root, bounds=(0, 30), options={"xatol": 1e-8}
            ).fun
            return min(best, by_root(0), self.deviance(signal, trial)) - limit

        start, high = max(noise, floor), 2 * total
        while excess(high) < 0:
            high *= 2
        low = 0.0 if excess(floor) <= 0 else scipy.optimize.brentq(excess, floor, start, xtol=floor)
        return float(low), float(scipy.optimize.brentq(excess, start, high, xtol=floor))
