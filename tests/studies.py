"""A small study with all that can bend a term: gaps, covariates, linkage and a constant column."""

from dataclasses import dataclass

import numpy as np

import bigvar
from bigvar.engine.driver import Driver
from bigvar.engine.requests import known
from bigvar.solvers.covariance.terms import Term
from bigvar.solvers.sample import Sample
from tests import direct, samples


@dataclass(frozen=True, eq=False)
class Given(Term):
    entries: np.ndarray

    def times(self, vectors):
        return known(vectors @ self.entries)

    def diagonal(self):
        return known(self.entries.diagonal())


class Study:
    def __init__(self, folder, n=90, p=240, packed=True):
        rng = np.random.default_rng(5)
        bed, _ = samples.cohort(folder, n=n, p=p, missing=0.02, seed=3)
        x = samples.stored_values(bigvar.open_design(bed))
        x[:, 7] = 1
        source = samples.write_bed(folder / "x.bed", x) if packed else 3 * x + 0.5
        self.design = samples.in_blocks(source, 70)
        self.all_x, self.all_covariates = x, rng.standard_normal((n, 2))
        self.rows = rows = np.delete(np.arange(n), [0, 11, 40])
        self.x, self.covariates = x[rows], self.all_covariates[rows]
        cages = rng.integers(0, n // 4, n)[rows]
        self.same_cage = (cages[:, None] == cages).astype(float)
        y = samples.with_signal(rng, direct.impute(self.x), p // 2) + rng.standard_normal(n)[cages]
        self.sample = Sample("y", rows, rows, y, self.covariates.T.copy(), None, p, 0)
        self.view, self.y = self.sample.view, self.sample.scaled_residual
        self.projection = direct.residual(np.eye(len(rows)), self.covariates)

    def run(self, plan):
        self.driver = Driver(self.design)
        return self.driver.run([plan])[0]

    def kinships(self, labels=None):
        labels = np.zeros(self.x.shape[1]) if labels is None else labels
        return self.projected(np.array(direct.kinships(self.x, labels)))

    def projected(self, matrices):
        return self.projection @ matrices @ self.projection

    def inverse(self, covariance):
        return np.linalg.pinv(self.projected(covariance), 1e-10, hermitian=True)
