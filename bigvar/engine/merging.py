"""The order in which a pass's partial answers are merged.

Floating-point sums depend on how they are bracketed, so the brackets are fixed before the pass
starts and not left to the order in which tasks end. With a balanced tree, a task that is late
keeps only one answer waiting on each level.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise


class MergeTree:
    """Its nodes are runs of places in the pass's list of spans. Each leaf is one task."""

    def __init__(self, edges: Sequence[int]) -> None:
        """`edges` ascend from 0 to the number of spans, and part the leaves."""
        self.edges = list(edges)
        self.root = range(self.edges[-1])

    def leaves(self, run: range) -> list[range]:
        first, last = self._ends(run)
        return [range(start, stop) for start, stop in pairwise(self.edges[first : last + 1])]

    def halves(self, run: range) -> tuple[range, ...]:
        """A leaf has none."""
        first, last = self._ends(run)
        if last - first == 1:
            return ()
        middle = self.edges[(first + last + 1) // 2]
        return range(run.start, middle), range(middle, run.stop)

    def quarters(self, run: range) -> list[tuple[range, ...]]:
        """The halves of each half; one that is a leaf stands alone."""
        return [self.halves(half) or (half,) for half in self.halves(run)]

    def siblings(self, run: range) -> list[range]:
        """The nodes that this one is merged with in turn, on its way to the root."""
        node, siblings = self.root, []
        while node != run:
            left, right = self.halves(node)
            node, sibling = (left, right) if run.start in left else (right, left)
            siblings.append(sibling)
        return siblings[::-1]

    def cut(self, run: range, most_leaves: int) -> Iterator[range]:
        """The largest nodes under this one with no more than so many leaves, in order."""
        first, last = self._ends(run)
        if last - first <= most_leaves:
            yield run
            return
        for half in self.halves(run):
            yield from self.cut(half, most_leaves)

    def without(self, run: range, done: Sequence[range]) -> Iterator[range]:
        """The largest nodes under this one that have no part in those `done`, in order."""
        inside = [node for node in done if node.start in run]
        if not inside:
            yield run
        elif inside != [run]:
            for half in self.halves(run):
                yield from self.without(half, inside)

    def _ends(self, run: range) -> tuple[int, int]:
        return bisect_left(self.edges, run.start), bisect_left(self.edges, run.stop)
