"""Noise whose variance differs between rows."""

from dataclasses import dataclass

import numpy as np

from bigvar.arrays import Array, Floats
from bigvar.engine.requests import Plan, known
from bigvar.solvers.covariance.terms import Term, Whitening

_LEAST = 1e-3  # of the total, for the other terms; it keeps the factors within float32's digits


@dataclass(frozen=True, eq=False)
class Diagonal(Term):
    entries: Floats  # at least 0, for each row of the view

    @property
    def mean_diagonals(self) -> Floats:
        return np.array([self.entries.mean()])

    def times(self, vectors: Array) -> Plan[Array]:
        return known(vectors * self.entries.astype(vectors.dtype))

    def diagonal(self) -> Plan[Floats]:
        return known(self.entries)

    def whitenings(self, variances: Floats, total: float) -> list[Whitening]:
        """(I + r K)^-1/2, where r is this term's variance over that of all the others."""
        others = max(total - float(variances @ self.mean_diagonals), _LEAST * total)
        factors = 1 / np.sqrt(1 + variances[0] / others * self.entries)
        return [lambda vectors: vectors * factors.astype(vectors.dtype)]
