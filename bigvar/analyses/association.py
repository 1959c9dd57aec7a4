"""The marginal regression of y on every column (Fan, Guo and Hao, section 3.2b)."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from bigvar._options import Options
from bigvar.analyses.base import Setting, Variance
from bigvar.api.joining import Told
from bigvar.arrays import Floats, Indices
from bigvar.designs.design import Design
from bigvar.engine.requests import Plan, Scan, Together
from bigvar.engine.tile import Tile
from bigvar.files.writing import check_target
from bigvar.inference.p_values import (
    benjamini_hochberg,
    benjamini_yekutieli,
    normal_test,
    student_test,
)
from bigvar.kernels.projection import Projection
from bigvar.results import Analysis
from bigvar.solvers.sample import Sample
from bigvar.tables.writer import check_table_name, write_table
from bigvar.text.missing import Codes

_ROWS_A_BLOCK = 1 << 16
_LEADING_ROWS = 20


def associate(
    X: Any,
    y: Any,
    out: str | os.PathLike[str],
    *,
    sigma2: Variance = "rcv",
    covariates: Any = None,
    seed: int = 0,
    overwrite: bool = False,
    id_column: str | None = None,
    categorical: str | Sequence[str] | None = None,
    missing: Codes = None,
    progress: bool = True,
    **options: Unpack[Options],
) -> Analysis:
    """Write each column's effect and tests to `out` (.parquet, .tsv or .tsv.gz).

    The result's table holds the 20 strongest rows.

    Args:
        sigma2: The error variance: a number, an `Estimate`, or the method that is to estimate it.
        **options: For that method.
    """
    path = Path(out)
    check_table_name(path)
    check_target(path, overwrite=overwrite)
    told = Told(id_column, categorical, missing)
    setting = Setting(X, y, covariates, told, seed, progress, options, method=sigma2)

    def plan() -> Plan[Analysis]:
        noise, tiles = yield Together([setting.noise(sigma2)(), _Marginals(setting.sample).run()])
        tests = _Tests(setting.design, setting.sample, noise.sigma2, *np.hstack(tiles))
        tiles.clear()
        p = setting.sample.p
        starts = range(0, p, _ROWS_A_BLOCK)
        write_table(path, (tests.rows(np.arange(i, min(i + _ROWS_A_BLOCK, p))) for i in starts))
        strongest = np.argsort(-np.abs(tests.coordinates), kind="stable")[:_LEADING_ROWS]
        figures = {"sigma2": noise.sigma2, "tests": tests.count}
        table = tests.rows(strongest[: tests.count])
        return Analysis(kind="associate", figures=figures, table=table, warnings=noise.warnings)

    return setting.run(plan())


class _Marginals(Scan[list[Floats]]):
    """For each column: y's coordinate along it, and its length. NaN where it has none."""

    column_bytes = 80  # with the sorting that the adjustments need

    def __init__(self, sample: Sample) -> None:
        self.projections = [Projection(sample.view, sample.residual[None])]

    def start(self) -> list[Floats]:
        return []

    def update(self, state: list[Floats], tile: Tile) -> list[Floats]:
        projected = tile.projected(self.projections[0])
        norms = np.where(projected.norms > 0, projected.norms, np.nan)
        state.append(np.array([projected.products[0] / norms, norms * projected.deviations]))
        return state

    def merge(self, left: list[Floats], right: list[Floats]) -> list[Floats]:
        return left + right


class _Tests:
    """Holds four numbers a column; the rest of a row is worked out when it is written."""

    def __init__(
        self, design: Design, sample: Sample, sigma2: float, coordinates: Floats, lengths: Floats
    ) -> None:
        self.design, self.coordinates, self.lengths = design, coordinates, lengths
        self.sigma, self.df, self.total = np.sqrt(sigma2), sample.m - 1, sample.m * sample.variance
        self.count = int(np.count_nonzero(~np.isnan(lengths)))
        self.t_adjusted = benjamini_hochberg(
            student_test(coordinates / self._own_sigma(coordinates), self.df)
        )
        self.z_adjusted = benjamini_hochberg(normal_test(coordinates / self.sigma))

    def _own_sigma(self, coordinates: Floats) -> Floats:
        return np.sqrt(np.maximum(self.total - coordinates**2, 1e-15 * self.total) / self.df)

    def rows(self, columns: Indices) -> dict[str, Any]:
        coordinates, lengths = self.coordinates[columns], self.lengths[columns]
        own_sigma = self._own_sigma(coordinates)
        t, z = coordinates / own_sigma, coordinates / self.sigma
        rows: dict[str, Any] = {"name": self.design.column_names(columns), "column": columns}
        if loci := self.design.loci(columns):
            rows |= {"chromosome": loci.chromosomes, "position": loci.positions}
            rows |= {"allele": loci.alleles}
        rows["effect"] = coordinates / lengths
        for test, sigma, statistic, logs, adjusted in (
            ("t", own_sigma, t, student_test(t, self.df), self.t_adjusted[columns]),
            ("z", self.sigma, z, normal_test(z), self.z_adjusted[columns]),
        ):
            rows[f"{test}_se"] = sigma / lengths
            rows[test] = statistic
            rows[f"{test}_neg_log10_p"] = logs
            rows[f"{test}_neg_log10_bh"] = adjusted
            rows[f"{test}_neg_log10_by"] = benjamini_yekutieli(adjusted, self.count)
        return rows
