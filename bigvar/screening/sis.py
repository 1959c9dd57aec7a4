"""Sure independence screening: absolute correlation with y, partial given the covariates."""

import numpy as np

from bigvar.arrays import Floats
from bigvar.engine.tile import Tile
from bigvar.kernels.projection import Projection
from bigvar.screening.ranking import Scorer, Wish, ranked_by
from bigvar.solvers.sample import Sample


class Correlation(Scorer):
    def __init__(self, sample: Sample, wish: Wish) -> None:
        direction = sample.residual / (np.linalg.norm(sample.residual) or 1.0)
        self.projections = [Projection(sample.view, direction[None])]

    def scores(self, tile: Tile) -> Floats:
        projected = tile.projected(self.projections[0])
        with np.errstate(invalid="ignore"):  # 0 / 0 marks the columns that cannot be selected
            return np.minimum(np.abs(projected.products[0]) / projected.norms, 1.0)


SIS = ranked_by(Correlation, "The default: correlation. Fastest.")
