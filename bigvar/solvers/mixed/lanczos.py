"""One block Lanczos iteration, shared by the responses on the same rows and by their methods.

The probes and the responses advance as one block, which finds K's largest eigenvalues in a few
passes. Vectors that join later start with all that the basis has found.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bigvar.arrays import Floats, Singles
from bigvar.engine.budget import check_memory, memory_budget
from bigvar.engine.clusters.threads import blas_threads_for
from bigvar.engine.requests import Plan, Pooled, Shared, Together
from bigvar.solvers.mixed.krylov import Basis
from bigvar.solvers.mixed.operator import scale_of
from bigvar.solvers.mixed.quadrature import PROBES, Doubt, Quadrature
from bigvar.solvers.sample import Sample

TOLERANCE = 0.04  # standard errors between the two bounds; the error itself is about a third of it
MOST_STEPS = 200
MOST_VECTORS = 5000  # past this, decomposing K within the basis takes minutes

_RESPONSES = 34  # in one block, which then fills five panels; more start another
_FEWEST_STEPS = 12  # that the memory budget must allow
_CHECK_COST = 25  # of a quadrature for each cubed vector, where a pass costs 1 an entry and vector


@dataclass(frozen=True)
class Outcome:
    quadrature: Quadrature
    doubt: Doubt
    steps: int
    converged: bool


def probes_for(sample: Sample) -> Floats:
    signs = sample.random("lanczos").choice(np.array([-1.0, 1.0]), (PROBES, sample.n))
    return sample.residualize(signs)


class Lanczos:
    def __init__(self, sample: Sample) -> None:
        self._sample, self._basis = sample, Basis(sample.view)
        self._joining = list(probes_for(sample))
        self._tracked = PROBES
        self._steps = 0
        self._latest: Quadrature | None = None
        self.responses = 0

    def track(self, vector: Floats) -> int:
        """The number by which a vector, orthogonal to the covariates, is known from now on."""
        self._joining.append(vector)
        self._tracked += 1
        return self._tracked - 1

    @property
    def exhausted(self) -> bool:
        room = min(MOST_VECTORS, memory_budget() // 2 // (4 * self._sample.n))
        return self._steps >= MOST_STEPS or self._basis.done >= room

    def settle(
        self,
        number: int,
        doubt_of: Callable[[Quadrature], Doubt],
        tolerance: float = TOLERANCE,
        most_steps: int = MOST_STEPS,
    ) -> Plan[Outcome]:
        """Take steps until the doubt about a tracked vector is small, or a limit is reached."""
        first, quadrature = self._steps, self._latest
        if quadrature is None or not quadrature.holds(number):
            quadrature = yield Pooled(self, {number: 0.0}, self._advance)
        while True:
            doubt, steps = doubt_of(quadrature), self._steps - first
            converged = doubt.total <= tolerance or not quadrature.scale.usable
            if converged or steps >= most_steps or self.exhausted:
                return Outcome(quadrature, doubt, steps, converged)
            wishes = {number: doubt.share}
            if doubt.of_probes > tolerance / 10:
                wishes |= dict.fromkeys(range(PROBES), doubt.share)
            quadrature = yield Pooled(self, wishes, self._advance)

    def apply(self, quadrature: Quadrature, functions: Floats, numbers: list[int]) -> Singles:
        """vectors x functions x n: f(K) v, for each row of values that f takes at Gauss's nodes."""
        weights = functions * quadrature.gauss.coordinates[:, numbers].T[:, None]
        combined = self._basis.combine(np.vstack(list(weights)) @ quadrature.rotation.T)
        return combined.reshape(len(numbers), len(functions), -1)

    def on_diagonal(self, quadrature: Quadrature) -> float:
        """The share of the squares of K - I that lies on its diagonal, by the probes."""
        centred = quadrature.gauss.values - 1
        both = self.apply(quadrature, np.array([centred**0, centred]), list(range(PROBES)))
        # Each half of the probes gives the diagonal, with an error of its own.
        first, second = (own.mean(axis=0) for own in np.split(both[:, 0] * both[:, 1], 2))
        return float(np.clip(first @ second / (quadrature.counts @ centred**2 or 1.0), 0, 1))

    def _advance(self, wishes: list[dict[int, float]]) -> Plan[Quadrature]:
        """A pass for these tracked vectors, each of which comes with a share to work on."""
        basis = self._basis
        if self._joining:
            joining, self._joining = self._joining, []
            basis.track(np.array(joining))
        if self._latest is None:
            needed = 4 * self._sample.n * min(_FEWEST_STEPS * basis.size, self._sample.m)
            check_memory("the Lanczos basis", needed, "ask for fewer responses at a time")
            directions = np.eye(basis.size)
        else:
            directions = self._directions(self._latest, wishes)
        scale, _ = yield Together([scale_of(basis.view), self._take_steps(directions)])
        with blas_threads_for(20 * basis.size**3):
            self._latest = Quadrature(basis, scale)
        return self._latest

    def _take_steps(self, directions: Floats) -> Plan[None]:
        """One, or more where a pass costs less than looking at its result."""
        basis, sample, width = self._basis, self._sample, max(directions.shape[1], 16)
        affordable = _CHECK_COST * basis.size**3 // (sample.n * sample.p * width)
        for _ in range(1 + min(affordable, basis.size // (4 * max(width, PROBES)))):
            self._steps += 1
            if directions.size:
                before = basis.done
                yield from basis.extend(directions)
                directions = basis.products[basis.done :, before:].copy()

    def _directions(self, latest: Quadrature, wishes: list[dict[int, float]]) -> Floats:
        """Among the pending vectors: all of a new vector, or else what its solution leaves over."""
        shares: dict[int, float] = {}
        for wish in wishes:
            shares |= {number: max(share, shares.get(number, 0)) for number, share in wish.items()}
        basis, numbers = self._basis, sorted(shares)
        inside, outside = np.split(basis.coordinates[:, numbers], [basis.done])
        weights = latest.gauss.weights(np.array([shares[number] for number in numbers]))
        solutions = latest.rotation @ (weights.T * (latest.rotation.T @ inside))
        new = [not latest.holds(number) for number in numbers]
        return np.where(new, outside, basis.products[basis.done :] @ solutions)


def lanczos_for(sample: Sample) -> Plan[tuple[Lanczos, int]]:
    """The iteration that tracks this response, scaled to variance 1, and its number there."""

    def no_blocks() -> Plan[list[Lanczos]]:
        yield from ()
        return []

    def join() -> Plan[tuple[Lanczos, int]]:
        blocks = yield Shared(("lanczos", sample.view.key), no_blocks)
        if not blocks or blocks[-1].responses == _RESPONSES:
            blocks.append(Lanczos(sample))
        blocks[-1].responses += 1
        return blocks[-1], blocks[-1].track(sample.residual / np.sqrt(sample.variance))

    return (yield Shared(("lanczos", sample), join))
