"""Sums over stretches of neighbouring columns, for a jackknife that leaves one out at a time."""

from typing import NamedTuple

import numpy as np

from bigvar.arrays import Floats
from bigvar.engine.requests import Plan, Scan, Shared
from bigvar.engine.tile import Tile
from bigvar.kernels.projection import Projection
from bigvar.solvers.mixed.moments import sign_probes
from bigvar.solvers.sample import Sample

STRETCHES = 100  # as in LD score regression and its kin
_PROBES = 48

State = tuple[Floats, Floats, Floats, int]


class Forms(NamedTuple):
    """For each stretch b, with K_b the sum of xx' over its columns."""

    forms: Floats  # V'K_b V for a few vectors V
    traces: Floats  # tr K_b
    largest: Floats  # the largest (x'v)^2 / x'x, for the first vector
    usable: int  # columns that are not constant, in all stretches together


class _ByStretch(Scan[State]):
    def __init__(self, sample: Sample, vectors: Floats) -> None:
        self.projections = [Projection(sample.view, vectors)]
        count = min(STRETCHES, sample.p)
        self.edges = np.arange(count + 1) * sample.p // count
        self.shape = count, len(vectors), len(vectors)
        self.state_bytes = 8 * count * len(vectors) ** 2

    def run(self) -> Plan[Forms]:
        return Forms(*(yield self))

    def sketch(self) -> Floats:
        return np.array([len(self.edges)], dtype=np.float64)

    def start(self) -> State:
        return np.zeros(self.shape), np.zeros(self.shape[0]), np.zeros(self.shape[0]), 0

    def update(self, state: State, tile: Tile) -> State:
        forms, traces, largest, usable = state
        own = tile.projected(self.projections[0])
        lengths = own.norms**2
        explained = own.products[0] ** 2 / np.where(lengths > 0, lengths, 1.0)
        edges = np.clip(self.edges - tile.start, 0, len(lengths))
        for stretch in np.flatnonzero(np.diff(edges)):
            part = slice(edges[stretch], edges[stretch + 1])
            forms[stretch] += own.products[:, part] @ own.products[:, part].T
            traces[stretch] += lengths[part].sum()
            largest[stretch] = max(largest[stretch], explained[part].max())
        return forms, traces, largest, usable + int(np.count_nonzero(own.deviations))

    def merge(self, left: State, right: State) -> State:
        largest = np.maximum(left[2], right[2])
        return left[0] + right[0], left[1] + right[1], largest, left[3] + right[3]


def response_forms(sample: Sample) -> Plan[Forms]:
    return _ByStretch(sample, sample.residual[None]).run()


def stretch_weights(sample: Sample) -> Plan[Floats]:
    """Two estimates, with uncorrelated errors, of tr A_b A / tr A^2 for each stretch b.

    A is K less its mean eigenvalue, and likewise A_b. Each estimate has half of the probes' pairs.
    """

    def run() -> Plan[Floats]:
        probes = sign_probes(sample, _PROBES)
        found = yield from _ByStretch(sample, probes).run()
        first, second = np.triu_indices(_PROBES, 1)
        overlaps = (probes @ probes.T)[first, second]
        centred = found.forms[:, first, second] - np.outer(found.traces / sample.m, overlaps)
        terms, odd = centred * centred.sum(axis=0), (first + second) % 2 == 1
        halves = np.array([terms[:, odd].sum(axis=1), terms[:, ~odd].sum(axis=1)])
        totals = halves.sum(axis=1, keepdims=True)
        return halves / np.where(totals > 0, totals, 1.0)

    return (yield Shared(("stretch weights", sample.view.key), run))
