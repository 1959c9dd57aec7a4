"""Counts and products of packed genotypes.

Counts come from bit operations on 64 rows at a time. For products, each byte (four rows) indexes
a table of its 256 possible contributions, built once for all the columns of a block.
"""

import numpy as np

from bigvar.arrays import Array, Bytes, Floats, Indices, Mask
from bigvar.kernels.jit import kernel, step
from bigvar.kernels.simd import STRIP, add_lookups, add_scaled, copy_strip, count_bits, lowest_bit

_STRIP_ROWS = 4 * STRIP
_STRIPS_A_TURN = 8
_SMALL = 1 << 17  # bytes; NumPy handles so few in microseconds, and has nothing to compile
_LOW_BITS = np.uint64(0x5555555555555555)
_ONE = np.uint64(1)


def lay_out_masks(masks: Mask) -> Array:
    """g x strips words, with each strip's rows in the bit order of `bit_planes`."""
    padded = np.pad(masks, ((0, 0), (0, -masks.shape[1] % _STRIP_ROWS)))
    interleaved = padded.reshape(len(masks), -1, 2, 32).swapaxes(2, 3).reshape(len(masks), -1)
    return np.packbits(interleaved, axis=1, bitorder="little").view(np.uint64)


def lay_out_vectors(vectors: Floats) -> Floats:
    """Rows x panels x lanes, padded with zeros to whole strips and whole panels."""
    k, n = vectors.shape
    lanes = 1 if k <= 1 else 4 if k <= 4 else 8
    padded = np.pad(vectors.T, ((0, -n % _STRIP_ROWS), (0, -k % lanes)))
    return np.ascontiguousarray(padded).reshape(len(padded), -(-k // lanes), lanes)


def multiply(
    data: Bytes, vectors: Floats, k: int, may_have_gaps: bool = True
) -> tuple[Floats, Floats]:
    """k x b products with missing calls as 0, and the vectors' sums over the missing calls."""
    _, panels, width = vectors.shape
    lanes = (0,) * width
    by_panel = np.zeros((panels, len(data), width))
    _add_products(_by_strip(data), vectors, by_panel, _aligned(STRIP * 256 * width), lanes)
    products, missing = _by_vector(by_panel)[:k], np.zeros((1, len(data), panels * width))
    scratch = column_buffer(len(vectors) // _STRIP_ROWS)
    if not (may_have_gaps and _add_missing(data, vectors, missing[0], *scratch, lanes)):
        return products, products[:0]
    return products, _by_vector(missing)[:k]


def _by_vector(by_panel: Floats) -> Floats:
    panels, width, lanes = by_panel.shape
    return np.ascontiguousarray(by_panel.swapaxes(1, 2)).reshape(panels * lanes, width)


def _aligned(size: int) -> Floats:
    """An array that starts on a cache line, so that no table entry straddles two."""
    spare = np.empty(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size]


@step
def copy_column(data: Bytes, j: int, out: Bytes) -> None:
    column = data[j]
    for i in range(len(column)):
        out[i] = column[i]


@step
def bit_planes(words: Array, strip: int) -> tuple[np.uint64, np.uint64]:
    """The low and the high code bits of 64 rows: the first 32 at even positions."""
    first, second = words[2 * strip], words[2 * strip + 1]
    low = (first & _LOW_BITS) | ((second & _LOW_BITS) << _ONE)
    high = ((first >> _ONE) & _LOW_BITS) | (second & ~_LOW_BITS)
    return low, high


def count_codes(data: Bytes, masks: Array) -> Floats:
    """4 x g x b: how often each code occurs within each mask."""
    if data.nbytes * len(masks) <= _SMALL:
        low, high = bit_planes(_in_whole_strips(data).view(np.uint64).transpose(2, 0, 1), 0)
        codes = np.array([~(low | high), low & ~high, high & ~low, low & high])
        return np.bitwise_count(codes[:, None] & masks[:, None]).sum(axis=3, dtype=np.float64)
    counts, strips = np.empty((4, len(masks), len(data))), masks.shape[1]
    sizes = np.bitwise_count(masks).sum(axis=1, dtype=np.int64)
    _count(
        data, masks, sizes, counts, *column_buffer(strips), *np.empty((2, strips), dtype=np.uint64)
    )
    return counts


def column_buffer(strips: int) -> tuple[Bytes, Array]:
    """Room for one column, as bytes and as words."""
    column = np.zeros(strips * STRIP, dtype=np.uint8)
    return column, column.view(np.uint64)


@kernel
def _count(
    data: Bytes,
    masks: Array,
    sizes: Indices,
    counts: Floats,
    column: Bytes,
    words: Array,
    lows: Array,
    highs: Array,
) -> None:
    g, strips = masks.shape
    for j in range(len(data)):
        copy_column(data, j, column)
        for s in range(strips):
            lows[s], highs[s] = bit_planes(words, s)
        for m in range(g):
            low = high = both = 0
            for s in range(strips):
                low += count_bits(lows[s] & masks[m, s])
                high += count_bits(highs[s] & masks[m, s])
                both += count_bits(lows[s] & highs[s] & masks[m, s])
            counts[0, m, j] = sizes[m] - low - high + both
            counts[1, m, j] = low - both
            counts[2, m, j] = high - both
            counts[3, m, j] = both


def _by_strip(data: Bytes) -> Bytes:
    """Strips x b x STRIP, so that the lookups read memory in order."""
    if data.nbytes > _SMALL:
        return _transposed_strips(data)
    return _in_whole_strips(data).swapaxes(0, 1).copy()


def _in_whole_strips(data: Bytes) -> Bytes:
    """b x strips x STRIP."""
    strips = -(-data.shape[1] // STRIP)
    padded = np.zeros((len(data), strips * STRIP), dtype=np.uint8)
    padded[:, : data.shape[1]] = data
    return padded.reshape(len(data), strips, STRIP)


@kernel
def _transposed_strips(data: Bytes) -> Bytes:
    width, length = data.shape
    whole, rest = divmod(length, STRIP)
    out = np.empty((whole + (rest > 0), width, STRIP), dtype=np.uint8)
    for left in range(0, width, 16):
        for s in range(whole):
            for j in range(left, min(left + 16, width)):
                copy_strip(out, (s * width + j) * STRIP, data, j * length + s * STRIP)
    if rest:
        for j in range(width):
            for i in range(STRIP):
                out[whole, j, i] = data[j, whole * STRIP + i] if i < rest else 0
    return out


@kernel
def _add_products(
    strips: Bytes, vectors: Floats, out: Floats, tables: Floats, lanes: tuple[int, ...]
) -> None:
    panels, width, size = out.shape[0], out.shape[1], len(lanes)
    # Over a few strips, both they and one panel's sums stay in the cache.
    for turn in range(-(-len(strips) // _STRIPS_A_TURN) * panels):
        first, panel = turn // panels * _STRIPS_A_TURN, turn % panels
        for s in range(first, min(first + _STRIPS_A_TURN, len(strips))):
            for byte in range(STRIP):
                base = byte * 256 * size
                tables[base : base + size] = 0.0
                for place in range(4):
                    row = ((s * _STRIP_ROWS + 4 * byte + place) * panels + panel) * size
                    done = size << (2 * place)
                    for at in range(base, base + done, size):
                        add_scaled(tables, at + 3 * done, tables, at, vectors, row, 0.0, lanes)
                        add_scaled(tables, at + 2 * done, tables, at, vectors, row, 1.0, lanes)
                        add_scaled(tables, at + done, tables, at, vectors, row, 0.0, lanes)
                        add_scaled(tables, at, tables, at, vectors, row, 2.0, lanes)
            for j in range(width):
                at = (panel * width + j) * size
                add_lookups(out, at, tables, strips, (s * width + j) * STRIP, lanes)


@kernel
def _add_missing(
    data: Bytes, vectors: Floats, out: Floats, column: Bytes, words: Array, lanes: tuple[int, ...]
) -> bool:
    """Add the vectors' entries at each column's missing calls; say whether there were any."""
    strips, k = len(vectors) // _STRIP_ROWS, out.shape[1]
    rows = np.empty(len(vectors) + 2, dtype=np.int64)
    last_bit = _ONE << np.uint64(63)
    found = False
    for j in range(len(data)):
        copy_column(data, j, column)
        count = 0
        for s in range(strips):
            low, high = bit_planes(words, s)
            gaps = low & ~high
            end = count + count_bits(gaps)
            while True:  # two at a time, present or not, to spare the branch predictor
                for at in range(count, count + 2):
                    bit = lowest_bit(gaps | last_bit)
                    rows[at] = s * _STRIP_ROWS + (bit >> 1) + 32 * (bit & 1)
                    gaps &= gaps - _ONE
                count += 2
                if count >= end:
                    break
            count = end
        found |= count > 0
        for i in range(count):
            for lane in range(0, k, len(lanes)):
                at = j * k + lane
                add_scaled(out, at, out, at, vectors, rows[i] * k + lane, 1.0, lanes)
    return found
