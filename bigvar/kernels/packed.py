"""Genotypes at two bits each, worked on without unpacking.

The coding is PLINK's: four rows a byte, lowest bits first; 0 means 2, 1 missing, 2 means 1 and
3 means 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigvar._tags import tagged
from bigvar.arrays import Array, Bytes, Floats, Indices, Mask, Singles
from bigvar.kernels.block import WORD_ROWS, Block, Probes, Stack, Sums
from bigvar.kernels.dense import DenseBlock
from bigvar.kernels.jit import kernel
from bigvar.kernels.levels.squares import with_level_squares
from bigvar.kernels.packed_operator import add_kinship_product, single_products
from bigvar.kernels.packed_sums import count_codes, lay_out_masks, lay_out_vectors, multiply
from bigvar.kernels.views import View

_WORTH_SQUEEZING = 1 << 18  # bytes; for fewer, laying out the moves costs more than it saves
_VECTORS_A_COPY = 32  # copying a row costs about as much as multiplying it by so many


@tagged("packed block")
@dataclass(eq=False)
class PackedBlock(Block):
    """A b x ceil(n / 4) array of bytes, one column a row."""

    data: Bytes
    n: int

    def __post_init__(self) -> None:
        self.data = np.require(self.data, requirements=["C", "W"])
        self.width = len(self.data)

    def take(self, columns: Indices | slice) -> "PackedBlock":
        return PackedBlock(self.data[columns], self.n)

    def take_rows(self, rows: Indices) -> "PackedBlock":
        return PackedBlock(_taken_rows(self.data, rows), len(rows))

    def values(self, dtype: Any) -> Array:
        levels = np.array(
            [2, np.nan, 1, 0] if np.dtype(dtype).kind == "f" else [2, -1, 1, 0]
        ).astype(dtype)
        by_byte = levels[(np.arange(256)[:, None] >> np.arange(0, 8, 2)) & 3]
        return by_byte.take(self.data, axis=0).reshape(self.width, -1)[:, : self.n].T

    def imputed(self, view: View) -> Floats:
        return _decode(self.data, view.rows, view.used)

    def counts(self, *row_sets: Indices) -> Floats:
        """4 x sets x b: how often each code occurs in each set of rows."""
        masks: Mask = np.zeros((len(row_sets), self.n), dtype=bool)
        for mask, rows in zip(masks, row_sets, strict=True):
            mask[rows] = True
        return count_codes(self.data, lay_out_masks(masks))

    def levels(self, view: View) -> Floats:
        """b x 4: the value of each code, the missing code standing for the column's mean."""
        twos, missing, ones, _ = self.counts(view.used)[:, 0]
        levels = np.tile([2.0, 0.0, 1.0, 0.0], (self.width, 1))
        levels[:, 1] = (2 * twos + ones) / np.maximum(len(view.used) - missing, 1)
        return levels

    def sums(self, probes: Probes) -> Sums:
        rows, vectors, masks, counts_every_row = probes.layout(
            "packed", lambda: (*_laid_out(probes), probes.masks.any(axis=0).all())
        )
        twos, missing, ones, zeros = count_codes(self.data, masks)
        data = self.data if rows is None else _taken_rows(self.data, rows)
        may_have_gaps = missing.any() or not counts_every_row
        products, missing_products = multiply(data, vectors, len(probes.vectors), may_have_gaps)
        # Measured from the commoner homozygote, a rare allele loses nothing to cancellation.
        flipped = twos[0] > zeros[0]
        shift = 2.0 * flipped
        rare = np.where(flipped, zeros, twos)
        if len(missing_products):
            products += shift * missing_products
        totals = (1 - shift) * (ones + 2 * rare)
        sums = Sums(shift, products, totals, ones + 4 * rare, missing, missing_products, exact=True)
        return with_level_squares(sums, probes, self.data.T, packed=True)

    def add_kinship_product(
        self, stack: Stack, out: Singles, weights: Floats | float = 1.0
    ) -> None:
        add_kinship_product(self.data, self.counts(stack.view.rows)[:, 0], stack, out, weights)

    def single_products(self, stack: Stack) -> Singles:
        return single_products(self.data, self.counts(stack.view.rows)[:, 0], stack, self.n)


def _laid_out(probes: Probes) -> tuple[Indices | None, Floats, Array]:
    """Many vectors that are all 0 on many rows, as those of one half are, leave these rows out."""
    rows, masks = np.flatnonzero(probes.vectors.any(axis=0)), lay_out_masks(probes.masks)
    spared = len(probes.vectors) * (probes.vectors.shape[1] - len(rows))
    if len(rows) and spared > _VECTORS_A_COPY * len(rows):
        return rows, lay_out_vectors(probes.vectors[:, rows]), masks
    return None, lay_out_vectors(probes.vectors), masks


def side_by_side(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    dense = [block.data.dtype for block in blocks if isinstance(block, DenseBlock)]
    if not dense:
        return PackedBlock(np.vstack([block.data for block in blocks]), blocks[0].n)
    dtype = np.result_type(np.float32, *dense)
    return DenseBlock(np.hstack([block.values(dtype) for block in blocks]))


def genotype_block(counts: Array) -> Block:
    """The block for an n x b array of integers in which any negative one is missing."""
    if counts.max() > 2:
        return DenseBlock(np.where(counts < 0, np.float32(np.nan), counts))
    n, width = counts.shape
    packed = np.empty((width, (n + 3) // 4), dtype=np.uint8)
    step = _packing_step(n)
    for start in range(0, width, step):
        part = np.maximum(counts[:, start : start + step], -1).astype(np.uint8, order="C")
        _pack(part & np.uint8(3), packed[start : start + step])
    return PackedBlock(packed, n)


def as_block(values: Array) -> Block:
    """The block for an n x b array: packed if every entry is 0, 1, 2 or NaN."""
    corner = values[:16, :64]
    if not ((corner == 0) | (corner == 1) | (corner == 2) | (corner != corner)).all():
        return DenseBlock(values)
    n, width = values.shape
    packed = np.empty((width, (n + 3) // 4), dtype=np.uint8)
    step = _packing_step(n)
    for start in range(0, width, step):
        counts = _as_counts(values[:, start : start + step])
        if counts is None:
            return DenseBlock(values)
        _pack(counts, packed[start : start + step])
    return PackedBlock(packed, n)


def _packing_step(n: int) -> int:
    return max(64, (1 << 20) // n)


def _as_counts(values: Array) -> Bytes | None:
    """The values as bytes with 3 for NaN, or None if they are not genotypes."""
    if values.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            counts = values.astype(np.uint8, order="C")
        gaps = np.isnan(values)
        if not (((counts == values) & (counts < 3)) | gaps).all():
            return None
        counts[gaps] = 3
        return counts
    if values.min() < 0 or values.max() > 2:
        return None
    return values.astype(np.uint8, order="C")


@kernel
def _pack(counts: Bytes, out: Bytes) -> None:
    n, width = counts.shape
    line = np.empty(width, dtype=np.uint8)
    for byte in range(out.shape[1]):
        line[:] = 0
        for place in range(min(4, n - 4 * byte)):
            row = counts[4 * byte + place]
            for j in range(width):
                # The four codes, in the order of the counts, are the bit pairs of 0b01001011.
                line[j] |= np.uint8(((0b01001011 >> (2 * row[j])) & 3) << (2 * place))
        for j in range(width):
            out[j, byte] = line[j]


@kernel
def _decode(data: Bytes, rows: Indices, used: Indices) -> Floats:
    out, levels = np.empty((len(data), len(rows))), np.empty(4)
    levels[0], levels[1], levels[2], levels[3] = 2.0, 0.0, 1.0, 0.0
    for j in range(len(data)):
        column, gaps = data[j], 0
        for byte in column:
            gaps |= byte & ~(byte >> 1) & 0b01010101
        if gaps:
            levels[1], total, count = 0.0, 0.0, 0
            for row in used:
                code = (column[row >> 2] >> (2 * (row & 3))) & 3
                total, count = total + levels[code], count + (code != 1)
            levels[1] = total / max(count, 1)
        for i, row in enumerate(rows):
            out[j, i] = levels[(column[row >> 2] >> (2 * (row & 3))) & 3]
    return out


def _taken_rows(data: Bytes, rows: Indices) -> Bytes:
    is_ascending = bool((rows[1:] > rows[:-1]).all())
    is_crowded = len(rows) > data.shape[1] // 2  # an eighth of the rows
    if is_ascending and is_crowded and data.size >= _WORTH_SQUEEZING:
        return _squeeze(data, *_moves(rows), (len(rows) + 3) // 4)
    taken = np.zeros((len(data), (len(rows) + 3) // 4), dtype=np.uint8)
    _take_rows(data, (rows >> 2).astype(np.uint32), (2 * (rows & 3)).astype(np.uint8), taken)
    return taken


def _moves(rows: Indices) -> tuple[Array, Indices]:
    """For each word of 32 rows: the bits to keep, then those that move down by 1, 2, 4, 8 and 16
    rows in turn to close the gaps; and how many bits are kept."""
    words, places = np.divmod(rows, WORD_ROWS)
    firsts = np.searchsorted(words, np.arange(words[-1] + 2))
    distances = places - (np.arange(len(rows)) - firsts[words])
    masks = np.zeros((6, len(firsts) - 1, WORD_ROWS, 2), dtype=bool)
    masks[0, words, places] = True
    for step in range(5):
        moved = distances & (1 << step)
        masks[step + 1, words, places] = moved[:, None] > 0
        places = places - moved
    bits = np.packbits(masks.reshape(6, -1), axis=1, bitorder="little")
    return bits.view(np.uint64), 2 * np.diff(firsts)


@kernel
def _squeeze(data: Bytes, masks: Array, sizes: Indices, length: int) -> Bytes:
    out = np.empty((len(data), length), dtype=np.uint8)
    words, joined = np.zeros(len(sizes), np.uint64), np.zeros(length // 8 + 2, np.uint64)
    read, written = words.view(np.uint8), joined.view(np.uint8)
    for j in range(len(data)):
        for i in range(min(len(read), data.shape[1])):
            read[i] = data[j, i]
        for w in range(len(words)):
            word = words[w] & masks[0, w]
            for step in range(5):
                moving = word & masks[step + 1, w]
                word = (word ^ moving) | (moving >> np.uint64(2 << step))
            words[w] = word
        at, held = 0, np.uint64(0)
        for w in range(len(words)):
            shift = np.uint64(at & 63)
            joined[np.uint64(at >> 6)] = held = held | (words[w] << shift)
            spilt = (words[w] >> np.uint64(1)) >> (np.uint64(63) - shift)
            held = spilt if (at & 63) + sizes[w] >= 64 else held
            at += sizes[w]
        joined[at >> 6] = held
        for i in range(length):
            out[j, i] = written[i]
    return out


@kernel
def _take_rows(data: Bytes, places: Array, shifts: Bytes, out: Bytes) -> None:
    """Each row's code lies in the byte at its place, shifted by so many bits."""
    whole = len(places) // 4
    for j in range(len(data)):
        column, taken = data[j], out[j]
        for byte in range(whole):
            codes = 0
            for place in range(4):
                i = 4 * byte + place
                codes |= ((column[places[i]] >> shifts[i]) & 3) << (2 * place)
            taken[byte] = codes
        for i in range(4 * whole, len(places)):
            taken[whole] |= ((column[places[i]] >> shifts[i]) & 3) << (2 * (i & 3))
