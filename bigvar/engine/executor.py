"""Runs a pass over a design: inline, on Dask's threads or on a distributed client."""

import sys
import threading
import warnings
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from bigvar.designs.design import Design, Span
from bigvar.engine.clusters.threads import in_worker_task, single_threaded_blas, thread_count
from bigvar.engine.clusters.workers import Expectations, Watch, check_cluster
from bigvar.engine.collector import Collector
from bigvar.engine.graph import merged_in_groups, read_tasks, reduce_spans
from bigvar.engine.progress import Progress
from bigvar.engine.sweep import Partial

_MOST_RESENDS = 5


class Executor:
    def __init__(self, design: Design, progress: Progress) -> None:
        self.design = design
        self.progress = progress
        self.client = active_client()
        self._scattered: dict[Span, Any] = {}
        self._checked = False

    def run(self, collector: Collector) -> Partial:
        """Reduce the blocks that the collector still lacks."""
        spans, wanted = collector.spans, collector.remaining()
        left = [spans[place] for run in wanted for place in run]
        self.progress.skip(_columns(spans) - _columns(left))
        lazy = self.design.lazy_blocks(left) if left else None
        try:
            if len(spans) == len(left) == 1 and lazy is None:
                partial = reduce_spans(collector.sweep, self.design, spans, self.progress.advance)
                collector.add(range(1), partial)
            elif left and self.client is None:
                self._on_threads(collector, lazy)
            elif left:
                self._on_client(collector, lazy)
        except BaseException:
            with suppress(OSError):
                collector.save()
            raise
        collector.save()
        return collector.result()

    def _on_threads(self, collector: Collector, lazy: list[Any] | None) -> None:
        import dask
        from dask.threaded import get

        stopped = threading.Event()

        def on_block(width: int) -> None:
            if stopped.is_set():  # after an error or an interrupt, running tasks give up too
                raise CancelledError
            self.progress.advance(width)

        threads, wanted = thread_count(), collector.remaining()
        _, tasks = read_tasks(
            collector.sweep, self.design, collector.spans, wanted, lazy, threads, on_block
        )
        add = dask.delayed(
            lambda a, b, partial: collector.add(range(a, b), partial), name="bigvar-add"
        )
        added = [add(run.start, run.stop, task) for run, task in tasks]
        try:
            with single_threaded_blas():
                dask.compute(*added, scheduler=get, num_workers=threads)
        finally:
            stopped.set()

    def _on_client(self, collector: Collector, lazy: list[Any] | None) -> None:
        if lazy is not None or not self.design.driver_only:
            self._submit(collector, lazy)
            return
        # Blocks that only this process can read are sent once, and again if their worker dies.
        for resends_left in range(_MOST_RESENDS, -1, -1):
            Watch(self.client).until_workers()
            spans = [collector.spans[place] for run in collector.remaining() for place in run]
            for span in spans:
                if span not in self._scattered or self._scattered[span].status != "finished":
                    block = self.design.read(*span)
                    [self._scattered[span]] = self.client.scatter([block], hash=False)
            try:
                self._submit(collector, [self._scattered[span] for span in spans])
                return
            except CancelledError:
                if not resends_left:
                    raise

    def _submit(self, collector: Collector, blocks: list[Any] | None) -> None:
        client, spans = self.client, collector.spans
        expected = Expectations(() if blocks else self.design.files)
        threads = max(2, sum(client.nthreads().values()))
        if not self._checked:
            check_cluster(client)
            self._checked = True
        wanted = collector.remaining()
        job, tasks = read_tasks(
            collector.sweep, self.design, spans, wanted, blocks, threads, expected
        )
        groups = merged_in_groups(job, tasks, threads // 2)
        with warnings.catch_warnings():
            # The sweep travels in the graph on purpose: it then outlives any worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = client.compute([task for _, task in groups])
        pending = dict(zip(futures, (run for run, _ in groups), strict=True))
        del futures
        try:
            for future, partial in Watch(client).results(list(pending)):
                run = pending.pop(future)
                collector.add(run, partial)
                self.progress.advance(_columns(spans[run.start : run.stop]))
        finally:
            if pending:
                with suppress(Exception):
                    client.cancel(list(pending))


def active_client() -> Any:
    """The default `distributed.Client`, unless this code already runs in one of its tasks."""
    if "distributed" not in sys.modules or in_worker_task():
        return None
    from distributed import default_client

    try:
        return default_client()
    except ValueError:
        return None


def _columns(spans: list[Span]) -> int:
    return sum(stop - start for start, stop in spans)
