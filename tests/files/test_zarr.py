import numcodecs
import numpy as np
import pytest
from zarr.codecs import BloscCodec, BytesCodec, GzipCodec, TransposeCodec

import bigvar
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
