"""Ten million columns, a second worker, and a very large graph."""

import time

import numpy as np
from distributed import Client

import bigvar
from benchmarks.common import BIGVAR, dataset, duration, report, report_speedup, run, seconds
from bigvar.designs.design import LARGEST_BLOCK_BYTES, Design
from bigvar.engine.collector import Collector
from bigvar.engine.executor import Executor
from bigvar.engine.graph import merged_in_groups, read_tasks, task_edges


def wide() -> None:
    million = dataset("million.bed", n=2000, p=1_000_000, signals=10)
    widest = dataset("ten-million.bed", n=2000, p=10_000_000, signals=10)
    for design, _ in (million, widest):
        with design.open("rb") as file:  # warms the page cache
            while file.read(1 << 26):
                pass
    run([*BIGVAR, "estimate", *million, "--quiet"])
    small, large = (run([*BIGVAR, "estimate", *data, "--quiet"]) for data in (million, widest))
    ratio = large.seconds / small.seconds
    report(
        "RCV, whole process, .bed 2,000 x 10,000,000",
        f"{duration(large.seconds)}, {large.gigabytes:.2f} GB; "
        f"1,000,000 columns {duration(small.seconds)}",
        f"{ratio:.1f} x the time",
        "at most 11 x, 2 GB",
        met=ratio <= 11 and large.gigabytes < 2,
    )


def two_workers() -> None:
    bed, table = dataset("million.bed", n=2000, p=1_000_000, signals=10)
    design, times = bigvar.open_design([bigvar.open_design(bed)] * 3), []
    for workers in (1, 2):
        with Client(n_workers=workers, threads_per_worker=1, dashboard_address="127.0.0.1:0"):
            bigvar.estimate(bed, table, progress=False)
            times.append(
                seconds(lambda: bigvar.estimate(design, table, progress=False), 1, warm=False)
            )
    work = "RCV on two one-thread workers, .bed 2,000 x 3,000,000"
    report_speedup(work, times[1], "one worker", times[0], 1.7)


class Biobank(Design):
    """The shape and the blocks of a remote .bed, of which nothing is read before the pass."""

    shape, source, dtype = (500_000, 10_000_000), "no file", np.dtype(np.int8)
    genotypes = marks_missing = True
    column_bytes, block_bytes = 125_000, LARGEST_BLOCK_BYTES

    def read(self, start: int, stop: int) -> None:
        raise NotImplementedError


class Built(Exception):
    pass


def large_graph() -> None:
    def build_only(executor: Executor, sweep, spans, *_) -> None:
        import dask

        edges = task_edges(sweep, executor.design, spans, 400)
        collector = Collector(sweep, spans, edges, None)
        job, tasks = read_tasks(collector, executor.design, None, print)
        merged = dask.delayed(list(merged_in_groups(job, collector, tasks, 300).values()))
        raise Built(len(dict(merged.__dask_graph__())))

    y, original = np.random.default_rng(0).standard_normal(Biobank.shape[0]), Executor.run
    Executor.run, start = build_only, time.perf_counter()
    try:
        bigvar.estimate(Biobank(), y)
    except Built as built:
        took = time.perf_counter() - start
        work = "RCV's splits and graph for 500,000 x 10,000,000 on 400 threads"
        report(work, f"{duration(took)}, {built.args[0]:,} tasks", "", "seconds", met=took < 10)
    finally:
        Executor.run = original


def main() -> None:
    wide()
    two_workers()
    large_graph()


if __name__ == "__main__":
    main()
