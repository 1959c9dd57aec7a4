"""RCV beside one read of the store, its memory as p grows, and its time on a small array."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import zarr

import bigvar
from benchmarks.common import (
    BIGVAR,
    DATA,
    dataset,
    duration,
    in_turn,
    report,
    report_cost,
    run,
    seconds,
)


def default_store() -> zarr.Array:
    """float32, 2,000 x 200,000, with the chunks and compression that zarr chooses by itself."""
    path = DATA / "default.zarr"
    if not path.exists():
        scratch = path.with_suffix(".partial")
        array = zarr.create_array(scratch, shape=(2000, 200_000), dtype="float32", overwrite=True)
        random, width = np.random.default_rng(0), array.chunks[1]
        for start in range(0, array.shape[1], width):
            size = (2000, min(width, array.shape[1] - start))
            array[:, start : start + width] = random.standard_normal(size, dtype=np.float32)
        scratch.rename(path)
    return zarr.open_array(path, mode="r")


def beside_a_read(label: str, array: zarr.Array) -> None:
    width = array.chunks[1]

    def read() -> None:
        with ThreadPoolExecutor(2) as pool:
            starts = range(0, array.shape[1], width)
            list(pool.map(lambda start: array[:, start : start + width].shape, starts))

    y = array[:, :5].sum(axis=1) + np.random.default_rng(1).standard_normal(array.shape[0])
    ours, theirs = in_turn(lambda: bigvar.estimate(array, y, progress=False), read, repeats=7)
    work = f"RCV, 10 splits, float32 Zarr 2,000 x 200,000 in {label} chunks"
    report_cost(work, ours, "one threaded read", theirs, 1.5)


def main() -> None:
    beside_a_read("zarr's default", default_store())
    wide = dataset("normal.zarr", n=2000, p=200_000)
    beside_a_read("column", zarr.open_array(wide[0] / "X", mode="r"))

    narrow = dataset("normal-narrow.zarr", n=2000, p=50_000)
    small, large = (
        run([*BIGVAR, "estimate", *data, "--quiet"]).gigabytes for data in (narrow, wide)
    )
    figures = f"{large:.2f} GB; at 50,000 columns {small:.2f} GB"
    result = f"{large / small:.2f} x for 4 x the columns"
    report("its peak memory, whole process", figures, result, "flat in p", met=large < 1.5 * small)

    random = np.random.default_rng(2)
    x, y = random.standard_normal((200, 2000)), random.standard_normal(200)
    took = seconds(lambda: bigvar.estimate(x, y, splits=1), 200)
    report("RCV, one split, 200 x 2,000 array", duration(took), "", "20 ms", met=took <= 0.02)


if __name__ == "__main__":
    main()
