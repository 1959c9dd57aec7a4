"""What each stage's result depends on: other stages, files and settings."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from bigvar._version import RESULTS_REVISION
from bigvar.api.partitions import no_partition
from bigvar.api.terms.matrices.recognition import MatrixFile
from bigvar.api.terms.readers import files_of
from bigvar.catalog import named_columns
from bigvar.designs.recognition import design_files, format_suffix
from bigvar.errors import InputError
from bigvar.files.fingerprints import digest, fingerprints
from bigvar.files.location import Location
from bigvar.pipeline.settings import LISTS, Data, Pipeline, Reading, Written
from bigvar.tables.from_objects import as_table
from bigvar.tables.id_search import Hints, looks_like_ids

STORE = "design.zarr"

_NEEDS = {
    "simulate": [],
    "convert": ["simulate"],
    "screen": ["simulate", "convert"],
    "estimate": ["simulate", "convert"],
    "inference": ["simulate", "convert", "estimate"],
    "correlate": ["simulate", "convert"],
    "predict": ["simulate", "convert", "estimate"],
    "report": ["estimate", "inference", "correlate"],
}
_WITHOUT_DATA = ("simulate", "report")
_FIXED_LAYOUTS = (".bed", ".pgen", ".vcz")


def upstream(pipeline: Pipeline, stage: str) -> list[str]:
    return [name for name in _NEEDS[stage] if name in pipeline.stages]


def input_files(pipeline: Pipeline, stage: str) -> list[Location]:
    data, named = pipeline.data, [file for _, file in _named_files(pipeline, stage)]
    if sources := _named_designs(pipeline, stage):
        return design_files(sources) + named
    if stage in _WITHOUT_DATA:
        return []
    if stage != "convert" and "convert" in pipeline.stages:
        design = [Location.of(pipeline.out / STORE)]
    else:
        design = design_files(data.x) + [Location.of(path) for path in data.lists]
    if stage == "convert":
        return design
    paths = data.y, *data.covariate_files
    return design + [Location.of(path) for path in paths if path] + named


def check_named_files(pipeline: Pipeline, stages: Iterable[str]) -> None:
    """Before any work, since a stage may open them only after hours."""
    for stage in stages:
        for key, file in _named_files(pipeline, stage):
            if not _is_made_here(pipeline, file) and not file.exists():
                raise no_partition(file) if key == "partition" else _absent(key, file)
        for source in _named_designs(pipeline, stage):
            try:
                design_files(source)  # which knows prefixes and patterns
            except InputError as error:
                if not _is_made_here(pipeline, Location.of(source)):
                    key = "mosaic" if stage == "simulate" else "x"
                    raise InputError(f"{key} in [{stage}]: {error}") from None


def _is_made_here(pipeline: Pipeline, file: Location) -> bool:
    return not file.is_remote and Path(file.address).resolve().is_relative_to(
        pipeline.out.resolve()
    )


def _absent(key: str, file: Location) -> InputError:
    return InputError(f"{key} names {file}, which does not exist")


def _named_designs(pipeline: Pipeline, stage: str) -> list[str]:
    """Those of the stage's own table."""
    if stage == "simulate" and pipeline.simulation and pipeline.simulation.recipe.mosaic:
        return [pipeline.simulation.recipe.mosaic]
    return pipeline.prediction.x if stage == "predict" else []


def _named_files(pipeline: Pipeline, stage: str) -> Iterator[tuple[str, Location]]:
    """Those of the stage's own table, each with its key."""
    if stage == "predict":
        new = pipeline.prediction
        yield from (("a list in [predict]", Location.of(path)) for path in new.lists)
        yield from (("covariate_file", Location.of(path)) for path in new.covariate_files)
    asking: dict[str, Any] = {
        "estimate": [pipeline.estimation],
        "inference": pipeline.analyses.values(),
    }
    for table in asking.get(stage, ()):
        for key, paths in files_of(table.options).items():
            for path in paths:
                # A kinship may be named by a prefix, and have its ids in a second file.
                files = MatrixFile.of(path).files if key == "kinship" else [Location.of(path)]
                yield from ((key, file) for file in files)


def relevant_settings(pipeline: Pipeline, stage: str) -> dict[str, object]:
    """All that decides the stage's result, besides the content of its inputs.

    Stamps and journals hold a digest of this, so its form must stay as it is.
    """
    written = pipeline.written["data"]
    data = {
        key: True if key in LISTS else value
        for key, value in written.items()
        if key in Reading.__dataclass_fields__
    }
    if stage == "convert":
        data |= _bearing_on_the_store(pipeline.data)
    else:
        data |= {key: written.get(key) for key in ("responses", "covariates")}
        data |= {key: written[key] for key in ("categorical", "id_column") if key in written}
        if labels := label_columns(pipeline):  # those of other stages decide the responses too
            data["labels"] = labels
    return {
        "stage": _without_paths(pipeline.written[stage]),
        "data": None if stage in _WITHOUT_DATA else data,
        "seed": None if stage == "convert" else pipeline.seed,
    }


def _without_paths(table: Written) -> dict[str, object]:
    """A path is spelled differently from each working directory, and its content is an input."""
    settings = {k: _without_paths(v) if isinstance(v, dict) else v for k, v in table.items()}
    paths = ["mosaic", "x", "covariate_file", *LISTS, *files_of(table)]
    return settings | {key: True for key in paths if key in settings}


def _bearing_on_the_store(data: Data) -> dict[str, object]:
    """The ids in y say where those of X are, and which way round it is; its values say nothing."""
    if data.y is None or format_suffix(design_files(data.x)[0]) in _FIXED_LAYOUTS:
        return {}
    y = Location.of(data.y)
    return {"ids": _digest_of_ids(data.y, digest(fingerprints([y]))), "id_column": data.id_column}


@lru_cache(maxsize=4)
def _digest_of_ids(y: str, content: str) -> str:
    table = as_table(y, "y", Hints())
    labels = [
        column.texts() for column in table.id_columns + list(filter(looks_like_ids, table.columns))
    ]
    if table.samples:
        labels.append(list(table.samples.ids))
    if len(table.columns) > table.length:  # it may have a sample a column
        labels.append([column.name for column in table.columns])
    return digest(sorted(map(sorted, labels)))


def revision(stage: str) -> int:
    """Corrections have touched all that reads the data."""
    return 1 if stage in _WITHOUT_DATA else RESULTS_REVISION


def label_columns(pipeline: Pipeline) -> list[str]:
    """A column that labels the rows in one stage is no response in any."""
    names = []
    for table in (pipeline.estimation, *pipeline.analyses.values(), pipeline.correlation):
        by_option = named_columns(table.options)
        for option in sorted(by_option, reverse=True):
            names += [named] if isinstance(named := by_option[option], str) else named
    return names
