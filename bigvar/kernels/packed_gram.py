"""Products of packed genotypes with each other, by bit counts, and with vectors, by panels.

A call less 1 is -1, 0 or 1. The product of two columns of those is the number of rows where neither
is 0, less twice the number where their signs then differ.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from bigvar.arrays import Array, Bytes, Floats, Indices
from bigvar.kernels.jit import kernel
from bigvar.kernels.packed_sums import bit_planes, column_buffer, copy_column, lay_out_masks
from bigvar.kernels.simd import GROUP, add_scaled, count_bits, signed_products

ShareOut = Callable[[Callable[[int], None], Sequence[int]], object]  # it does some work for each

_PANEL_BYTES, _PANEL_COLUMNS = 128, 192
_CACHED_GROUPS = 4


def centred_gram(data: Bytes, n: int, fills: Floats, share_out: ShareOut) -> Floats:
    """The columns' sums of products about their means. Missing calls take the values `fills`."""
    [mask] = lay_out_masks(np.ones((1, n), dtype=bool))
    calls, gaps, totals, counts = _planes(data, mask)

    def products(left: Array, sums: Indices, right: Array, right_sums: Indices) -> Floats:
        out = np.empty((len(data), len(data)))
        work = partial(_centred_products, left, sums, right, right_sums, n, left is right, out)
        share_out(work, range(0, len(right), _CACHED_GROUPS))
        return out

    gram = products(calls, totals, calls, totals)
    if counts.any():
        offsets = fills - 1
        mixed = products(gaps, counts, calls, totals)
        mixed += products(gaps, counts, gaps, counts) * (offsets / 2)
        mixed *= offsets[:, None]
        gram += mixed
        gram += mixed.T
    return gram


def column_sum(data: Bytes, n: int, levels: Floats) -> Floats:
    """Over the columns, for each row. `levels` gives each column's four values."""
    return _column_sum(data, levels, (0, 0, 0, 0))[:n]


def panels(data: Bytes, n: int, levels: Floats) -> Iterator[tuple[slice, slice, Floats]]:
    """Runs of columns and of rows, with their values. `levels` gives each column's four."""
    buffer = np.empty((_PANEL_COLUMNS, 4 * _PANEL_BYTES))
    for left in range(0, len(data), _PANEL_COLUMNS):
        columns = slice(left, left + _PANEL_COLUMNS)
        stored, pairs = data[columns], levels[columns][:, _CODE_PAIRS].reshape(-1, 32)
        for top in range(0, n, 4 * _PANEL_BYTES):
            _decode(stored, top // 4, pairs, buffer)
            yield columns, slice(top, top + 4 * _PANEL_BYTES), buffer[: len(stored), : n - top]


_CODE_PAIRS = (np.arange(16)[:, None] >> [0, 2]) & 3  # in half a byte


@kernel
def _decode(data: Bytes, first: int, pairs: Floats, out: Floats) -> None:
    for j in range(len(data)):
        stored, table, row = data[j, first : first + _PANEL_BYTES], pairs[j], out[j]
        for i in range(len(stored)):
            low, high = np.uint64(stored[i] & 15), np.uint64(stored[i] >> 4)
            one, two = np.uint64(1), np.uint64(2)
            row[4 * i], row[4 * i + 1] = table[two * low], table[two * low + one]
            row[4 * i + 2], row[4 * i + 3] = table[two * high], table[two * high + one]


@kernel
def _column_sum(data: Bytes, levels: Floats, lanes: tuple[int, ...]) -> Floats:
    sums, by_byte = np.zeros(4 * data.shape[1]), np.empty(4 * 256)
    for j in range(len(data)):
        for byte in range(256):
            for place in range(4):
                by_byte[4 * byte + place] = levels[j, (byte >> (2 * place)) & 3]
        column = data[j]
        for i in range(len(column)):
            add_scaled(sums, 4 * i, sums, 4 * i, by_byte, 4 * np.int64(column[i]), 1.0, lanes)
    return sums


def _planes(data: Bytes, mask: Array) -> tuple[Array, Array, Indices, Indices]:
    """The calls and the gaps as `signed_products` wants them, and each column's sum of either."""
    calls, gaps = np.zeros((2, -(-len(data) // GROUP), len(mask), 2, GROUP), dtype=np.uint64)
    totals, counts = np.zeros((2, len(data)), dtype=np.int64)
    _fill_planes(data, mask, *column_buffer(len(mask)), calls, gaps, totals, counts)
    return calls, gaps, totals, counts


@kernel
def _fill_planes(
    data: Bytes,
    mask: Array,
    column: Bytes,
    words: Array,
    calls: Array,
    gaps: Array,
    totals: Indices,
    counts: Indices,
) -> None:
    for j in range(len(data)):
        copy_column(data, j, column)
        group, lane = divmod(j, GROUP)
        for s in range(len(mask)):
            low, high = bit_planes(words, s)
            homozygous, missing = ~(low ^ high) & mask[s], low & ~high & mask[s]
            calls[group, s, 0, lane], calls[group, s, 1, lane] = homozygous, high
            gaps[group, s, 0, lane] = missing
            totals[j] += count_bits(homozygous) - 2 * count_bits(homozygous & high)
            counts[j] += count_bits(missing)


@kernel
def _centred_products(
    left: Array,
    left_sums: Indices,
    right: Array,
    right_sums: Indices,
    n: int,
    same: bool,
    out: Floats,
    first: int,
) -> None:
    """With some groups on the right. They are centred as whole numbers, so that nothing is lost to
    cancellation."""
    tile, words, step = np.empty((GROUP, GROUP), np.int64), left.shape[1], left[0].size
    for a in range(first if same else 0, len(left)):
        for b in range(first, min(first + _CACHED_GROUPS, a + 1 if same else len(right))):
            signed_products(tile, left, a * step, right, b * step, words)
            for i in range(GROUP * a, min(GROUP * (a + 1), len(left_sums))):
                for j in range(GROUP * b, min(GROUP * (b + 1), len(right_sums))):
                    whole = n * tile[i % GROUP, j % GROUP] - left_sums[i] * right_sums[j]
                    out[i, j] = product = whole / n
                    if same:
                        out[j, i] = product
