"""Small data sets, and writers that share no code with the package."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import zarr

from tests import direct

ROOT = Path(__file__).parents[1]


def normal(rng, n=60, p=200, signals=3, missing=0.0):
    x = rng.standard_normal((n, p))
    y = x[:, :signals].sum(axis=1) + rng.standard_normal(n)
    x[rng.random(x.shape) < missing] = np.nan
    return x, y


def genotypes(rng, n=61, p=200, missing=0.03):
    """With the awkward columns of real data: constant, duplicate, flipped, rare and empty."""
    x = rng.binomial(2, rng.uniform(0.05, 0.95, p), (n, p)).astype(float)
    x[:, :3] = rng.binomial(2, 0.5, (n, 3))
    y = 1.5 * x[:, :3].sum(axis=1) + rng.standard_normal(n)
    x[rng.random(x.shape) < missing] = np.nan
    x[:, 5], x[:, p - 1], x[:, p // 2] = 1, x[:, 0], 2 - x[:, 1]
    x[:, 6] = np.where(np.arange(n) == 3, 1, 2)
    if missing:
        x[:, 7], x[8, 6] = np.nan, np.nan
    return x, y


def write_bed(path, x, ids=None, chromosome=1):
    n, p = x.shape
    codes = np.select([x == 2, x == 1, x == 0], [0, 2, 3], 1).T
    quads = np.pad(codes, ((0, 0), (0, -n % 4))).reshape(p, -1, 4)
    path.write_bytes(b"\x6c\x1b\x01" + (quads @ [1, 4, 16, 64]).astype(np.uint8).tobytes())
    bim = (f"{chromosome} rs{chromosome}_{j} 0 {j + 1} A G\n" for j in range(p))
    path.with_suffix(".bim").write_text("".join(bim))
    fam = (f"{i} {i} 0 0 0 -9\n" for i in ids or sample_ids(n))
    path.with_suffix(".fam").write_text("".join(fam))
    return path


def write_zarr(path, x, chunks, **settings):
    zarr.create_array(path, shape=x.shape, dtype=x.dtype, chunks=chunks, **settings)[:] = x
    return path


def write_table(path, columns, ids=None, separator=","):
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    if ids is not None:
        rows = [[i, *row] for i, row in zip(["sample_id", *ids], rows, strict=True)]
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))
    return path


def write_csv(path, x, ids=None):
    return write_table(path, {f"c{j}": column for j, column in enumerate(x.T)}, ids)


def sample_ids(n):
    return [f"s{i}" for i in range(n)]


def in_blocks(source, width):
    """A design that is read `width` columns at a time, as a large one would be."""
    import bigvar

    design = bigvar.open_design(source)
    design.block_bytes = width * design.column_bytes
    return design


def contents(design):
    """All of a design as floats, with missing entries at their column's mean."""
    from bigvar.kernels.views import View

    view = View.of_rows(np.arange(design.shape[0]))
    return np.vstack([design.read(*span).imputed(view) for span in design.spans()]).T


def hidden_column(rng, n=150, p=1500):
    """Column 700 matters, and has no correlation with y at all."""
    x = rng.standard_normal((n, p))
    y = 3 * x[:, 0] + 0.5 * rng.standard_normal(n)
    other = direct.residual(x[:, 700], y[:, None])
    x[:, 0] += other
    x[:, 700] = other
    return x, y


def stored_values(design):
    """All of a design as floats, with NaN where missing."""
    return np.hstack([design.read(*span).values(float) for span in design.spans()])


def in_new_process(*words, before="", **settings):
    """Start the command line, after some Python code that adjusts the package."""
    code = f"import sys\n{before}\nfrom bigvar.cli import main\nsys.exit(main(sys.argv[1:]))"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code, *map(str, words)], **pipes | settings)


def cohort(folder, **recipe):
    """The paths of simulated genotypes with linkage and relatives, and of their responses."""
    from bigvar.simulate.dataset import write_dataset
    from bigvar.simulate.recipe import Recipe

    table, _ = write_dataset(folder / "cohort.bed", Recipe(cohort=True, **recipe))
    return folder / "cohort.bed", table


def with_signal(rng, x, causal, ratio=1.0):
    """A response with normal effects on so many standardised columns, and noise of variance 1."""
    columns = rng.choice(np.flatnonzero(np.ptp(x, axis=0) > 0), causal, replace=False)
    chosen = x[:, columns]
    signal = chosen @ (rng.standard_normal(causal) / chosen.std(axis=0))
    return np.sqrt(ratio) * signal / (signal.std() or 1) + rng.standard_normal(len(x))
