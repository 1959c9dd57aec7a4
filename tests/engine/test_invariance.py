"""The answer does not depend on how X is stored or who does the work."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr

import bigvar
from tests import samples

X, Y = samples.genotypes(np.random.default_rng(1), n=90, p=300)

FORMS = {
    "array": lambda _: X,
    "fortran": lambda _: np.asfortranarray(X, dtype=np.float32),
    "shifted": lambda _: X + 5,
    "masked": lambda _: np.ma.array(np.nan_to_num(X).astype(int), mask=np.isnan(X)),
    "frame": lambda _: pd.DataFrame(X),
    "dask": lambda _: da.from_array(X, chunks=(31, 17)),
    "dask by row": lambda _: da.from_array(X, chunks=(10, -1)),
    "bed": lambda folder: samples.write_bed(folder / "x.bed", X),
    "csv": lambda folder: samples.write_csv(folder / "x.csv", X),
    "zarr 3": lambda folder: samples.write_zarr(folder / "x.zarr", X, (40, 23)),
    "zarr 2": lambda folder: samples.write_zarr(folder / "x.zarr", X + 5, (90, 7), zarr_format=2),
    "sharded": lambda folder: samples.write_zarr(folder / "x.zarr", X, (30, 10), shards=(60, 50)),
    "zarr in memory": lambda _: zarr.array(X, chunks=(90, 50)),
}


def assert_same_as_in_memory(design):
    for screen in ("sis", "dcsis"):
        result = bigvar.estimate(design, Y, screen=screen, splits=3)
        assert result.selected.tolist() == EXPECTED[screen].selected.tolist()
        assert result.sigma2 == pytest.approx(EXPECTED[screen].sigma2, rel=1e-10)
        assert result.passes == 1


EXPECTED = {screen: bigvar.estimate(X, Y, screen=screen, splits=3) for screen in ("sis", "dcsis")}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("width", "threads"), [(13, 1), (40, 3), (1000, 2)])
def test_on_threads(tmp_path, form, width, threads):
    with dask.config.set(num_workers=threads):
        assert_same_as_in_memory(samples.in_blocks(FORMS[form](tmp_path), width))


@pytest.mark.parametrize(
    "form", ["array", "dask", "bed", "csv", "zarr 3", "sharded", "zarr in memory"]
)
def test_on_worker_processes(tmp_path, client, form):
    def tasks_done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks_done()
    assert_same_as_in_memory(samples.in_blocks(FORMS[form](tmp_path), 25))
    assert tasks_done() > before


def test_workers_report_bad_input(client):
    x = X.copy()
    x[4, 250] = np.inf
    with pytest.raises(bigvar.InputError, match="row 4, column 250"):
        bigvar.estimate(samples.in_blocks(x, 25), Y)


def test_chunks_too_wide_to_hold_are_read_in_slices(tmp_path, monkeypatch):
    monkeypatch.setattr("bigvar.designs.design.LARGEST_BLOCK_BYTES", 90 * 8 * 50)
    path = samples.write_zarr(tmp_path / "x.zarr", X, (10, 300))
    for design in map(bigvar.open_design, (path, da.from_zarr(path))):
        assert len(design.spans()) == 6
        assert_same_as_in_memory(design)
    assert "stored by row" in bigvar.estimate(path, Y).warnings[0]
