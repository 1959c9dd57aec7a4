"""The loop that advances plans and decides when X is read."""

import time
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import numpy as np

from bigvar.arrays import Indices
from bigvar.designs.design import Design, Span
from bigvar.engine.budget import check_memory, memory_budget
from bigvar.engine.clusters.threads import single_threaded_blas, thread_count
from bigvar.engine.collector import Collector
from bigvar.engine.executor import Executor
from bigvar.engine.journal import active_journal
from bigvar.engine.progress import Progress
from bigvar.engine.requests import Compute, Gather, Plan, Pooled, Scan, Shared, Together
from bigvar.engine.sweep import Partial, Sweep
from bigvar.errors import InputError
from bigvar.kernels.block import InfiniteEntry
from bigvar.kernels.columns import Columns

T = TypeVar("T")
Resume = Callable[[Any], None]

KEEP_BYTES = 512 << 20  # a task keeps its best columns only if they fit in this
JOURNALLED_SECONDS = 0.2  # a quicker fit is done again sooner than it is stored
_COMPUTE_BYTES = 2 << 30  # for all the work on gathered data that runs at once
_THREADED_BYTES = 1 << 20  # smaller work is done before a thread would have started


class Driver:
    """Runs plans on one design. X is read only when every plan is waiting for it."""

    def __init__(self, design: Design, *, progress: bool = False) -> None:
        self.design = design
        self.passes = 0
        self._progress = Progress(enabled=progress)
        self._executor = Executor(design, self._progress)
        self._journal = active_journal()
        self._columns = Columns()
        self._ready: deque[Callable[[], None]] = deque()
        self._scans: list[tuple[Scan[Any], Resume]] = []
        self._gathers: list[tuple[Gather, Resume]] = []
        self._computes: list[tuple[Compute, Resume]] = []
        self._shared_results: dict[Hashable, Any] = {}
        self._shared_waiters: dict[Hashable, list[Resume]] = {}
        self._pools: dict[Hashable, list[tuple[Pooled, Resume]]] = {}
        self._running_pools: set[Hashable] = set()

    def run(self, plans: Sequence[Plan[T]]) -> list[T]:
        results: list[T] = []
        self._start_together(plans, results.extend)
        try:
            while True:
                # BLAS's threads spin for a while after any call, and would slow the next pass.
                with single_threaded_blas():
                    while self._ready:
                        self._ready.popleft()()
                if self._answer_gathers():
                    continue
                if self._computes:
                    self._answer_computes()
                elif idle := [key for key in self._pools if key not in self._running_pools]:
                    self._start_pool(idle[0])
                elif self._scans or self._gathers:
                    self._answer_with_pass()
                else:
                    return results
        finally:
            self._progress.close()

    def _resume(self, plan: Plan[Any], finish: Resume, answer: Any = None) -> None:
        self._ready.append(partial(self._step, plan, finish, answer))

    def _step(self, plan: Plan[Any], finish: Resume, answer: Any) -> None:
        try:
            request = plan.send(answer)
        except StopIteration as stop:
            finish(stop.value)
            return
        resume = partial(self._resume, plan, finish)
        if isinstance(request, Together):
            self._start_together(request.plans, resume)
        elif isinstance(request, Shared):
            self._start_shared(request, resume)
        elif isinstance(request, Pooled):
            self._pools.setdefault(request.key, []).append((request, resume))
        elif isinstance(request, Gather):
            self._gathers.append((request, resume))
        elif isinstance(request, Compute):
            self._computes.append((request, resume))
        else:
            self._scans.append((request, resume))

    def _start_together(self, plans: Sequence[Plan[Any]], resume: Resume) -> None:
        results: dict[int, Any] = {}

        def finish(number: int, result: Any) -> None:
            results[number] = result
            if len(results) == len(plans):
                resume([results[i] for i in range(len(plans))])

        for number, plan in enumerate(plans):
            self._resume(plan, partial(finish, number))
        if not plans:
            resume([])

    def _start_shared(self, request: Shared, resume: Resume) -> None:
        key = request.key

        def finish(result: Any) -> None:
            self._shared_results[key] = result
            for waiter in self._shared_waiters.pop(key):
                waiter(result)

        if key in self._shared_results:
            resume(self._shared_results[key])
        elif key in self._shared_waiters:
            self._shared_waiters[key].append(resume)
        else:
            self._shared_waiters[key] = [resume]
            self._resume(request.plan(), finish)

    def _start_pool(self, key: Hashable) -> None:
        members = self._pools.pop(key)

        def finish(result: Any) -> None:
            self._running_pools.remove(key)
            for _, resume in members:
                resume(result)

        self._running_pools.add(key)
        self._resume(members[0][0].plan([request.item for request, _ in members]), finish)

    def _answer_gathers(self) -> bool:
        """Answer those that need no pass, and say whether there were any."""
        if self._gathers and self.design.random_access:
            wanted = self._gathered_columns()
            absent = wanted[~self._columns.holds(wanted)]
            if len(absent):
                self._columns += Columns([(absent, self.design.take(absent))])
        waiting, self._gathers = self._gathers, []
        for gather, resume in waiting:
            if self._columns.holds(gather.columns).all():
                resume(self._columns)
            else:
                self._gathers.append((gather, resume))
        return len(self._gathers) < len(waiting)

    def _gathered_columns(self) -> Indices:
        return np.unique(np.concatenate([gather.columns for gather, _ in self._gathers]))

    def _answer_computes(self) -> None:
        waiting, self._computes = self._computes, []
        answers = self._compute([compute for compute, _ in waiting])
        for (_, resume), answer in zip(waiting, answers, strict=True):
            resume(answer)

    def _answer_with_pass(self) -> None:
        """Serve every scan, and collect the columns that gathers still wait for."""
        design, spans = self.design, self.design.spans()
        waiting, self._scans = self._scans, []
        scans = [scan for scan, _ in waiting]
        wanted = min(design.shape[1], sum(scan.most_wanted for scan in scans))
        _check_room(design, scans, wanted)
        keep = not design.random_access and 0 < wanted * design.held_bytes <= KEEP_BYTES
        columns = self._gathered_columns() if self._gathers else np.empty(0, dtype=np.int64)
        if not scans:
            holders = np.searchsorted([stop for _, stop in spans], columns, side="right")
            spans = [spans[i] for i in np.unique(holders)]
        self._columns = Columns()
        result = self._pass(Sweep(scans, design.shape[0], columns, keep_best=keep), spans)
        self._columns = result.kept
        for (_, resume), state in zip(waiting, result.states, strict=True):
            resume(state)

    def _pass(self, sweep: Sweep, spans: list[Span]) -> Partial:
        self.passes += 1
        self._progress.begin(f"pass {self.passes}", sum(stop - start for start, stop in spans))
        try:
            return self._executor.run(Collector(sweep, spans, self._journal))
        except InfiniteEntry as error:
            row, column = error.args
            [name] = self.design.column_names(np.array([column]))
            raise InputError(
                f"X has an infinite value in row {row}, column {name} (numbers count from 0); "
                "replace it, or mark it missing with NaN"
            ) from None

    def _compute(self, computes: list[Compute]) -> list[Any]:
        largest = max(compute.nbytes for compute in computes)
        self._progress.begin("fitting", len(computes))

        journal = self._journal
        step = journal.next_step() if journal else 0

        def call(number: int) -> Any:
            name, began = f"fit-{step}-{len(computes)}-{number}", time.monotonic()
            result = journal.load(name) if journal else None
            if result is None:
                result = computes[number].function()
                if journal and time.monotonic() - began > JOURNALLED_SECONDS:
                    journal.save(name, result)
            self._progress.advance(1)
            return result

        numbers = range(len(computes))
        if largest < _THREADED_BYTES:
            with single_threaded_blas():
                return list(map(call, numbers))
        room = min(_COMPUTE_BYTES, memory_budget() // 2)
        threads = min(len(computes), thread_count(), room // largest)
        if threads <= 1:  # BLAS may have the cores
            return list(map(call, numbers))
        with single_threaded_blas(), ThreadPoolExecutor(threads) as pool:
            return list(pool.map(call, numbers))


def _check_room(design: Design, scans: list[Scan[Any]], wanted: int) -> None:
    """Refuse a pass, before it starts, whose vectors or answers would not fit."""
    n, p = design.shape
    vectors = sum(len(own.vectors) for scan in scans for own in scan.projections)
    needs = {
        f"gathering {wanted:,} columns": wanted * design.held_bytes,
        f"a pass with {vectors:,} vectors of {n:,} rows": 32 * n * vectors,
        f"keeping scores for {p:,} columns": p * sum(scan.column_bytes for scan in scans),
        "summing a matrix for each pattern of missing responses": (
            (thread_count() + 3) * sum(scan.state_bytes for scan in scans)
        ),
    }
    remedy = "ask for fewer responses, splits or folds at a time, or a smaller size"
    check_memory(max(needs, key=needs.__getitem__), sum(needs.values()), remedy)
