"""What each stage reads, does and writes."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bigvar.analyses.table import ANALYSES
from bigvar.api.conversion import convert
from bigvar.api.estimation import estimate_many
from bigvar.api.inputs import Inputs
from bigvar.api.opening import open_design
from bigvar.api.screening import screen_each
from bigvar.catalog import all_options, named_columns
from bigvar.designs.design import Design
from bigvar.designs.recognition import design_files
from bigvar.files.location import Location, redact
from bigvar.files.writing import write_text
from bigvar.pipeline import storage
from bigvar.pipeline.spec import LISTS, READING, Pipeline
from bigvar.results import Analysis
from bigvar.simulate.dataset import write_dataset
from bigvar.tables.roles import Roles, assign_roles
from bigvar.tables.writer import name_for, write_table

STORE = "design.zarr"
INFERENCE = "inference.json"
INFERENCE_VERSION = 1


@dataclass(frozen=True)
class Job:
    """One stage about to run."""

    pipeline: Pipeline
    settings: dict[str, Any]
    inputs: list[dict[str, Any]]  # fingerprints
    check_inputs: Callable[[], None]  # to call before writing: they may have changed meanwhile
    warn: Callable[[str], None]


def upstream(pipeline: Pipeline, stage: str) -> list[str]:
    needs = {"simulate": [], "convert": ["simulate"], "report": ["estimate", "inference"]}
    data = ["simulate", "convert", *(["estimate"] if stage == "inference" else [])]
    return [name for name in needs.get(stage, data) if name in pipeline.stages]


def source_files(pipeline: Pipeline) -> list[Location]:
    lists = [Location.of(pipeline.data[key]) for key in LISTS if key in pipeline.data]
    return design_files(pipeline.data["x"]) + lists


def input_files(pipeline: Pipeline, stage: str) -> list[Location]:
    if stage in ("simulate", "report"):
        return []
    if stage == "convert":
        return source_files(pipeline)
    tables = [Location.of(pipeline.data[k]) for k in ("y", "covariate_file") if k in pipeline.data]
    converted = "convert" in pipeline.stages
    return ([Location.of(pipeline.out / STORE)] if converted else source_files(pipeline)) + tables


def relevant_settings(pipeline: Pipeline, stage: str) -> dict[str, Any]:
    """All that decides the stage's result, besides the content of its inputs."""
    data = {key: value for key, value in pipeline.data.items() if key in READING.keys() - LISTS}
    data |= {key: True for key in LISTS if key in pipeline.data}
    if stage != "convert":
        data |= {key: pipeline.data.get(key) for key in ("responses", "covariates")}
        if labels := _label_names(pipeline):  # those of other stages decide the responses too
            data["labels"] = labels
    seed = None if stage == "convert" else pipeline.seed
    uses_data = stage not in ("simulate", "report")
    return {"stage": pipeline.stages[stage], "data": data if uses_data else None, "seed": seed}


def _source(pipeline: Pipeline) -> Design:
    reading = {key: value for key, value in pipeline.data.items() if key in READING}
    return open_design(pipeline.data["x"], progress=pipeline.progress, **reading)


def _design(pipeline: Pipeline) -> Design:
    return open_design(pipeline.out / STORE) if "convert" in pipeline.stages else _source(pipeline)


def column_roles(pipeline: Pipeline, design: Design, options: dict[str, Any]) -> Roles:
    data = pipeline.data
    tables = (
        data["y"],
        data.get("responses", ()),
        data.get("covariate_file"),
        data.get("covariates", ()),
    )
    return assign_roles(design.samples, *tables, named_columns(options), _label_names(pipeline))


def _label_names(pipeline: Pipeline) -> list[str]:
    """A column that labels the rows in one stage is no response in any."""
    tables = [pipeline.stages.get("estimate", {}), *pipeline.stages.get("inference", {}).values()]
    named = (sorted(named_columns(table).items(), reverse=True) for table in tables)
    return [name for pairs in named for _, name in pairs]


def _simulate(job: Job) -> list[Path]:
    pipeline, target = job.pipeline, job.pipeline.simulated
    written = write_dataset(target, pipeline.recipe, overwrite=True, progress=pipeline.progress)
    return [*(Path(own.shown) for own in design_files([str(target)])), *written]


def _convert(job: Job) -> list[Path]:
    pipeline, design = job.pipeline, _source(job.pipeline)
    if "y" in pipeline.data:  # its ids tell which way round the design is
        design = Inputs(design, pipeline.data["y"]).design
    for warning in design.warnings:
        job.warn(warning)
    convert(design, pipeline.out / STORE, overwrite=True, progress=pipeline.progress)
    return [pipeline.out / STORE]


def _screen(job: Job) -> list[Path]:
    pipeline, design = job.pipeline, _design(job.pipeline)
    roles, path = column_roles(pipeline, design, {}), pipeline.out / "screen.tsv"
    asked = job.settings.get("method", "sis"), job.settings.get("size"), roles.covariates
    screenings = screen_each(
        Inputs(design, roles.responses), *asked, pipeline.seed, progress=pipeline.progress
    )
    job.check_inputs()
    blocks = [
        {
            "response": [own.response] * len(own.selected),
            "rank": np.arange(1, len(own.selected) + 1),
            "column": own.selected,
            "name": own.selected_names,
            "score": own.scores[own.selected],
        }
        for own in screenings
    ]
    write_table(path, blocks)
    _warn_of(job, screenings)
    return [path]


def _estimate(job: Job) -> list[Path]:
    pipeline, design = job.pipeline, _design(job.pipeline)
    roles = column_roles(pipeline, design, job.settings)
    options: dict[str, Any] = job.settings | roles.labels
    options |= {"seed": pipeline.seed, "progress": pipeline.progress}
    estimates = estimate_many(design, roles.responses, covariates=roles.covariates, **options)
    job.check_inputs()
    settings = json.loads(redact(json.dumps({"data": pipeline.data, **job.settings})))
    run = {"command": pipeline.command, "inputs": job.inputs, "settings": settings}
    storage.write_result(estimates, pipeline.out, run | {"seed": pipeline.seed})
    return [pipeline.out / name for name in storage.FILES]


def _inference(job: Job) -> list[Path]:
    pipeline, design = job.pipeline, _design(job.pipeline)
    estimates = storage.load_result(pipeline.out) if "estimate" in pipeline.stages else ()
    first = {own.response: own for own in reversed(estimates)}
    written, analyses = [], []
    for name, settings in job.settings.items():
        roles = column_roles(pipeline, design, settings)
        for column in roles.responses.columns:
            options = (
                settings | roles.labels | {"seed": pipeline.seed, "progress": pipeline.progress}
            )
            takes_variance = name in ("intervals", "associate", "criteria")
            if takes_variance and first and not settings.keys() & all_options().keys():
                options.setdefault("sigma2", first[column.name])
            ending = options.pop("format", "parquet") if name == "associate" else "tsv"
            path = name_for(pipeline.out / f"{name}.{ending}", column.name)
            if name == "associate":
                options |= {"out": path, "overwrite": True}
            analyse = ANALYSES[name]
            y = roles.responses.only([column])
            analyses.append(analyse(design, y, covariates=roles.covariates, **options))
            if name != "associate":
                write_table(path, [analyses[-1].table])
            written.append(path)
    job.check_inputs()
    content = {"format_version": INFERENCE_VERSION, "analyses": storage.plain(analyses)}
    write_text(pipeline.out / INFERENCE, json.dumps(content, allow_nan=False))
    _warn_of(job, analyses)
    return [*written, pipeline.out / INFERENCE]


def load_analyses(folder: Path) -> list[Analysis]:
    stored = storage.read_json(folder / INFERENCE, INFERENCE_VERSION)["analyses"]
    return [Analysis(**own | {"warnings": tuple(own["warnings"])}) for own in stored]


def _report(job: Job) -> list[Path]:
    from bigvar.report.page import write_report

    out = job.pipeline.out
    analyses = load_analyses(out) if "inference" in job.pipeline.stages else []
    write_report(storage.load_result(out), out / "report.html", analyses=analyses)
    return [out / "report.html"]


def _warn_of(job: Job, results: list[Any]) -> None:
    for warning in dict.fromkeys(f"{own.response}: {w}" for own in results for w in own.warnings):
        job.warn(warning)


WORK: dict[str, Callable[[Job], list[Path]]] = {
    "simulate": _simulate,
    "convert": _convert,
    "screen": _screen,
    "estimate": _estimate,
    "inference": _inference,
    "report": _report,
}
