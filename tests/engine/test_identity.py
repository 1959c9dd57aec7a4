"""A journal's entry answers the work that it was written for, and no other."""

import json
import threading
from dataclasses import dataclass, make_dataclass
from functools import partial

import numpy as np
import pytest
from scipy import sparse

import bigvar
from bigvar._caching import cached_property
from bigvar.engine.driver import Driver
from bigvar.engine.gathering import Distant
from bigvar.engine.identity import Identifier
from bigvar.engine.journal import Journal, journalling
from bigvar.engine.requests import Compute, Scan
from bigvar.kernels.columns import Columns
from bigvar.kernels.projection import Projection
from bigvar.kernels.views import View
from tests import samples

VECTOR, OTHER = np.random.default_rng(0).standard_normal((2, 500))
LARGE = np.random.default_rng(1).standard_normal((1024, 1024))


def fit(*arguments, **keywords):
    return len(arguments) + len(keywords)


def other_fit(*arguments):
    return -len(arguments)


def closure(value):
    return lambda: value


@dataclass(frozen=True)
class Record:
    value: object

    @cached_property
    def twice(self):
        return 2 * self.value

    def fit(self):
        return self.value


class Plain:
    def __init__(self, value):
        self.value = value
        self.itself = self

    twice = Record.__dict__["twice"]


def are_same(first, second):
    first, second = (Identifier().identify(Compute(work, 0)) for work in (first, second))
    return first.matches(second)


def changed(array, place, value):
    copy = array.copy()
    copy[place] = value
    return copy


HOLDERS = {
    "argument": lambda value: partial(fit, value),
    "keyword": lambda value: partial(fit, value=value),
    "closure": closure,
    "method": lambda value: Record(value).fit,
    "nested": lambda value: partial(fit, {"key": [Plain(closure(value))]}),
}
DIFFERENT = {
    "vector": (VECTOR, OTHER),
    "one entry": (VECTOR, changed(VECTOR, 7, VECTOR[7] + 0.01)),
    "order": (VECTOR, VECTOR[::-1]),
    "sign": (VECTOR, -VECTOR),
    "scale": (VECTOR, 1.001 * VECTOR),
    "tiny": (1e-200 * VECTOR, 1e-200 * OTHER),
    "huge": (1e200 * VECTOR, 1e200 * OTHER),
    "shape": (VECTOR, VECTOR.reshape(2, -1)),
    "gap": (changed(VECTOR, 3, np.nan), changed(VECTOR, 3, 0)),
    "a column of a large matrix": (LARGE, changed(LARGE, np.s_[:, 1], 0)),
    "columns": (np.array([10**9, 4]), np.array([10**9 + 1, 4])),
    "mask": (VECTOR > 0, OTHER > 0),
    "seed": (10**12, 10**12 + 1),
    "level": (1e-12, 2e-12),
    "negative": (0.5, -0.5),
    "zero": (0.0, 1.0),
    "text": ("a", "b"),
    "set": ({"a", "b"}, {"a", "c"}),
    "function": (fit, other_fit),
    "ufunc": (np.exp, np.log),
    "slice": (slice(3), slice(4)),
    "generator": (np.random.default_rng(0), np.random.default_rng(1)),
    "sparse": (sparse.csr_array(np.eye(3)), sparse.csr_array(np.eye(3)[::-1])),
}
ALIKE = {
    "rounding": (VECTOR, VECTOR * (1 + 1e-7 * OTHER)),
    "rounded number": (0.3, np.float32(0.3)),
    "memory order": (LARGE, np.asfortranarray(LARGE)),
    "gaps": (changed(VECTOR, 3, np.nan), changed(VECTOR, 3, np.nan)),
    "empty": (np.empty((0, 3)), np.empty((0, 3))),
    "as stored": ([np.int64(3), -0.0], [3, 0.0]),
    "where columns lie": (Columns(), Distant(None, np.arange(3))),
    "an added field": (
        make_dataclass("Settings", ["size"])(3),
        make_dataclass("Settings", ["size", ("weights", object, None)])(3),
    ),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_fits_are_told_apart_by_all_that_they_hold(holder):
    def agree(first, second):
        return are_same(HOLDERS[holder](first), HOLDERS[holder](second))

    assert [name for name, pair in DIFFERENT.items() if agree(*pair)] == []
    assert [name for name, (first, _) in DIFFERENT.items() if not agree(first, first)] == []
    assert [name for name, pair in ALIKE.items() if not agree(*pair)] == []


@pytest.mark.parametrize("kind", [Record, Plain])
def test_what_is_cached_does_not_count(kind):
    used = kind(VECTOR)
    assert used.twice is used.twice
    assert are_same(partial(fit, used), partial(fit, kind(VECTOR)))


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs requests in turn and keeps the journal; gives the answers and the entries written."""
    monkeypatch.setattr("bigvar.engine.fitting.JOURNALLED_SECONDS", -1)
    written, save = [], Journal.save
    monkeypatch.setattr(Journal, "save", lambda *given: written.append(given[1]) or save(*given))

    def in_turn(requests):
        answers = []
        for request in requests:
            answers.append((yield request))
        return answers

    def cut_off(*requests):
        written.clear()
        with pytest.raises(KeyboardInterrupt), journalling(tmp_path / "j", "key"):
            [answers] = Driver(bigvar.open_design(np.eye(5))).run([in_turn(requests)])
            raise KeyboardInterrupt
        return answers, len(written)

    return cut_off


def test_a_fit_with_other_arguments_in_the_same_place_is_done_again(run):
    assert run(Compute(closure(1.0), 0)) == ([1.0], 1)
    assert run(Compute(closure(1.0 + 1e-9), 0)) == ([1.0], 0)
    assert run(Compute(closure(2.0), 0)) == ([2.0], 1)


def test_a_name_stands_for_the_arguments_but_not_for_the_function(run):
    assert run(Compute(partial(fit, "token"), 0, name="batch")) == ([1], 1)
    assert run(Compute(partial(fit, "another"), 0, name="batch")) == ([1], 0)
    assert run(Compute(partial(other_fit, "token"), 0, name="batch")) == ([-1], 1)


def test_a_fit_that_cannot_be_looked_into_is_not_journalled(run):
    assert run(Compute(partial(fit, 1, 2), 0)) == ([2], 1)
    assert run(Compute(partial(fit, threading.Lock()), 0)) == ([1], 0)


class Count(Scan):
    def __init__(self, rows=3, first=0):
        view = View.of_rows(np.arange(rows))
        self.projections, self.first = [Projection(view, np.empty((0, rows)))], first

    def start(self):
        return self.first

    def update(self, state, tile):
        return state + len(self.projections[0].view.rows)

    def merge(self, left, right):
        return left + right


class Negated(Count):
    def update(self, state, tile):
        return -super().update(state, tile)


@pytest.mark.parametrize(
    ("other", "expected"),
    [(Negated(), -3), (Count(rows=4), 4), (Count(first=np.ones(1)), 4)],
    ids=["kind", "rows", "state"],
)
def test_another_pass_in_the_same_place_is_done_again_with_all_after_it(run, other, expected):
    assert run(Count(), Count()) == ([3, 3], 2)
    assert run(Count(), Count()) == ([3, 3], 0)
    assert run(other, Count()) == ([expected, 3], 2)


@pytest.mark.parametrize("version", [2, 4])
def test_an_entry_of_another_version_is_not_used(tmp_path, version):
    journal = Journal(tmp_path, "key")
    journal.save("batch-0-a", 5)
    assert journal.load("batch-0-a") == 5
    with np.load(tmp_path / "batch-0-a.npz") as entry:
        text, *arrays = entry.values()
    content = json.dumps(json.loads(text.tobytes()) | {"format_version": version})
    np.savez(tmp_path / "batch-0-a.npz", np.frombuffer(content.encode(), np.uint8), *arrays)
    assert journal.load("batch-0-a") is None


def test_an_entry_under_another_name_is_not_used(tmp_path):
    journal = Journal(tmp_path, "key")
    journal.save("batch-0-a", 5)
    (tmp_path / "batch-0-a.npz").rename(tmp_path / "batch-0-b.npz")
    assert journal.load("batch-0-b") is None


@pytest.mark.parametrize(
    ("methods", "exact"), [(["rcv", "lasso", "reml", "auto"], True), (["auto"], False)]
)
def test_real_work_is_known_again_despite_rounding(tmp_path, monkeypatch, rng, methods, exact):
    monkeypatch.setattr("bigvar.engine.fitting.JOURNALLED_SECONDS", -1)
    x, y = samples.normal(rng)
    with pytest.raises(KeyboardInterrupt), journalling(tmp_path / "j", "key"):
        first = bigvar.estimate_many(x, y, methods, exact=exact)
        raise KeyboardInterrupt
    monkeypatch.setattr(Journal, "save", None)  # so nothing may be worked out again
    rounded = y * (1 + 1e-14 * rng.standard_normal(len(y)))
    with journalling(tmp_path / "j", "key"):
        again = bigvar.estimate_many(x, rounded, methods, exact=exact)
    assert [e.sigma2 for e in again] == pytest.approx([e.sigma2 for e in first])
