"""One pass that multiplies a stack of vectors by K, beside two calls of BLAS sgemm."""

import numpy as np

import bigvar
from benchmarks.common import dataset, duration, report, seconds
from bigvar.designs.design import Design
from bigvar.engine.driver import Driver
from bigvar.kernels.views import View
from bigvar.solvers.covariance.column_scans import Products
from bigvar.solvers.covariance.groups import Stretches

VECTORS = 48


def pass_seconds(design: Design) -> float:
    n = design.shape[0]
    vectors = np.random.default_rng(0).standard_normal((VECTORS, n))
    vectors -= vectors.mean(axis=1, keepdims=True)
    arguments = View.of_rows(np.arange(n)), Stretches(design.shape[1]), vectors
    return seconds(lambda: Driver(design).run([Products(*arguments).run()]), 5)


def main() -> None:
    random = np.random.default_rng(0)
    x = random.standard_normal((10_000, 40_000), dtype=np.float32)
    v = random.standard_normal((10_000, VECTORS), dtype=np.float32)
    sgemm = seconds(lambda: x @ (x.T @ v), 5)
    whole, _ = dataset("cohort.bed", n=10_000, p=40_000, cohort=True)
    gaps, _ = dataset("cohort-gaps.bed", n=10_000, p=40_000, cohort=True, missing=0.01)
    sources = {".bed": whole, ".bed with 1% missing": gaps, "float32 in memory": x}
    for label, source in sources.items():
        ours = pass_seconds(bigvar.open_design(source))
        work = f"K times {VECTORS} vectors, 10,000 x 40,000, {label}"
        figures = f"{duration(ours)}; sgemm {duration(sgemm)}"
        report(work, figures, f"{sgemm / ours:.2f} x its speed", "", met=True)


if __name__ == "__main__":
    main()
