"""Whether the analyses' tests hold their level and their intervals cover.

The studies whose names end in `real` need BIGVAR_REFERENCE_DATA.
"""

import os
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import expit

import bigvar
from bigvar.engine.driver import Driver
from bigvar.inference.false_discoveries import false_discovery_proportions
from bigvar.simulate import designs
from bigvar.simulate.comparison import Study, main
from bigvar.simulate.study import grid
from bigvar.solvers.backends.choosing import choose_backend
from bigvar.solvers.sample import Sample

Random = np.random.Generator
N, P = 200, 1000
REAL = {"mouse": "mouse_hs1940/mouse_hs1940.bed", "wheat": "wheat/X.csv.gz"}
HAS_REAL = "BIGVAR_REFERENCE_DATA" in os.environ


@cache
def real(name: str) -> np.ndarray:
    """About P columns, evenly spread."""
    design = bigvar.open_design(Path(os.environ["BIGVAR_REFERENCE_DATA"], REAL[name]))
    x = np.hstack([design.read(*span).values(float) for span in design.spans()])
    x = np.where(np.isnan(x), np.nanmean(x, axis=0), x)
    x = x[:, x.std(axis=0) > 0.1]
    return x[:, :: max(1, x.shape[1] // P)]


def spurious(random: Random, columns: str, y: str, covariates: str) -> dict[str, float]:
    """y is unrelated to X given the covariates, which act on the mean and the spread of both."""
    z, shift = None, np.zeros(N)
    if covariates == "batch":
        shift = np.arange(N) % 4 - 1.5
        z = {"batch": [f"b{value}" for value in shift]}
    elif covariates == "cages":
        shift = random.standard_normal(N // 5).repeat(5)
        z = {"cage": [f"c{row // 5}" for row in range(N)]}
    elif covariates != "none":
        z = random.standard_normal((N, int(covariates)))
        shift = z[:, 0]
    density = np.exp(shift / 2)[:, None]
    if columns == "counts":
        x = random.poisson(0.02 * density * random.gamma(0.5, 2, (N, P)))
    else:  # linked genotypes, with frequencies of about 1%
        # A normal exceeds 2.33 with a chance of 1%, whose log there falls with a slope of 2.67.
        cut = 2.33 - np.log(density) / 2.67
        x = sum(designs.autoregressive(random, N, P, 0.8) > cut for _ in range(2))
    response = {
        "normal": shift + random.standard_normal(N),
        "log-normal": np.exp(shift / 2 + random.standard_normal(N)),
        "cases": random.random(N) < expit(shift - 2.5),
    }[y]
    found = bigvar.spurious_correlation(
        x.astype(float), response.astype(float), covariates=z, draws=199, progress=False
    )
    return {"rejects": found.figures["p_value"] <= 0.05}


def effects(random: Random, p: int, count: int) -> np.ndarray:
    b = np.zeros(p)
    b[random.choice(p, count, replace=False)] = 0.5 * random.choice([-1, 1], count)
    return b


def covering(x: np.ndarray, y: np.ndarray, risk: float, **options: object) -> dict[str, float]:
    options |= {"splits": 1, "check_sparsity": False, "progress": False}
    found = bigvar.prediction_error(x, y, **options).figures
    return {
        "covers": found["low"] <= risk <= found["high"],
        "error / risk": found["error"] / risk,
        "se / risk": found["se"] / risk,
    }


def prediction(random: Random, count: int, rho: float, folds: int = 5) -> dict[str, float]:
    """The risk is that of the fit to all rows, which `naive` gives, worked out exactly."""
    x, b = designs.autoregressive(random, N, P, rho), effects(random, P, count)
    y = x @ b + random.standard_normal(N)
    fit = bigvar.estimate(x, y, "naive", progress=False)
    b[fit.selected] -= fit.coefficients
    risk = 1 + fit.intercept**2 + designs.autoregressive_variance(b, rho)
    return covering(x, y, risk, folds=folds)


def prediction_on_real(random: Random, count: int, design: str) -> dict[str, float]:
    """The new rows are those of the design that were not drawn."""
    x = random.permutation(real(design))
    signal = x @ (effects(random, x.shape[1], count) / x.std(axis=0))
    y = signal[:N] + random.standard_normal(N)
    fit = bigvar.estimate(x[:N], y, "naive", effects=True, progress=False)
    misses = signal[N:] - bigvar.predict(fit, x[N:], progress=False).table["prediction"]
    return covering(x[:N], y, 1 + np.mean(misses**2))


def refits(random: Random, refit: str, count: int, rho: float) -> dict[str, float]:
    x = designs.autoregressive(random, N, P, rho)
    y = x @ (2 * effects(random, P, count)) + random.standard_normal(N)
    rcv = bigvar.estimate(x, y, refit=refit, progress=False)
    return {
        "bias": rcv.sigma2 - 1,
        "squared error": (rcv.sigma2 - 1) ** 2,
        "covers": rcv.ci[0] <= 1 <= rcv.ci[1],
        "warns": bool(rcv.warnings),
    }


def false_discoveries(random: Random, design: str, factors: int) -> dict[str, float]:
    x = designs.autoregressive(random, 2 * N, 2 * P, 0.8 if design == "linked" else 0.0)
    if design == "three factors":
        x += random.standard_normal((2 * N, 3)) @ random.normal(0, 0.6, (3, 2 * P))
    return tracking(random, x, factors)


def false_discoveries_on_real(random: Random, design: str, factors: int) -> dict[str, float]:
    return tracking(random, random.permutation(real(design))[: 2 * N], factors)


def tracking(random: Random, x: np.ndarray, factors: int) -> dict[str, float]:
    """Ten further columns have the effects, so all of x is null. The threshold is at p = 0.01."""
    n = len(x)
    x = np.hstack([random.standard_normal((n, 10)), x[:, x.std(axis=0) > 0]])
    y = 0.5 * x[:, :10].sum(axis=1) + random.standard_normal(n)
    z = np.sqrt(n - 1) * ((y - y.mean()) / y.std()) @ (x / x.std(axis=0)) / n
    rows = np.arange(n)
    sample = Sample("y", rows, rows, y, np.empty((0, n)), None, len(z), 0)
    plans = [
        false_discovery_proportions(sample, choose_backend(n, None, 0), count, z)
        for count in (factors, 0)
    ]
    ours, hochberg = Driver(bigvar.open_design(x)).run(plans)
    found = np.flatnonzero(np.abs(z) > 2.576)
    last, realised = found[np.abs(z[found]).argmin()], np.mean(found >= 10)
    return {
        "realised": realised,
        "bias": ours[last] - realised,
        "absolute error": abs(ours[last] - realised),
        "absolute error, BH": abs(hochberg[last] - realised),
    }


COUNTS = [0, 3, 20]
REAL_DESIGNS = list(REAL) if HAS_REAL else []
STUDIES = {
    "spurious": Study(
        simulation=spurious,
        cases=grid(
            columns=["counts", "genotypes"],
            y=["normal", "log-normal", "cases"],
            covariates=["none", "batch", "cages", "1", "10"],
        ),
        replications=200,
        along="covariates",
    ),
    "prediction": Study(
        simulation=prediction,
        cases=grid(count=COUNTS, rho=[0, 0.8]),
        replications=500,
        along="count",
    ),
    "prediction-folds": Study(
        simulation=prediction,
        cases=grid(count=[0, 20], rho=[0.8], folds=[2, 3, 10]),
        replications=300,
        along="folds",
    ),
    "refits": Study(
        simulation=refits,
        cases=grid(refit=["ls", "lasso", "scad"], count=[0, 3], rho=[0.5]),
        replications=100,
        along="refit",
    ),
    "false-discoveries": Study(
        simulation=false_discoveries,
        cases=grid(design=["three factors", "independent", "linked"], factors=[3, 10]),
        replications=100,
        along="design",
    ),
    "prediction-real": Study(
        simulation=prediction_on_real,
        cases=grid(count=COUNTS, design=REAL_DESIGNS),
        replications=300,
        along="count",
    ),
    "false-discoveries-real": Study(
        simulation=false_discoveries_on_real,
        cases=grid(design=REAL_DESIGNS, factors=[10, 40]),
        replications=100,
        along="design",
    ),
}

if __name__ == "__main__":
    if not HAS_REAL:
        print("BIGVAR_REFERENCE_DATA is not set, so the real designs are left out")
    main("analyses", {name: study for name, study in STUDIES.items() if study.cases})
