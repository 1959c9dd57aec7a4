"""Projecting a categorical covariate out of vectors, by subtracting each level's mean."""

from dataclasses import dataclass

import numpy as np

from bigvar.arrays import Array, Floats, Indices
from bigvar.kernels.jit import kernel


@dataclass(frozen=True, eq=False)
class Levels:
    codes: Indices  # of each row, from 0; every level has a row
    sizes: Indices  # the rows of each level

    @classmethod
    def of(cls, labels: Indices) -> "Levels":
        """Those that occur, in ascending order."""
        sizes = np.bincount(labels)
        return cls((np.cumsum(sizes > 0) - 1)[labels], sizes[sizes > 0])

    def sums(self, vectors: Floats) -> Floats:
        """Vectors x levels, of vectors that are given one a row."""
        sums = np.zeros((len(vectors), len(self.sizes)))
        self.add_sums(vectors, slice(None), sums)
        return sums

    def add_sums(self, vectors: Floats, rows: slice, sums: Floats) -> None:
        """Of vectors that cover these rows only."""
        assert vectors.shape == (len(sums), len(self.codes[rows]))
        _add_sums(np.ascontiguousarray(vectors), self.codes[rows], sums)

    def means(self, vectors: Floats) -> Floats:
        return np.asarray(self.sums(vectors) / self.sizes)

    def within(self, vectors: Array) -> Array:
        """A new array of the vectors (one, or one a row) less their levels' means."""
        assert vectors.shape[-1] == len(self.codes)  # the kernel checks no bounds
        dtype = np.float32 if vectors.dtype == np.float32 else np.float64
        centred = np.array(vectors, dtype=dtype, order="C")
        _subtract_means(centred.reshape(-1, len(self.codes)), self.codes, 1 / self.sizes)
        return centred


@kernel
def _add_sums(vectors: Floats, codes: Indices, sums: Floats) -> None:
    for j in range(len(vectors)):
        vector, by_level = vectors[j], sums[j]
        for i in range(len(codes)):
            by_level[np.uint64(codes[i])] += vector[i]


@kernel
def _subtract_means(vectors: Array, codes: Indices, inverse_sizes: Floats) -> None:
    means = np.empty(len(inverse_sizes))
    for j in range(len(vectors)):
        vector = vectors[j]
        for level in range(len(means)):
            means[level] = 0.0
        for i in range(len(codes)):
            means[np.uint64(codes[i])] += vector[i]
        for level in range(len(means)):
            means[level] *= inverse_sizes[level]
        for i in range(len(codes)):
            vector[i] -= means[np.uint64(codes[i])]
