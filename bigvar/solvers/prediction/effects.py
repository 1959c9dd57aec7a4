"""The pass that turns a solution P y into an effect for every column.

If the standardised column z_j has an effect of variance d_j, its posterior mean is d_j z_j'P y. The
same pass sums the rows' signal.
"""

from typing import NamedTuple

import numpy as np

from bigvar.arrays import Array, Floats, Indices
from bigvar.engine.requests import Plan, Scan
from bigvar.engine.tile import Tile
from bigvar.kernels.block import exact_sketch, sketch_of
from bigvar.kernels.projection import Projection
from bigvar.kernels.rows.scoring import EXACT_ENTRIES, Polynomials, row_sums
from bigvar.kernels.views import View
from bigvar.results.predictor import Score
from bigvar.solvers.covariance.column_scans import added
from bigvar.solvers.covariance.groups import Grouping, Memberships
from bigvar.solvers.rare_alleles import lack_carriers, may_lack_carriers

COLUMN_BYTES = 64  # three numbers, in pieces and then joined, and the column's own

_State = tuple[list[Array], Array]


class Prior(NamedTuple):
    groups: Grouping
    variances: Floats  # that each group adds to the d_j of its columns


class Known(NamedTuple):
    """Effects that are added to those, on ascending standardised columns."""

    columns: Indices = np.empty(0, dtype=np.int64)
    effects: Floats = np.empty(0)


class EffectScan(Scan[_State]):
    column_bytes = COLUMN_BYTES

    def __init__(self, view: View, solution: Floats, prior: Prior, known: Known, p: int) -> None:
        projections = [Projection(view, view.residualize(solution[None]))]
        self.overall: Projection | None = None
        if len(view.rows) < len(view.used):  # some rows are held out
            self.overall = Projection(View.of_rows(view.used), np.empty((0, len(view.used))))
            projections.append(self.overall)
        self.projections = projections
        self.prior, self.known, self.exact = prior, known, len(view.used) * p < EXACT_ENTRIES
        self.nanoseconds = len(view.used) * (4 if self.exact else 0.2)

    def sketch(self) -> Floats:
        numbers = np.concatenate([self.prior.variances, self.known.effects])
        return np.r_[sketch_of(numbers[None]), exact_sketch(self.known.columns)]

    def run(self) -> Plan[tuple[Score, Floats]]:
        """With the signal of all rows of X."""
        tiles, signal = yield self
        effects, means, deviations = (np.concatenate(parts) for parts in zip(*tiles, strict=True))
        columns = np.arange(len(effects))
        return Score(columns=columns, effects=effects, means=means, deviations=deviations), signal

    def start(self) -> _State:
        return [], np.empty(0)

    def update(self, state: _State, tile: Tile) -> _State:
        seen, width = tile.projected(self.projections[0]), tile.block.width
        groups, places = Memberships.of(self.prior.groups, tile.columns)
        effects = np.bincount(places, self.prior.variances[groups], width) * seen.products[0]
        here = slice(*np.searchsorted(self.known.columns, [tile.start, tile.start + width]))
        effects[self.known.columns[here] - tile.start] += self.known.effects[here]
        effects /= np.where(seen.deviations > 0, seen.deviations, np.inf)
        if self.overall is not None:
            overall, view = tile.projected(self.overall).deviations, self.projections[0].view
            if len(suspects := np.flatnonzero(may_lack_carriers(seen.deviations, overall))):
                effects[suspects] *= ~lack_carriers(tile.block.take(suspects), view)
        means, coefficients = np.nan_to_num(seen.means), np.zeros((3, 1, width))
        coefficients[1] = effects
        signal = row_sums(tile.block, Polynomials(means, coefficients), exact=self.exact)[:, 0]
        found = np.array([effects, means, seen.deviations])
        return [*state[0], found], added(state[1], signal.astype(np.float64))

    def merge(self, left: _State, right: _State) -> _State:
        return left[0] + right[0], added(left[1], right[1])
