"""The coverage of `reml` with further terms, on the genotypes and the cages of real mice.

Effects of all columns, of the cages and of the noise are drawn anew for each response.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bigvar


def mice(folder: Path, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Every third column that varies, and the cage, for the mice of the first cages."""
    design = bigvar.open_design(folder / "mice.bed")
    cages = pd.read_csv(folder / "traits.csv", index_col=0).loc[list(design.sample_ids), "cage"]
    rows = np.argsort(cages.to_numpy(), kind="stable")[:count]
    x = design.read(0, design.shape[1]).values(np.int8)[rows]
    return x[:, np.ptp(x, axis=0) > 0][:, ::3], pd.factorize(cages.iloc[rows])[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with mice.bed and traits.csv")
    parser.add_argument("--rows", type=int, default=800)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--exact", action=argparse.BooleanOptionalAction)
    asked = parser.parse_args()
    (x, cage), random = mice(asked.folder, asked.rows), np.random.default_rng(100)
    z, site = (x - x.mean(axis=0)) / x.std(axis=0), cage % 3
    settings = [  # the option, the shares of X and of the cages, and each row's noise
        ({"random": cage}, 0.12, 0.43, np.ones(len(x))),
        ({"random": cage}, 0.5, 0.1, np.ones(len(x))),
        ({"random": cage}, 0.3, 0.0, np.ones(len(x))),
        ({"noise_by": site}, 0.3, 0.0, 3.0**site),
        ({"row_scale": True}, 0.3, 0.0, 1 + np.mean(z**2, axis=1)),
    ]
    print("option, X, cages: mean heritability, its coverage, that of sigma2")
    for option, heritability, shared, by_row in settings:
        noise, count = 1 - heritability - shared, asked.replications
        y = z @ random.normal(0, np.sqrt(heritability / z.shape[1]), (z.shape[1], count))
        y += random.normal(0, np.sqrt(shared), y.shape)[cage]
        y += random.normal(0, np.sqrt(noise * by_row / by_row.mean())[:, None], y.shape)
        outcomes = [
            (
                found.heritability.share,
                covers(found.heritability.ci, heritability),
                covers(found.ci, noise),
            )
            for found in bigvar.estimate_many(x, y, "reml", exact=asked.exact, **option)
        ]
        print(*option, heritability, shared, np.mean(outcomes, axis=0).round(3), flush=True)


def covers(interval: tuple[float, float], truth: float) -> bool:
    return interval[0] <= truth <= interval[1]


if __name__ == "__main__":
    main()
