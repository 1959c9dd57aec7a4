"""`reml` with further terms, beside plain `reml`."""

import tempfile

import numpy as np
import pandas as pd

from benchmarks.cohorts import cohort, cost, estimate
from benchmarks.common import report

ROWS, HOMES = 40_000, 30_000


def main() -> None:
    bed, table = cohort(ROWS, 40_000, signals=1000, responses=3)
    frame, random = pd.read_csv(table, sep="\t"), np.random.default_rng(0)
    frame["home"] = random.permutation(
        np.append(np.arange(HOMES), random.choice(HOMES, ROWS - HOMES))
    )
    frame["y1"] += random.standard_normal(HOMES)[frame["home"]]  # as much as the noise
    with tempfile.NamedTemporaryFile(suffix=".tsv") as file:
        frame.to_csv(file.name, sep="\t", index=False)
        words = bed, file.name, "--method", "reml", "--response", "y1"
        estimate(*words, "--random", "home")  # compiles
        plain, (done, found) = estimate(*words), estimate(*words, "--random", "home")
    ratio = done.seconds / plain[0].seconds
    report(
        "`reml` with 30,000 homes, whole process, .bed 40,000 x 40,000",
        f"{cost(done, found)}; plain `reml` {cost(*plain)}",
        f"{ratio:.2f} x the time",
        "at most 2.5 x, 2 GB",
        met=ratio <= 2.5 and done.gigabytes < 2,
    )


if __name__ == "__main__":
    main()
