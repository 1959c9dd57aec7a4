"""Keeping the columns with the highest scores as a pass goes."""

import numpy as np

from bigvar.arrays import Floats, Indices

# Scores are of order 1 and are compared on this grid. Equal columns then tie, and are ordered by
# number, although their scores differ in the last bits from one chunking or format to another.
_GRID = 2.0**32

Best = tuple[Indices, Floats]  # columns, best first, and their scores


def no_columns() -> Best:
    return np.empty(0, dtype=np.int64), np.empty(0)


def ungraded(scores: Floats) -> Floats:
    """The scores of a `Best`, as they were given."""
    return scores / _GRID


def best_of(left: Best, right: Best, size: int) -> Best:
    columns, scores = np.concatenate([left[0], right[0]]), np.concatenate([left[1], right[1]])
    order = np.lexsort((columns, -scores))[:size]
    return columns[order], scores[order]


def with_tile(best: Best, scores: Floats, start: int, size: int) -> Best:
    """The best columns once a tile's scores are seen too. NaN never enters."""
    graded = np.rint(scores * _GRID)
    entering = np.flatnonzero(graded > (best[1][-1] if len(best[1]) == size else -1))
    if len(entering) > 2 * size:
        entering = entering[graded[entering] >= np.partition(graded[entering], -size)[-size]]
    return best_of(best, (entering + start, graded[entering]), size) if len(entering) else best


def peaks(columns: Indices, scores: Floats, stretch: int) -> Best:
    """The best of each stretch of neighbours among ascending columns."""
    starts = np.flatnonzero(np.diff(columns // stretch, prepend=-1))
    highest = np.repeat(np.maximum.reduceat(scores, starts), np.diff(starts, append=len(scores)))
    places = np.flatnonzero(scores == highest)
    first = places[np.searchsorted(places, starts)]
    return columns[first], scores[first]
