"""What a pipeline file says, checked before anything runs."""

import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from bigvar.analyses.table import ANALYSES
from bigvar.catalog import all_options, configure
from bigvar.errors import InputError, check_between, check_choice, check_count
from bigvar.files.location import Location
from bigvar.files.settings import read_settings
from bigvar.screening.selection import SELECTORS
from bigvar.simulate.dataset import Recipe

FORMAT_VERSION = 1
STAGES = ("simulate", "convert", "screen", "estimate", "inference", "report")
LISTS = ("keep_samples", "remove_samples", "keep_columns", "remove_columns")
READING = {"layer": str, "features_in_rows": bool, "min_maf": float, "max_missing": float}
READING |= dict.fromkeys(LISTS, str)

_OPTIONS = {name: option.kinds for name, option in all_options().items()}
_SIGMA2 = {"sigma2": (float, str)}
_SCHEMA = {
    "out": str,
    "seed": int,
    "cluster": str,
    "simulate": {own.name: own.type for own in fields(Recipe)} | {"format": str},
    "data": {
        "x": (str, list),
        "y": str,
        "responses": list,
        "covariates": list,
        "covariate_file": str,
    }
    | READING,
    "convert": {},
    "screen": {"method": str, "size": int},
    "estimate": {"methods": list, "level": float} | _OPTIONS,
    "inference": {
        "intervals": {"form": str, "level": float} | _SIGMA2 | _OPTIONS,
        "associate": {"format": str} | _SIGMA2,
        "criteria": _SIGMA2,
        "prediction-error": _OPTIONS,
        "spurious": {"draws": int},
    },
    "report": {},
}
assert set(_SCHEMA["inference"]) == set(ANALYSES)  # type: ignore[call-overload]


@dataclass(frozen=True, kw_only=True)
class Pipeline:
    out: Path
    data: dict[str, Any]  # with every path as this process can open it
    stages: dict[str, dict[str, Any]]  # the settings of those that are asked for, in order
    seed: int = 0
    cluster: str | None = None
    command: str = ""  # that repeats the run
    progress: bool = field(default=True, compare=False)

    @property
    def simulated(self) -> Path:
        return self.out / f"simulated.{self.stages['simulate'].get('format', 'zarr')}"

    @property
    def recipe(self) -> Recipe:
        settings = {k: v for k, v in self.stages["simulate"].items() if k != "format"}
        settings.setdefault("seed", self.seed)
        return Recipe(**settings)


def read_pipeline(path: Path, **overrides: Any) -> Pipeline:
    content = read_settings(path, _SCHEMA, FORMAT_VERSION)

    def beside(text: str) -> str:
        remote = Location.of(text).is_remote
        return text if remote else os.path.normpath(path.parent / Path(text).expanduser())

    data = content.get("data", {})
    for key in {"y", "covariate_file", *LISTS} & data.keys():
        data[key] = beside(data[key])
    if "x" in data:
        data["x"] = [beside(x) for x in ([data["x"]] if isinstance(data["x"], str) else data["x"])]
    cluster = content.get("cluster")
    settings = {
        "out": Path(beside(content.get("out", f"{path.stem}-results"))),
        "cluster": cluster if cluster is None or ":" in cluster else beside(cluster),
        "seed": content.get("seed", 0),
        "stages": {name: content[name] for name in STAGES if name in content},
    }
    pipeline = Pipeline(
        data=data, **settings | {k: v for k, v in overrides.items() if v is not None}
    )
    try:
        _check(pipeline)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return pipeline


def _check(pipeline: Pipeline) -> None:
    stages, data = pipeline.stages, pipeline.data
    check_count("seed", pipeline.seed, 0)
    if not stages:
        raise InputError("it has no stage; add a table such as [estimate]")
    if "simulate" in stages:
        check_choice("format", stages["simulate"].get("format", "zarr"), ("zarr", "bed"))
        if {"x", "y"} & data.keys():
            raise InputError("give [simulate] or data.x and data.y, not both")
        data |= {"x": [str(pipeline.simulated)], "y": str(pipeline.simulated.with_suffix(".y.tsv"))}
        _ = pipeline.recipe
    for key in ("x", "y") if stages.keys() - {"convert", "simulate"} else ("x",):
        if not data.get(key):
            raise InputError(f"data.{key} is missing")
    if "report" in stages and "estimate" not in stages:
        raise InputError("[report] needs [estimate]")
    check_choice("selector", stages.get("screen", {}).get("method", "sis"), SELECTORS)
    if "estimate" in stages:
        _check_methods(stages["estimate"].get("methods", ["rcv"]), stages["estimate"])
    for name, settings in stages.get("inference", {}).items():
        method = settings.get("sigma2")
        _check_methods([method if isinstance(method, str) else "rcv"], settings, name)
        check_choice("form", settings.get("form", "scad"), ("scad", "refits"))
        check_choice("format", settings.get("format", "tsv"), ("parquet", "tsv", "tsv.gz"))


def _check_methods(names: list[str], settings: dict[str, Any], analysis: str = "") -> None:
    """Options that name a column wait for the tables; all others are checked now."""
    check_between("level", settings.get("level", 0.95), 0, 1)
    later = {"split", "folds"} if analysis or isinstance(settings.get("folds"), str) else {"split"}
    options = {key: value for key, value in settings.items() if key in _OPTIONS.keys() - later}
    configure(names, options, lambda labels, _: labels)
