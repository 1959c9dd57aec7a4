"""What the levels of a categorical covariate explain of each column of a block.

With S_l a column's sum over the n_l rows of level l, that is sum_l S_l^2 / n_l. A few columns at a
time are stored by row, so that one vector instruction adds to the sums of many.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bigvar.arrays import Array, Bytes, Floats, Indices
from bigvar.kernels.block import Probes, Sums
from bigvar.kernels.jit import kernel

_STRIP_BYTES = 2 << 20  # stay in the cache while every view goes over them
_NARROWEST_BYTES, _WIDEST_COLUMNS = 256, 512  # of a strip's row
_ROWS_IN_A_BYTE = 127  # calls of 2 that can be added up in one


def with_level_squares(sums: Sums, probes: Probes, by_row: Array, *, packed: bool) -> Sums:
    """`by_row` is the block's storage with X's rows down, in any memory order."""
    if not probes.groupings:
        return sums
    add: Callable[..., None] = _add_packed if packed else _add_dense
    # Each missing entry takes its column's mean, less the shift as all of the sums are.
    observed = probes.masks.sum(axis=1)[:, None] - sums.missing
    fills = sums.totals / np.maximum(observed, 1)
    squares = np.zeros((len(probes.groupings), len(sums.shift)))
    dtype = np.uint8 if packed else np.float32 if np.can_cast(by_row.dtype, "f4") else np.float64
    a_row = max(_NARROWEST_BYTES, _STRIP_BYTES // len(by_row) // 64 * 64)
    step = min(a_row // np.dtype(dtype).itemsize, _WIDEST_COLUMNS)
    for left in range(0, len(sums.shift), step):
        part = slice(left, left + step)
        strip = np.array(by_row[:, part], dtype=dtype, order="C")
        for grouping, out in zip(probes.groupings, squares, strict=True):
            fill = np.ascontiguousarray(fills[grouping.used, part])
            add(strip, grouping.rows, grouping.edges, sums.shift[part], fill, out[part])
    return replace(sums, level_squares=squares)


@kernel
def _add_dense(
    strip: Array, rows: Indices, edges: Indices, shift: Floats, fill: Floats, out: Floats
) -> None:
    sums = np.zeros(len(out))
    for level in range(len(edges) - 1):
        for i in range(edges[level], edges[level + 1]):
            row = np.uint64(rows[i])
            for j in range(len(out)):
                value, instead = strip[row, j] - shift[j], fill[j]
                sums[j] += value if value == value else instead
        inverse_size = 1 / (edges[level + 1] - edges[level])
        for j in range(len(out)):
            out[j] += sums[j] * sums[j] * inverse_size
            sums[j] = 0.0


@kernel
def _add_packed(
    strip: Bytes, rows: Indices, edges: Indices, shift: Floats, fill: Floats, out: Floats
) -> None:
    width, byte = len(out), np.uint8  # each step is cut to a byte, or it is done in 64 bits
    spilt, calls, gaps = np.zeros(width), np.zeros(width, byte), np.zeros(width, byte)
    for level in range(len(edges) - 1):
        first, last = edges[level], edges[level + 1]
        for start in range(first, last, _ROWS_IN_A_BYTE):
            for j in range(width if start > first else 0):
                spilt[j] += np.int32(calls[j]) + np.int32(gaps[j]) * (fill[j] + shift[j])
            for j in range(width):
                calls[j] = gaps[j] = 0
            for i in range(start, min(start + _ROWS_IN_A_BYTE, last)):
                place, offset = np.uint64(rows[i] >> 2), 2 * (rows[i] & 3)
                low_bit, high_bit = byte(1 << offset), byte(2 << offset)
                for j in range(width):
                    low = byte(byte(strip[place, j] & low_bit) != 0)
                    high = byte(byte(strip[place, j] & high_bit) != 0)
                    calls[j] = byte(calls[j] + byte(byte(2 - high) & byte(low - 1)))  # 0 if low
                    gaps[j] = byte(gaps[j] + byte(low & byte(high ^ 1)))
        size = float(last - first)
        inverse_size = 1 / size
        for j in range(width):
            total = spilt[j] + np.int32(calls[j]) + np.int32(gaps[j]) * (fill[j] + shift[j])
            shifted = total - size * shift[j]
            out[j] += shifted * shifted * inverse_size
        for j in range(width if size > _ROWS_IN_A_BYTE else 0):
            spilt[j] = 0.0
