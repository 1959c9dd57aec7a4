"""Equal calls give equal bits, in whatever order their tasks end."""

import itertools
import random
import re
import time
from contextlib import nullcontext

import dask
import dask.array as da
import numpy as np
import pytest

import bigvar
from bigvar.designs.formats.memory import InMemory
from bigvar.designs.matrix import MatrixDesign
from bigvar.engine.clusters.connecting import connect
from bigvar.engine.clusters.workers import cluster_threads
from bigvar.engine.collector import Collector
from bigvar.engine.driver import Driver
from bigvar.engine.gathering import Stock
from bigvar.engine.journal import journalling
from bigvar.engine.lasting import Lasting
from bigvar.engine.requests import Gather, Scan
from bigvar.engine.sweep import Partial, Sweep
from bigvar.kernels.columns import Columns
from bigvar.kernels.dense import DenseBlock
from tests import samples

X, Y = samples.normal(np.random.default_rng(4), n=120, p=480, signals=4)
FORMS = ["in memory", "read", "lazy"]


class Brackets(Scan):
    """Its answer spells out every merge, so that no lucky rounding can hide another order."""

    def start(self):
        return ""

    def update(self, state, tile):
        return f"{state}{tile.start},"

    def merge(self, left, right):
        return f"({left}+{right})"


class Long(Brackets):
    nanoseconds = 1e11  # so that each block is a task


def dawdle(values, most_seconds):
    time.sleep(random.SystemRandom().uniform(0, most_seconds))
    return values


class Uneven(InMemory):
    def __init__(self, x, in_memory, most_seconds):
        super().__init__(x)
        self.in_memory, self.most_seconds = in_memory, most_seconds

    def values(self, rows, columns):
        return dawdle(super().values(rows, columns), self.most_seconds)


def uneven(form, width=20, most_seconds=0.004):
    """A design whose blocks take another time at each read."""
    if form == "lazy":
        x = da.from_array(X, chunks=(-1, width)).map_blocks(dawdle, most_seconds, meta=X[:0, :0])
        return samples.in_blocks(x, width)
    return samples.in_blocks(MatrixDesign(Uneven(X, form == "in memory", most_seconds), "x"), width)


def answer(design, scan=None):
    return Driver(design).run([(scan or Brackets()).run()])[0]


def collector_of(tasks):
    sweep = Sweep([Brackets()], 1, np.empty(0, np.int64), keep_best=False)
    return Collector(sweep, [(i, i + 1) for i in range(tasks)], range(tasks + 1), None)


def hand_in(collector, places):
    for place in places:
        collector.add(range(place, place + 1), Partial([str(place)], Columns()))


@pytest.fixture
def waiting(monkeypatch):
    """How many answers the collector holds after each one comes."""
    counts, add = [], Collector.add

    def counted(collector, *arguments):
        merged = add(collector, *arguments)
        counts.append(len(collector._done))
        return merged

    monkeypatch.setattr(Collector, "add", counted)
    return counts


def test_every_order_of_arrival_is_merged_alike():
    for order in itertools.permutations(range(6)):
        hand_in(collector := collector_of(6), order)
        assert collector.result().states == ["(((0+1)+2)+((3+4)+5))"]


@pytest.mark.parametrize("late", [0, 100, 511])
def test_a_late_task_keeps_few_answers_waiting(waiting, late):
    collector = collector_of(512)
    hand_in(collector, [place for place in range(512) if place != late])
    assert (collector.remaining(), waiting[-1]) == ([range(late, late + 1)], 9)
    assert max(waiting) <= 2 * 9


@pytest.mark.parametrize("form", FORMS)
def test_tasks_are_started_a_branch_at_a_time(waiting, form):
    with dask.config.set(num_workers=1):
        answer(uneven(form, 3, 0), Long())
    assert (len(waiting), max(waiting) <= 8) == (160, True)


@pytest.mark.parametrize("form", FORMS)
def test_on_threads(form):
    with dask.config.set(num_workers=3):
        assert len({answer(uneven(form)) for _ in range(4)}) == 1


@pytest.mark.parametrize("form", FORMS)
def test_workers_merge_as_the_driver_would(client, monkeypatch, form):
    hand_in(collector := collector_of(24), range(24))
    numbers = iter(range(0, 480, 20))
    expected = re.sub(r"\d+", lambda _: f"{next(numbers)},", collector.result().states[0])
    for threads in (2, 5, 11, 40):  # which sets how many tasks the workers merge
        monkeypatch.setattr(client, "nthreads", lambda count=threads: {"worker": count})
        assert answer(uneven(form), Long()) == expected


def test_workers_start_a_branch_at_a_time(client, waiting):
    answer(uneven("read", 3, 0.002), Long())
    assert (len(waiting), max(waiting) <= 24) == (160, True)


def test_a_worker_that_goes_between_passes_changes_nothing(client, monkeypatch):
    def plan():
        monkeypatch.setattr(client, "nthreads", lambda: {"a": 2, "b": 2})
        before = yield Brackets()
        monkeypatch.setattr(client, "nthreads", lambda: {"a": 2})
        return before, (yield Brackets())

    [(before, after)] = Driver(uneven("read")).run([plan()])
    assert (after, before.count("+")) == (before, 15)


def test_a_cluster_of_known_size_is_cut_for_that_size(client, monkeypatch):
    with dask.config.set({"bigvar.cluster-threads": 5}):
        early = answer(uneven("read"))
        monkeypatch.setattr(client, "nthreads", lambda: {"worker": 5})
        assert (answer(uneven("read")), early.count("+")) == (early, 19)
    with (
        dask.config.set({"bigvar.cluster-threads": "many"}),
        pytest.raises(bigvar.InputError, match="cluster-threads"),
    ):
        answer(uneven("read"))


def test_a_configured_cluster_knows_its_size_before_any_worker_comes(
    tmp_path, cluster, monkeypatch
):
    monkeypatch.setattr("bigvar.engine.clusters.connecting._batch", lambda _: nullcontext(cluster))
    monkeypatch.setattr("bigvar.engine.clusters.connecting._close_quietly", lambda *_, **__: None)
    (tmp_path / "c.toml").write_text('kind = "slurm"\n[workers]\nmaximum = 20\n[job]\ncores = 4\n')
    with connect(str(tmp_path / "c.toml")) as client:
        assert cluster_threads(client) == 80


def cut_off(folder, monkeypatch, run, after):
    """Interrupt a journalled run once so many answers have come."""
    count, add = itertools.count(1), Collector.add

    def add_or_stop(*arguments):
        if next(count) > after:
            raise KeyboardInterrupt
        return add(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Collector, "add", add_or_stop)
        with journalling(folder, "key"):
            run()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("then", ["other threads", "client"])
def test_a_pass_that_resumes_in_the_middle(request, tmp_path, monkeypatch, waiting, form, then):
    design = uneven(form)
    with dask.config.set(num_workers=3):
        unbroken = answer(design)
        tasks = len(waiting)
        cut_off(tmp_path / "j", monkeypatch, lambda: answer(design), 7)
    if then == "client":
        request.getfixturevalue("client")
    waiting.clear()
    with dask.config.set(num_workers=2), journalling(tmp_path / "j", "key"):
        assert answer(design) == unbroken
    assert len(waiting) <= tasks - 5  # two may have been on their way in


def test_columns_that_stayed_on_the_workers_come_in_the_order_of_x():
    pieces = [(np.array([number]), DenseBlock(X[:, [number]])) for number in (9, 2, 5)]
    stock = Stock(np.array([2, 5, 9]), Columns(), [], None)
    stock._lost = stock._lost[:0]
    joined = stock.delivery(np.array([2, 5, 9])).assemble(*(Columns([piece]) for piece in pieces))
    assert [int(numbers[0]) for numbers, _ in joined.pieces] == [2, 5, 9]


class Last(Scan):
    most_wanted = 3

    def start(self):
        return np.empty(0, dtype=np.int64)

    def update(self, state, tile):
        return np.arange(tile.columns.stop - 3, tile.columns.stop)

    def merge(self, left, right):
        return right

    def wanted(self, state):
        return state


def test_workers_drop_the_columns_that_a_merge_has_beaten(client, monkeypatch):
    def plan():
        columns = yield Last()
        gathered = yield Gather(columns)
        held = [numbers.tolist() for numbers, _ in gathered.source._parts]
        return held, gathered.blocks_of(columns)[0].data

    monkeypatch.setattr("bigvar.engine.driver.STAYING_BYTES", 0)
    [(held, values)] = Driver(uneven("read")).run([plan()])
    assert held == [[477, 478, 479]]
    np.testing.assert_array_equal(values, X[:, -3:])


def bits(design):
    found = bigvar.estimate(design, Y, "auto", exact=False)
    return found.sigma2, found.se, found.passes


@pytest.mark.parametrize("form", ["read", "lazy"])
def test_auto_by_passes(form):
    with dask.config.set(num_workers=3):
        assert bits(uneven(form, 60, 0.002)) == bits(uneven(form, 60, 0.002))


@pytest.mark.slow
def test_auto_by_passes_on_workers(client, monkeypatch):
    monkeypatch.setattr("bigvar.engine.fitting.THREADED_BYTES", 0)
    monkeypatch.setattr("bigvar.engine.driver.STAYING_BYTES", 0)
    assert bits(uneven("read", 60)) == bits(uneven("read", 60))


@pytest.mark.parametrize("after", [3, 19])
def test_auto_by_passes_that_resumes(tmp_path, monkeypatch, after):
    monkeypatch.setattr("bigvar.engine.fitting.JOURNALLED_SECONDS", -1)
    design = uneven("read", 60, 0.002)
    with dask.config.set(num_workers=3):
        cut_off(tmp_path / "j", monkeypatch, lambda: bits(design), after)
        with journalling(tmp_path / "j", "key"):
            resumed = bits(design)
        assert resumed == bits(design)


def test_a_batch_gives_the_same_whether_or_not_its_thread_had_another(monkeypatch, rng):
    x = rng.standard_normal((120, 8100))  # a pass with many vectors takes it in two tiles
    y, z = x[:, :26] + rng.standard_normal((120, 26)), rng.standard_normal((120, 20))

    def estimates():
        with dask.config.set(num_workers=1):
            found = bigvar.estimate_many(x, y, ["rcv", "reml"], z, splits=20, size=5)
        return [(estimate.sigma2, estimate.se) for estimate in found]

    monkeypatch.setattr("bigvar.api.scheduling.A_TASK", 24)
    on_one_thread = estimates()
    monkeypatch.setattr("bigvar.api.scheduling.lasting_here", lambda _: Lasting())
    assert estimates() == on_one_thread
