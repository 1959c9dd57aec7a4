"""`reml` and `auto` on large cohorts, beside BOLT-REML, GENIE and the last release."""

import json
import re
import shutil
import tempfile
from collections.abc import Sequence
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

import bigvar
from benchmarks import peers
from benchmarks.common import (
    BIGVAR,
    Dataset,
    Run,
    dataset,
    duration,
    finished,
    in_turn,
    median_run,
    part,
    report,
    report_answers,
    report_cost,
    report_peer,
    report_speedup,
    run,
    seconds,
    time_and_memory,
)
from benchmarks.operator import one_pass


def cohort(n: int, p: int, **recipe: object) -> Dataset:
    settings = {"n": n, "p": p, "cohort": True, "signals": "all"} | recipe
    return dataset("cohort-" + "-".join(map(str, settings.values())) + ".bed", **settings)


# It has just too many rows for a Gram matrix, so a run on it compiles what the large ones need.
small_cohort = partial(cohort, 4200, 4000, signals=300)
medium_cohort = partial(cohort, 10_000, 40_000, responses=20)
large_cohort = partial(cohort, 40_000, 40_000, signals=1000, responses=3)


def estimate(*words: object, program: Sequence[object] = BIGVAR) -> tuple[Run, dict]:
    done = run([*program, "estimate", *words, "--quiet", "--json"])
    return done, json.loads(done.output)


def cost(done: Run, found: dict) -> str:
    return f"{time_and_memory(done)}, {found['passes']} passes"


def beside_plain(data: Dataset, work: str, words: Sequence[object]) -> tuple[Run, dict]:
    """`reml` on the response that the first word names, with the other words and without."""
    plainly = *data, "--method", "reml", "--response", words[0]
    plain, (done, found) = estimate(*plainly), estimate(*plainly, *words[1:])
    report(
        f"`reml` {work}, whole process, .bed {data.shape()}",
        f"{cost(done, found)}; plain `reml` {cost(*plain)}",
        f"{done.seconds / plain[0].seconds:.2f} x the time",
    )
    return done, found


def for_peers(table: Path, folder: str) -> str:
    """The first response, under the plain header that they expect."""
    frame = pd.read_csv(table, sep="\t").rename(columns={"#FID": "FID"})
    frame[["FID", "IID", "y1"]].to_csv(f"{folder}/y.txt", sep=" ", index=False)
    return f"{folder}/y.txt"


def run_bolt(bolt: str, data: Dataset) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        words = [bolt, f"--bfile={data.x.with_suffix('')}", "--reml", "--remlNoRefine"]
        words += [f"--phenoFile={for_peers(data.table, folder)}", "--phenoCol=y1", "--numThreads=2"]
        return peers.run_peer(words)


@part(medium_cohort, peers.bolt)
def beside_bolt(data: Dataset, bolt: str | None) -> None:
    first_response = [*data, "--method", "reml", "--response", "y1"]
    estimate(*first_response, "--method", "auto")  # compiles
    done, found = median_run(partial(estimate, *first_response), 3)
    many, found_many = estimate(*data, "--method", "reml")
    where = f"whole process, .bed {data.shape()}"
    work = f"`reml`, 20 responses, {where} ({found_many['passes']} passes)"
    report_cost(work, many.seconds, "one", done.seconds)
    theirs = run_bolt(bolt, data) if bolt else None
    report_peer(f"`reml`, {where} ({found['passes']} passes)", done.seconds, "BOLT-REML", theirs)
    share = 1 - found["estimates"][0]["sigma2"] / pd.read_csv(data.table, sep="\t")["y1"].var()
    their_share = None
    if finished(theirs):
        their_share = float(re.findall(r"h2g \(1,1\): (\S+)", theirs.output)[-1])
    report_answers("its share explained", share, "BOLT-REML", their_share, ".3f")


def run_genie(genie: Path, data: Dataset, groups: np.ndarray, blocks: int = 100) -> Run:
    """`groups` has a number, or a row of 0 and 1, for each column. A constant one gives NaNs."""
    bed, table = data
    design = bigvar.open_design(bed)
    n, p = design.shape
    calls = design.read(0, p)
    varies = calls.counts(np.arange(n)).max(axis=(0, 1)) < n
    with tempfile.TemporaryDirectory() as folder:
        stem = Path(folder, "x")
        stem.with_suffix(".bed").write_bytes(b"\x6c\x1b\x01" + calls.data[varies].tobytes())
        lines = bed.with_suffix(".bim").read_text().splitlines(keepends=True)
        stem.with_suffix(".bim").write_text("".join(compress(lines, varies)))
        shutil.copy(bed.with_suffix(".fam"), stem.with_suffix(".fam"))
        indicators = groups[varies] if groups.ndim == 2 else pd.get_dummies(groups[varies])
        np.savetxt(f"{folder}/groups.txt", indicators, fmt="%d")
        files = ["-g", stem, "-p", for_peers(table, folder)]
        files += ["-annot", f"{folder}/groups.txt", "-o", f"{folder}/out"]
        return peers.run_peer([genie, *files, "-m", "G", "-k", 10, "-jn", blocks, "-t", 2])


def genie_shares(theirs: Run) -> np.ndarray:
    """All that it prints: first each group's, and last the same with their overlaps."""
    return np.array(re.findall(r"h2_g\[\d+\] *: *(\S+)", theirs.output), dtype=float)


def report_genie(work: str, done: Run, found: dict, theirs: Run | None, name: str) -> None:
    if finished(theirs):
        figures = f"{cost(done, found)}; {name} {time_and_memory(theirs)}"
        report(work, figures, f"{done.seconds / theirs.seconds:.2f} x the time")
    else:
        work = f"{work} ({done.gigabytes:.2f} GB, {found['passes']} passes)"
        report_peer(work, done.seconds, name, theirs)


@part(small_cohort, large_cohort, peers.genie)
def beside_genie(small: Dataset, data: Dataset, genie: Path | None) -> None:
    estimate(*small, "--method", "reml", "--method", "auto")  # compiles
    one_group = np.zeros(bigvar.open_design(data.x).shape[1], dtype=int)
    theirs = run_genie(genie, data, one_group) if genie else None
    for method in ("reml", "auto"):
        done, found = estimate(*data, "--method", method)
        work = f"`{method}`, 3 responses, whole process, .bed {data.shape()}"
        report_genie(work, done, found, theirs, "GENIE, one response,")


@part(large_cohort, peers.last_release)
def beside_release(data: Dataset, python: Path | None) -> None:
    words = *data, "--method", "reml", "--response", "y1"
    work, ours = f"`reml`, whole process, .bed {data.shape()}", partial(estimate, *words)
    if python is None:
        report(work, duration(seconds(ours)))
        return
    # Isolated, or it would import the bigvar of the working directory.
    theirs = partial(estimate, *words, program=[python, "-I", "-m", "bigvar"])
    now, before = in_turn(ours, theirs, repeats=5)
    report_speedup(work, now, f"release {peers.LAST_RELEASE}", before)


@part(small_cohort, partial(cohort, 20_000, 20_000), partial(cohort, 200_000, 20_000))
def tall(small: Dataset, shorter: Dataset, taller: Dataset) -> None:
    estimate(*small, "--method", "reml", "--method", "auto")  # compiles
    designs = [bigvar.open_design(data.x) for data in (shorter, taller)]
    short_pass, tall_pass = (seconds(one_pass(design), 5) for design in designs)
    fewer_rows = f"{designs[0].shape[0]:,} rows"
    report_cost(f"a pass of `reml`, .bed {taller.shape()}", tall_pass, fewer_rows, short_pass)
    for method in ("reml", "auto"):
        short_run, tall_run = (estimate(*data, "--method", method) for data in (shorter, taller))
        report(f"`{method}`, whole process", f"{cost(*tall_run)}; {fewer_rows} {cost(*short_run)}")
