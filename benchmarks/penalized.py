"""The lasso family: time beside adelie, and passes and memory from disk."""

import json
import tempfile
from pathlib import Path

import numpy as np

import bigvar
from benchmarks.common import (
    BIGVAR,
    dataset,
    environment,
    report,
    report_cost,
    report_speedup,
    run,
    seconds,
)


def beside_adelie() -> None:
    random = np.random.default_rng(0)
    x = random.standard_normal((1000, 50_000))
    x = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)  # for adelie, and outside its time
    y = x[:, :30] @ random.choice([-0.5, 0.5], 30) + random.standard_normal(1000)
    lasso, scad = (
        seconds(lambda name=name: bigvar.estimate(x, y, name, progress=False))
        for name in ("lasso", "scad")
    )
    fit = bigvar.estimate(x, y, "natural", progress=False)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/data.npz", x=x, y=y, lam=fit.lam, levels=len(fit.cv.lam))
        script = Path(__file__).with_name("adelie_peer.py")
        peer = json.loads(
            run(
                [
                    environment("adelie", "adelie", "numpy<2") / "bin/python",
                    "-I",
                    script,
                    f"{folder}/data.npz",
                ]
            ).output
        )
    name = f"adelie {peer['version']}"
    work = "`lasso` with 5-fold CV, 1,000 x 50,000, 30 true columns"
    report_speedup(work, lasso, name, peer["whole"], 5)
    work = f"the same, adelie given only the {len(fit.cv.lam)} levels before bigvar stops"
    report_speedup(work, lasso, name, peer["partial"], None)
    excess = peer["objective"] - fit.sigma2
    figures = f"duality gap {fit.certificate.value:.0e}; adelie's objective {excess:+.0e} from ours"
    report("its accuracy", figures, "", "no worse", met=excess > -1e-10)
    report_cost("`scad` with CV, the same data", scad, "`lasso`", lasso, 2)


def from_disk() -> None:
    data = dataset("million.bed", n=2000, p=1_000_000, signals=10)
    run([*BIGVAR, "estimate", *data, "--method=organic", "--quiet"])  # compiles, and warms the file
    passes = {}
    for methods, most in {
        "organic": 5,
        "scaled": 5,
        "lasso": 12,
        "lasso natural organic scaled": 0,
    }.items():
        flags = [f"--method={name}" for name in methods.split()]
        done = run([*BIGVAR, "estimate", *data, *flags, "--json", "--quiet"])
        limit = most or 1.3 * max(passes.values())
        passes[methods] = count = json.loads(done.output)["passes"]
        report(
            f"`{methods.replace(' ', '`, `')}`, .bed 2,000 x 1,000,000",
            f"{done.seconds:.3g} s, {done.gigabytes:.2f} GB",
            f"{count} passes",
            f"{limit:g} passes, 2 GB",
            met=count <= limit and done.gigabytes < 2,
        )


def main() -> None:
    beside_adelie()
    from_disk()


if __name__ == "__main__":
    main()
