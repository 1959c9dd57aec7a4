"""What a pipeline would do, worked out without reading X."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bigvar.api.opening import open_design
from bigvar.catalog import METHODS
from bigvar.designs.design import BLOCK_BYTES
from bigvar.designs.recognition import design_files
from bigvar.engine.clusters.configuration import read_cluster
from bigvar.engine.clusters.threads import thread_count
from bigvar.engine.driver import KEEP_BYTES
from bigvar.errors import InputError
from bigvar.estimators.dense import Dense
from bigvar.estimators.options import options_of
from bigvar.estimators.rcv import DEFAULT_SPLITS, Rcv
from bigvar.estimators.two_stage import TwoStage
from bigvar.files.fingerprints import fingerprints
from bigvar.pipeline.dependencies import STORE, check_named_files
from bigvar.pipeline.runner import chosen_stages, is_current
from bigvar.pipeline.settings import Estimation, Pipeline
from bigvar.pipeline.stages import column_roles, inputs_of
from bigvar.screening.selection import SELECTORS, default_size
from bigvar.solvers.backends.backend import Workload
from bigvar.solvers.backends.choosing import choose_backend

_PROCESS_BYTES = 350_000_000  # Python, NumPy, numba and Dask
_WORKING_COLUMNS = 6 * 2000  # of a cross-validated fit and its folds
_MIXED_PASSES = 30  # without the Gram matrix
_ANALYSIS_PASSES = {"intervals": 5, "criteria": 6}


@dataclass(frozen=True)
class StagePlan:
    stage: str
    current: bool
    passes: int
    bytes_read: int
    worker_bytes: int


@dataclass(frozen=True)
class _Size:
    samples: int
    n: int  # more, where a sample has several records
    p: int
    stored: int
    block: int
    held: int  # bytes of a gathered column; 0 if they are fetched afterwards
    responses: int


def plan(
    pipeline: Pipeline, only: Sequence[str] | None = None
) -> tuple[tuple[int, int], int, list[StagePlan]]:
    """The design's shape, a worker's threads, and rough figures for each stage."""
    stages = chosen_stages(pipeline, only)
    check_named_files(pipeline, stages)
    size, threads, plans = _measure(pipeline), _worker_threads(pipeline), []
    for stage in stages:
        passes, state = _needs(stage, pipeline, size)
        memory = _PROCESS_BYTES + (threads * (3 * size.block + 2 * state) if passes else 0)
        read = passes * size.stored
        if stage == "predict" and pipeline.prediction.x:
            with suppress(InputError):  # then an earlier stage is yet to write it, from X
                files = fingerprints(design_files(pipeline.prediction.x))
                read = sum(file["bytes"] for file in files)
        plans.append(StagePlan(stage, is_current(pipeline, stage), passes, read, memory))
    return (size.samples, size.p), threads, plans


def _measure(pipeline: Pipeline) -> _Size:
    data, simulation = pipeline.data, pipeline.simulation
    if simulation and not is_current(pipeline, "simulate"):
        recipe = simulation.recipe
        width = 0.25 if recipe.has_genotypes or simulation.target.suffix == ".bed" else 4
        held, whole = math.ceil(recipe.rows * width), math.ceil(recipe.n * width) * recipe.p
        block = min(held * recipe.p, BLOCK_BYTES)
        return _Size(recipe.n, recipe.rows, recipe.p, whole, block, held, recipe.responses)
    if "convert" in pipeline.stages and is_current(pipeline, "convert"):
        design = open_design(pipeline.out / STORE)
    else:
        unfiltered = replace(data, max_sample_missing=None, min_maf=None, max_missing=None)
        design = unfiltered.open(progress=False)  # those filters read X
    responses = 1
    if data.y is not None:
        responses = len(column_roles(pipeline, design, {}).responses.columns)
    stored = sum(file["bytes"] for file in fingerprints(design.files)) * max(1, design.rereads)
    samples = design.shape[0]
    if data.y is not None and "random" in pipeline.estimation.options:
        design = inputs_of(pipeline, design)[0].design
    block = max(stop - start for start, stop in design.spans()) * design.column_bytes
    held = 0 if design.random_access else design.held_bytes
    return _Size(samples, *design.shape, int(stored), block, held, responses)


def _needs(stage: str, pipeline: Pipeline, size: _Size) -> tuple[int, int]:
    """Passes, and the bytes that a task holds besides its block."""
    if stage == "screen":
        return SELECTORS[pipeline.screen.method].passes, 0
    if stage == "inference":
        passes = sum(_ANALYSIS_PASSES.get(name, 1) for name in pipeline.analyses)
        is_mixed = any(asked.mixed for asked in pipeline.analyses.values())
        return size.responses * passes + _MIXED_PASSES * is_mixed, 0
    if stage == "estimate":
        return _needs_of_methods(pipeline.estimation, size)
    if stage == "correlate":  # if all pairs have the same rows
        exact = pipeline.correlation.options.get("exact")
        cost = choose_backend(size.n, exact).cost(size.n, Workload())
        return cost.passes, cost.task_bytes
    return int(stage in ("convert", "predict")), 0


def _needs_of_methods(asked: Estimation, size: _Size) -> tuple[int, int]:
    methods, options = [METHODS[name] for name in asked.methods], asked.options
    passes = max(method.about.passes for method in methods)
    columns = _WORKING_COLUMNS if passes > 1 else 0
    if any(issubclass(method, TwoStage) for method in methods):
        passes = max(passes, SELECTORS[options.get("screen") or "sis"].passes)
        fits = 1 + (options.get("splits") or DEFAULT_SPLITS) * (options.get("parts") or Rcv.parts)
        columns += fits * (options.get("size") or default_size("sis", max(3, size.n // 2)))
    kept = min(size.p, columns * size.responses) * size.held
    if kept > KEEP_BYTES:  # gathering then takes a pass of its own
        passes, kept = 2 * passes, kept // 4
    summed = 0
    for method in methods:
        if issubclass(method, Dense):
            taken: dict[str, Any] = {k: v for k, v in options.items() if k in options_of(method)}
            cost = method(**taken).cost(size.n)
            passes, summed = max(passes, cost.passes), max(summed, cost.task_bytes)
    if options.get("pcs"):
        passes += choose_backend(size.n, options.get("exact")).cost(size.n, Workload()).passes
    return passes + bool(summed and options.get("effects")), kept + summed


def _worker_threads(pipeline: Pipeline) -> int:
    if pipeline.cluster is None:
        return thread_count()
    if not pipeline.cluster.endswith(".toml"):
        return 1
    return read_cluster(Path(pipeline.cluster)).threads_a_worker
