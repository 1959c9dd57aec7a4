"""The coverage of `reml` with `random`, on the genotypes and the cages of real mice.

Effects of all columns, of the cages and of the noise are drawn anew for each response.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bigvar

SETTINGS = [(0.12, 0.43), (0.5, 0.1), (0.3, 0.0)]  # the shares of X and of the cages


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with mice.bed and traits.csv")
    parser.add_argument("--rows", type=int, default=800)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--exact", action=argparse.BooleanOptionalAction)
    asked = parser.parse_args()
    design = bigvar.open_design(asked.folder / "mice.bed")
    cages = pd.read_csv(asked.folder / "traits.csv", index_col=0).loc[
        list(design.sample_ids), "cage"
    ]
    rows = np.argsort(cages.to_numpy(), kind="stable")[: asked.rows]  # whole cages
    cage, x = (
        pd.factorize(cages.iloc[rows])[0],
        design.read(0, design.shape[1]).values(np.int8)[rows],
    )
    x = x[:, np.ptp(x, axis=0) > 0][:, ::3]
    z, random, results = (x - x.mean(axis=0)) / x.std(axis=0), np.random.default_rng(100), []
    for heritability, shared in SETTINGS:
        noise, count = 1 - heritability - shared, asked.replications
        y = z @ random.normal(0, np.sqrt(heritability / z.shape[1]), (z.shape[1], count))
        y += random.normal(0, np.sqrt(shared), (len(rows), count))[cage]
        y += random.normal(0, np.sqrt(noise), y.shape)
        results += [
            {
                "X": heritability,
                "cages": shared,
                "heritability": found.heritability.share,
                "it covers": found.heritability.ci[0] <= heritability <= found.heritability.ci[1],
                "sigma2 covers": found.ci[0] <= noise <= found.ci[1],
            }
            for found in bigvar.estimate_many(x, y, "reml", random=cage, exact=asked.exact)
        ]
    print(pd.DataFrame(results).groupby(["X", "cages"], sort=False).mean().round(3))


if __name__ == "__main__":
    main()
