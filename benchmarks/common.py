"""What the benchmarks share: cached data, timing and the table of results."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bigvar.simulate.dataset import write_dataset
from bigvar.simulate.recipe import Recipe

DATA = Path(os.environ.get("BIGVAR_BENCHMARK_DATA", "build/benchmark-data")).absolute()
BIGVAR = [sys.executable, "-m", "bigvar"]


def dataset(name: str, **recipe: Any) -> tuple[Path, Path]:
    """The paths of a simulated design and of its responses, written on first use."""
    target = DATA / name
    if not target.with_suffix(".truth.json").exists():
        write_dataset(target, Recipe(**recipe), overwrite=True, progress=True)
    return target, target.with_suffix(".y.tsv")


def environment(name: str, *install: str) -> Path:
    """A peer's own virtual environment, made on first use with these arguments to pip."""
    home = DATA / name
    if not (home / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        pip = [home / "bin/python", "-m", "pip", "install", "--quiet"]
        subprocess.run([*pip, *install], check=True)
        (home / "ready").touch()
    return home


def seconds(work: Callable[[], object], repeats: int = 3, *, warm: bool = True) -> float:
    """The median time, after one run that warms the caches."""
    if warm:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def in_turn(*works: Callable[[], object], repeats: int) -> list[float]:
    """The median time of each. They take turns, so that a slow spell of the machine hits all."""
    times = [[seconds(work, 1, warm=not turn) for work in works] for turn in range(repeats)]
    return [statistics.median(own) for own in zip(*times, strict=True)]


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float  # peak resident memory
    output: str


def run(command: Sequence[object]) -> Run:
    """Run a whole process. It starts from a small one, as a child inherits its parent's peak."""
    measure = (
        "import resource, subprocess, sys, time; start = time.perf_counter(); "
        "subprocess.run(sys.argv[2:], check=True); took = time.perf_counter() - start; "
        "peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss; "
        "open(sys.argv[1], 'w').write(f'{took} {peak}')"
    )
    with tempfile.NamedTemporaryFile("r") as figures:
        words = [sys.executable, "-S", "-c", measure, figures.name, *map(str, command)]
        output = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout
        took, peak = map(float, figures.read().split())
    return Run(took, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024), output)


def report(work: str, figures: str, result: str, target: str, *, met: bool) -> None:
    verdict = "" if not target else "met" if met else "MISSED"
    print(f"| {work} | {figures} | {result} | {target} | {verdict} |", flush=True)


def report_speedup(work: str, ours: float, peer: str, theirs: float, target: float | None) -> None:
    figures = f"{duration(ours)}; {peer} {duration(theirs)}"
    ratio, wanted = theirs / ours, f"{target:g} x" if target else ""
    report(work, figures, f"{ratio:.3g} x faster", wanted, met=ratio >= (target or 0))


def report_cost(work: str, ours: float, peer: str, theirs: float, target: float | None) -> None:
    figures = f"{duration(ours)}; {peer} {duration(theirs)}"
    ratio, wanted = ours / theirs, f"at most {target:g} x" if target else ""
    report(work, figures, f"{ratio:.2f} x the time", wanted, met=ratio <= (target or ratio))


def duration(time_taken: float) -> str:
    return f"{time_taken:.3g} s" if time_taken >= 0.1 else f"{1000 * time_taken:.3g} ms"
