"""The likelihood of y ~ N(0, g K + sigma^2 I), in the eigenvectors of K."""

from dataclasses import dataclass

import numpy as np
import scipy  # it loads scipy.optimize, which is slow to import, on first use

from bigvar.arrays import Floats

# Of the signal, tried before the best is refined: even in the logit, with both ends.
_SHARES = np.concatenate([[0], 1 / (1 + np.exp(-np.linspace(-9, 14, 93))), [1 - 1e-10]])


@dataclass(frozen=True)
class MixedModel:
    values: Floats  # K's eigenvalues, averaging 1, so that g is the signal's variance
    squares: Floats  # of y's coordinates

    def deviance(self, signal: float, noise: float) -> float:
        variances = signal * self.values + noise
        return float(np.sum(np.log(variances) + self.squares / variances))

    def maximum(self) -> tuple[float, float]:
        """g and sigma^2. Either is exactly 0 on the boundary."""
        deviances = np.array([self.deviance(*self._at(share)) for share in _SHARES])
        best = int(np.argmax(deviances <= deviances.min() + 1e-9))
        low, high = _SHARES[max(best - 1, 0)], _SHARES[min(best + 1, len(_SHARES) - 1)]
        if self._slope(low) < -1e-9 and self._slope(high) > 0:
            return self._at(scipy.optimize.brentq(self._slope, low, high, xtol=1e-14))
        signal, noise = self._at(_SHARES[best])
        return signal, 0.0 if high == _SHARES[-1] else noise

    def _at(self, share: float) -> tuple[float, float]:
        """The best g and sigma^2 for which the signal has this share."""
        total = float(np.mean(self.squares / (1 + share * (self.values - 1))))
        return float(share * total), float((1 - share) * total)

    def _slope(self, share: float) -> float:
        shape = 1 + share * (self.values - 1)
        ratios = self.squares / shape
        return float(np.sum((self.values - 1) / shape * (1 - ratios / ratios.mean())))

    def standard_error(self, signal: float, noise: float) -> float | None:
        """Of sigma^2, from the Fisher information; None if K cannot tell it from g."""
        total = signal + noise
        weights = (signal / total * self.values + max(noise / total, 1e-10)) ** -2.0
        spread = np.sum(weights * (self.values - np.average(self.values, weights=weights)) ** 2)
        if spread <= 1e-12 * np.sum(weights * self.values**2):
            return None
        return total * float(
            np.sqrt(2 * np.sum(weights * self.values**2) / (weights.sum() * spread))
        )

    def interval(self, signal: float, noise: float, rise: float) -> tuple[float, float]:
        """The values of sigma^2 whose best deviance is within `rise` of the least."""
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
