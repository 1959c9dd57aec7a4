"""The benchmarks run, at a tiny size and without their peers. No time is judged."""

import re
import subprocess
import sys
import time

import psutil
import pytest

from benchmarks import common, peers
from benchmarks.__main__ import NAMES, main, parts_of
from tests.samples import ROOT

PARTS = {name: part for benchmark in NAMES for name, part in parts_of(benchmark).items()}
HEADER = "| work | measured | ratio |\n|---|---|---|\n"


@pytest.fixture(scope="module")
def data_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("benchmark-data")


@pytest.fixture(autouse=True)
def programs(data_folder, tmp_path, monkeypatch):
    """An empty folder, which is all of the PATH. Nor is dcor to be had, which is slow to import."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "dcor", None)
    monkeypatch.setattr(common, "DATA", data_folder)
    for name, default in vars(common.Settings()).items():
        monkeypatch.setattr(common.SETTINGS, name, default)
    monkeypatch.chdir(ROOT)
    return tmp_path


@pytest.fixture
def benchmark_table(capsys):
    """Gives the lines about what is left out, and the cells of each row."""

    def run(*words):
        main(["--tiny", *words])
        notes, table = capsys.readouterr().out.split(HEADER)
        rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()]
        return notes.strip().splitlines(), rows

    return run


def write_program(path, code):
    path.write_text(f"#!{sys.executable} -S\n{code}\n")
    path.chmod(0o755)


def milliseconds(text):
    found = re.findall(r"([\d.,]+) (m?)s\b", text)
    return [float(number.replace(",", "")) * (1 if milli else 1000) for number, milli in found]


@pytest.mark.slow
@pytest.mark.parametrize("name", PARTS)
def test_a_part_prints_rows_of_finite_figures(benchmark_table, name):
    notes, rows = benchmark_table(name)
    assert all(note.endswith("are left out") for note in notes)
    assert rows or any("BIGVAR_REFERENCE_DATA" in note for note in notes)
    for work, measured, ratio in rows:
        assert work and re.search(r"\d", measured)
        assert not re.search(r"\b(nan|inf|None)\b", f"{work} {measured} {ratio}")
        assert all(took > 0 for took in milliseconds(measured))
        if cost := re.fullmatch(r"(\S+) x the time", ratio):
            ours, theirs = milliseconds(measured)
            assert float(cost[1]) == pytest.approx(ours / theirs, rel=0.02, abs=0.06)
        if speedup := re.fullmatch(r"(\S+) x faster", ratio):
            ours, theirs = milliseconds(measured)
            assert float(speedup[1]) == pytest.approx(theirs / ours, rel=0.02)


def test_every_file_is_a_benchmark_with_parts(capsys):
    files = {path.stem for path in (ROOT / "benchmarks").glob("[!_]*.py")}
    assert files - {"common"} == set(NAMES)
    main(["--list"])
    listed = capsys.readouterr().out.split()
    assert listed == list(PARTS)
    assert {name.partition(".")[0] for name in listed} == set(NAMES)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("gram grams", "there is no benchmark 'grams'; choose from rcv, "),
        ("several.bolt", "there is no part 'several.bolt'; choose from several.beside_reml, "),
        ("gram --peer-limit 0", "--peer-limit must be a positive number"),
    ],
)
def test_a_mistake_is_named_before_any_work(capsys, words, message):
    with pytest.raises(SystemExit):
        main(["--tiny", *words.split()])
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out


def test_all_is_prepared_once_before_anything_is_measured(benchmark_table, monkeypatch):
    events = []

    def first():
        events.append("first")
        return 1

    def second():
        events.append("second")
        return 2

    def measure(*prepared):
        events.append(prepared)

    for name, needs in {"gram": (first,), "operator": (second, first)}.items():
        [part] = parts_of(name)
        monkeypatch.setattr(f"benchmarks.{part}", common.Part(measure, needs))
    benchmark_table("gram", "operator")
    assert events == ["first", "second", (1,), (2, 1)]


def test_sizes_are_full_unless_the_run_is_tiny(data_folder):
    assert (common.size(40_000), common.size(1000, tiny=4), len(common.turns(5))) == (
        40_000,
        1000,
        5,
    )
    assert common.dataset("sizes.bed", n=100, p=400).shape() == "100 x 400"
    common.SETTINGS.tiny = True
    assert (common.size(40_000), common.size(1000, tiny=4), len(common.turns(5))) == (600, 4, 1)
    assert common.dataset("sizes.bed", n=100, p=400).shape() == "30 x 60"


@pytest.mark.slow
def test_our_side_runs_without_the_peer(benchmark_table):
    notes, rows = benchmark_table("several.beside_gemma")
    assert notes == ["gemma is not on the PATH, so its figures are left out"]
    assert [work for work, _, _ in rows] == [
        "one pair, whole process, 190 x 600",
        "its correlation",
    ]
    assert 0 < float(rows[1][1]) <= 1  # the truth is 0.6


def test_a_tiny_run_installs_nothing(data_folder, capsys):
    common.SETTINGS.tiny = True
    finders = peers.adelie, peers.hidimstat, peers.genie, peers.rscript, peers.last_release
    assert [find() for find in finders] == [None] * 5
    assert capsys.readouterr().out.count("would have to be installed") == 5
    assert not list(data_folder.glob("*/bin"))


@pytest.mark.slow
def test_a_peer_that_ends_is_reported_with_its_answer(benchmark_table, programs):
    write_program(programs / "bolt", "print('gen corr (1,2): 0.625 (0.1)')")
    notes, (speed, correlation) = benchmark_table("several.beside_bolt", "--peer-limit", "600")
    assert not notes
    assert re.fullmatch(r"\S+ x faster", speed[2])
    assert correlation[1].endswith("; BOLT-REML 0.6250")


@pytest.mark.slow
def test_a_stopped_peer_gives_a_lower_bound(benchmark_table, programs):
    write_program(programs / "bolt", "import time; time.sleep(600)")
    _, (speed, correlation) = benchmark_table("several.beside_bolt", "--peer-limit", "0.5")
    assert speed[1].endswith("; BOLT-REML stopped after 0.5 s")
    ours, limit = milliseconds(speed[1])
    bound = re.fullmatch(r"at least (\S+) x faster", speed[2])[1]
    assert float(bound) == pytest.approx(limit / ours, rel=0.02)
    assert "BOLT" not in correlation[1]


def test_stopping_ends_what_the_peer_has_started(tmp_path, monkeypatch):
    sleeper = [sys.executable, "-S", "-c", "import time; time.sleep(600)"]
    write_program(tmp_path / "peer", f"import subprocess; subprocess.run({sleeper})")
    started = []

    def expire_once_it_sleeps(timer, timeout):
        while len(started) < 2:
            assert timer.poll() is None
            time.sleep(0.01)
            started[:] = psutil.Process(timer.pid).children(recursive=True)
        raise subprocess.TimeoutExpired(timer.args, timeout)

    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    monkeypatch.setattr(subprocess.Popen, "communicate", expire_once_it_sleeps)
    assert common.run([tmp_path / "peer"], limit=30).stopped
    deadline = time.monotonic() + 60
    while not all(map(has_ended, started)):
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_process_gets_its_variables_and_its_failure_is_raised():
    python = [sys.executable, "-S", "-c"]
    done = common.run([*python, "import os; print(os.environ['WORD'])"], WORD="hello")
    assert (done.output, done.stopped) == ("hello\n", False)
    assert done.gigabytes > 0
    with pytest.raises(subprocess.CalledProcessError):
        common.run([*python, "raise SystemExit(3)"])


def test_long_times_have_no_exponent():
    assert list(map(common.duration, [0.0123, 4.321, 999.7, 3400])) == [
        "12.3 ms",
        "4.32 s",
        "1,000 s",
        "3,400 s",
    ]
