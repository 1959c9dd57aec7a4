"""Merging a pass's partial answers in a fixed order, and journalling what is done so far."""

import threading
import time
from collections.abc import Sequence

import numpy as np

from bigvar.arrays import digest_of
from bigvar.designs.design import Span
from bigvar.engine.identity import Identity, form_of
from bigvar.engine.journal import Journal
from bigvar.engine.merging import MergeTree
from bigvar.engine.sweep import Partial, Sweep

SAVE_SECONDS = 10.0
_SAVE_SHARE = 0.1  # of the time, at most, goes to saving


class Collector:
    """Tasks cover runs of blocks, known by their places in the pass's list of spans."""

    def __init__(
        self, sweep: Sweep, spans: list[Span], edges: Sequence[int], journal: Journal | None
    ) -> None:
        """`edges` part the tasks. A pass that resumes keeps its own, and so its rounding."""
        self.sweep, self.spans, self._journal = sweep, spans, journal
        self.tree = MergeTree(edges)
        self._done: dict[range, Partial] = {}
        self._lock = threading.Lock()
        self._unsaved, self._due = False, time.monotonic() + SAVE_SECONDS
        if journal is not None:
            self._name = f"pass-{journal.next_step()}"
            self._work = _identity(sweep, spans)
            stored, is_other_work = journal.look_up(self._name, self._work)
            if stored is not None:
                edges, done = stored
                self.tree = MergeTree(edges)
                self._done = {range(start, stop): partial for start, stop, partial in done}
            elif is_other_work:
                journal.diverge()

    def remaining(self) -> list[range]:
        """Nodes of the tree."""
        return list(self.tree.without(self.tree.root, list(self._done)))

    def add(self, run: range, partial: Partial) -> tuple[range, Partial]:
        """`run` is a node of the tree. Gives the largest node that it completes."""
        with self._lock:
            done = dict(self._done)
            for sibling in self.tree.siblings(run):
                if sibling not in done:
                    break
                if sibling.start < run.start:
                    run = range(sibling.start, run.stop)
                    partial = self.sweep.merge(done.pop(sibling), partial)
                else:
                    run = range(run.start, sibling.stop)
                    partial = self.sweep.merge(partial, done.pop(sibling))
            # One assignment, so that an interrupt leaves either the old record or the new.
            self._done = done | {run: partial}
            self._unsaved = True
        if time.monotonic() >= self._due:
            self.save()
        return run, partial

    def save(self) -> None:
        with self._lock:
            if self._journal is None or not self._unsaved:
                return
            began = time.monotonic()
            done = [(run.start, run.stop, partial) for run, partial in self._done.items()]
            self._journal.save(self._name, (self.tree.edges, done), self._work)
            now = time.monotonic()
            self._unsaved, self._due = False, now + max(SAVE_SECONDS, (now - began) / _SAVE_SHARE)

    def result(self) -> Partial:
        return self._done[self.tree.root]


def _identity(sweep: Sweep, spans: list[Span]) -> Identity:
    scans = [(type(scan).__qualname__, form_of(scan.start())) for scan in sweep.scans]
    views = dict.fromkeys(part.view for scan in sweep.scans for part in scan.projections)
    rows = (rows for view in views for rows in (view.rows, view.used))
    read = digest_of(np.array(spans), sweep.columns, *rows)
    return Identity.of((scans, read.hex()), sweep.sketch())
