import json
import pickle

import numcodecs
import numpy as np
import pyarrow as pa
import pytest
import zarr
from zarr.codecs import BloscCodec, BytesCodec, GzipCodec, TransposeCodec

import bigvar
from bigvar.files.location import Location
from bigvar.files.zarr.arrays import Stored
from tests import samples

LAYOUTS = {
    "zstd": {},
    "raw": {"compressors": None},
    "blosc": {"compressors": BloscCodec()},
    "gzip": {"compressors": GzipCodec()},
    "transposed": {"filters": TransposeCodec(order=(1, 0))},
    "big-endian": {"serializer": BytesCodec(endian="big")},
    "dotted keys": {"chunk_key_encoding": {"name": "v2", "separator": "."}},
    "v2 blosc": {"zarr_format": 2, "compressors": numcodecs.Blosc()},
    "v2 lzma": {"zarr_format": 2, "compressors": numcodecs.LZMA()},
    "v2 bz2": {"zarr_format": 2, "compressors": numcodecs.BZ2()},
    "sharded": {"shards": (20, 18)},
    "sharded blosc": {"shards": (20, 18), "compressors": BloscCodec()},
    "v2 nested": {"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}},
    "v2 fortran": {"zarr_format": 2, "order": "F"},
    "v2 delta": {"zarr_format": 2, "filters": numcodecs.Delta("i4")},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("width", [9, 30])
def test_any_layout_gives_the_stored_values(tmp_path, rng, layout, width):
    x = rng.integers(-50, 50, (23, 41), dtype=np.int32)
    x[:10, :9] = 7
    path = samples.write_zarr(tmp_path / "x.zarr", x, (10, 9), fill_value=7, **LAYOUTS[layout])
    np.testing.assert_array_equal(samples.contents(samples.in_blocks(path, width)), x)


@pytest.mark.parametrize("layout", ["zstd", "raw", "blosc", "gzip"])
@pytest.mark.parametrize("swapped", [False, True])
def test_a_damaged_chunk_is_an_error(tmp_path, rng, layout, swapped):
    x, y = samples.normal(rng)
    path = samples.write_zarr(tmp_path / "x.zarr", x, (60, 50), **LAYOUTS[layout])
    other = samples.write_zarr(tmp_path / "other.zarr", x, (60, 20), **LAYOUTS[layout])
    chunk = path / "c/0/2"
    chunk.write_bytes((other / "c/0/2").read_bytes() if swapped else chunk.read_bytes()[:-100])
    with pytest.raises(bigvar.InputError, match="damaged chunk"):
        bigvar.estimate(path, y)


@pytest.mark.parametrize("layout", ["blosc", "v2 blosc", "v2 lzma", "v2 bz2"])
@pytest.mark.parametrize("kept", [0, 7, 0.5, -1])
@pytest.mark.parametrize("height", [60, 25])
def test_a_chunk_cut_anywhere(tmp_path, rng, layout, kept, height):
    x, y = samples.normal(rng)
    path = samples.write_zarr(tmp_path / "x.zarr", x, (height, 50), **LAYOUTS[layout])
    chunk = path / ("0.2" if "v2" in layout else "c/0/2")
    stored = chunk.read_bytes()
    chunk.write_bytes(stored[: len(stored) // 2 if kept == 0.5 else kept])
    with pytest.raises(bigvar.InputError, match="damaged chunk"):
        bigvar.estimate(path, y)


DAMAGE = {
    "empty": lambda stored: b"",
    "cut": lambda stored: stored[:-300],
    "headless": lambda stored: stored[300:],
    "a hole": lambda stored: (
        stored[:1000] + bytes(len(stored) // 2) + stored[1000 + len(stored) // 2 :]
    ),
}


@pytest.mark.parametrize("layout", ["zstd", "blosc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_shard(tmp_path, rng, layout, damage):
    x, y = samples.normal(rng)
    path = samples.write_zarr(tmp_path / "x.zarr", x, (30, 10), shards=(60, 50), **LAYOUTS[layout])
    (path / "c/0/2").write_bytes(DAMAGE[damage]((path / "c/0/2").read_bytes()))
    with pytest.raises(bigvar.InputError, match="damaged"):
        bigvar.estimate(path, y)


def test_chunks_that_a_shard_does_not_list_are_counted(tmp_path, rng):
    x, y = samples.normal(rng)
    x[:30, 60:80] = 0  # zarr stores nothing here, just as if it had never been written
    path = samples.write_zarr(tmp_path / "x.zarr", x, (30, 10), shards=(60, 60))
    assert "lacks 2 of the 40 chunks" in bigvar.estimate(path, y).warnings[0]


def test_irregular_chunks_are_refused_by_name(tmp_path):
    path = samples.write_zarr(tmp_path / "x.zarr", np.ones((6, 8)), (3, 4))
    about = json.loads((path / "zarr.json").read_text())
    grid = {"kind": "inline", "chunk_shapes": [[2, 4], [3, 5]]}
    about["chunk_grid"] = {"name": "rectilinear", "configuration": grid}
    (path / "zarr.json").write_text(json.dumps(about))
    with pytest.raises(bigvar.InputError, match="chunks"):
        bigvar.open_design(path)


def test_blosc_within_a_shard_is_still_guarded_after_pickling(tmp_path, rng):
    x, _ = samples.normal(rng)
    path = samples.write_zarr(tmp_path / "x.zarr", x, (10, 9), **LAYOUTS["sharded blosc"])
    design = pickle.loads(pickle.dumps(bigvar.open_design(path)))
    np.testing.assert_array_equal(samples.stored_values(design), x)
    with (path / "c/0/0").open("r+b") as shard:
        shard.seek(14)  # within the first chunk's length
        shard.write(b"\1")
    with pytest.raises(bigvar.InputError, match="as long as its header says"):
        samples.stored_values(design)


@pytest.mark.parametrize("frames", [1, 2])
@pytest.mark.parametrize("layout", ["zstd", "transposed"])
def test_zstd_as_a_streaming_writer_leaves_it(tmp_path, rng, frames, layout):
    """Its frames do not state their length."""
    x, _ = samples.normal(rng)
    path = samples.write_zarr(tmp_path / "x.zarr", x, x.shape, **LAYOUTS[layout])
    chunk = path / "c/0/0"
    plain = np.frombuffer(numcodecs.Zstd().decode(chunk.read_bytes()), np.uint8)
    chunk.write_bytes(b"")
    for part in np.split(plain, frames):
        with pa.CompressedOutputStream(chunk.open("ab"), "zstd") as stream:
            stream.write(part.tobytes())
    np.testing.assert_array_equal(samples.stored_values(bigvar.open_design(path)), x)


@pytest.mark.parametrize("rows", [[], [250], [299, 0, 7, 7, 131, 130], range(300)])
@pytest.mark.parametrize("width", [None, 2])
def test_long_texts_at_any_rows(tmp_path, rows, width):
    """Some releases of NumPy crash on this, or give other texts; the lowest versions run it too."""
    texts = np.array(
        [f"an allele of over 16 bytes, {j}" for j in range(300 * (width or 1))], object
    )
    texts = texts.reshape(300, width) if width else texts
    array = zarr.create_array(tmp_path, shape=texts.shape, chunks=(2,) * texts.ndim, dtype=str)
    array[...] = texts
    rows = np.array(rows, dtype=np.int64)
    index = (rows, slice(None)) if width else rows
    assert Stored(array, Location.of(tmp_path))[index].tolist() == texts[index].tolist()
