"""Dealing a sample's rows into halves or folds."""

import heapq

import numpy as np

from bigvar.arrays import Indices
from bigvar.errors import InputError, Unusable
from bigvar.solvers.sample import Sample

FOLDS = 5  # the default, as in scikit-learn


def random_parts(sample: Sample, count: int, random: np.random.Generator) -> Indices:
    """A part from 0 to count - 1 for each row: as even as they can be with groups kept whole."""
    if sample.groups is None:
        if sample.n < count:
            raise Unusable(sample.name, f"{sample.n} rows are too few for {count} folds")
        return random.permutation(sample.n) % count
    _, firsts, groups, sizes = np.unique(
        sample.groups, return_index=True, return_inverse=True, return_counts=True
    )
    if len(sizes) < count:
        remedy = "give a finer label as groups" + ", or ask for fewer folds or parts" * (count > 2)
        raise Unusable(
            sample.name,
            f"{count} parts need at least {count} groups, and there are {len(sizes)}; {remedy}",
        )
    order = np.argsort(firsts)[random.permutation(len(sizes))]  # whatever the groups are called
    # Large groups go first, while the small ones can still even the parts out.
    order = order[np.argsort(sizes[order] * 5 * count <= sample.n, kind="stable")]
    loads = [(0, part) for part in range(count)]
    parts = np.empty(len(sizes), dtype=np.int64)
    for group in order.tolist():
        load, part = loads[0]
        parts[group] = part
        heapq.heapreplace(loads, (load + int(sizes[group]), part))
    return parts[groups]


def cv_parts(sample: Sample, folds: int | Indices) -> Indices:
    if isinstance(folds, np.ndarray):
        return given_parts(sample, folds, "folds")
    return random_parts(sample, folds, sample.random("folds"))


def given_parts(sample: Sample, labels: Indices, option: str) -> Indices:
    """The user's label for each row of X, as parts 0, 1, ... of this sample."""
    of_rows = labels[sample.rows]
    if (of_rows < 0).any():
        raise InputError(
            f"{option} has no label for row {sample.rows[(of_rows < 0).argmax()]} of X"
        )
    distinct, parts = np.unique(of_rows, return_inverse=True)
    if len(distinct) < 2:
        raise Unusable(sample.name, f"{option} gives all of its rows the same label")
    if sample.groups is not None:
        pairs = np.unique(sample.groups * len(distinct) + parts)
        if len(pairs) > len(np.unique(sample.groups)):
            raise InputError(f"{option} separates rows that groups keeps together")
    return parts
