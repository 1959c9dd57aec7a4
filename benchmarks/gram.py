"""The pass that sums the Gram matrix, beside BLAS syrk on the same shape."""

import numpy as np

import bigvar
from benchmarks.common import dataset, duration, report, seconds
from bigvar.api.inputs import Inputs
from bigvar.engine.driver import Driver
from bigvar.solvers.backends.dense import DenseBackend


def main() -> None:
    random = np.random.default_rng(0)
    x, y = random.standard_normal((2000, 50_000)), random.standard_normal(2000)
    syrk = seconds(lambda: x @ x.T)
    bed, _ = dataset("gram.bed", n=2000, p=50_000, missing=0.01)
    for label, source in {"float64 in memory": x, ".bed": bed}.items():
        design = bigvar.open_design(source)
        [response] = Inputs(design, y).responses(None, None, 0)
        term = DenseBackend(0).all_columns(response.sample)
        ours = seconds(lambda d=design, t=term: Driver(d).run([t.triangles()]))
        figures = f"{duration(ours)}; syrk {duration(syrk)}"
        work = f"Gram matrix, 2,000 x 50,000, {label}"
        report(work, figures, f"{syrk / ours:.0%} of its speed", "70%", met=syrk / ours >= 0.7)


if __name__ == "__main__":
    main()
