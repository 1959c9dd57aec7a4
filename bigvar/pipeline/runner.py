"""Running the stages that are not up to date."""

import json
import os
import shlex
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path

from bigvar.engine.clusters.connecting import connect
from bigvar.engine.journal import journalling
from bigvar.errors import InputError, check_choice, printable
from bigvar.files.fingerprints import Fingerprint, digest, fingerprints
from bigvar.files.keeping import keeping
from bigvar.files.location import Location
from bigvar.files.space import resumable
from bigvar.files.writing import check_target, locked, remove, remove_leftovers, write_text
from bigvar.pipeline.dependencies import (
    check_named_files,
    input_files,
    relevant_settings,
    revision,
    upstream,
)
from bigvar.pipeline.settings import Pipeline
from bigvar.pipeline.spec import read_pipeline
from bigvar.pipeline.stages import WORK, Job
from bigvar.pipeline.storage import read_json

STAMP_VERSION = 1

_ON_THE_CLUSTER = ("screen", "estimate", "inference", "correlate", "predict")


@dataclass(frozen=True)
class _Stamp:
    """What a finished stage leaves."""

    key: str  # a digest of all that its result depends on
    outputs: list[str]  # relative to the results folder
    digest: str  # of those


def run_pipeline(
    path: str | os.PathLike[str],
    *,
    stages: Sequence[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    cluster: str | None = None,
    progress: bool = True,
) -> list[str]:
    """Run a pipeline file, as `bigvar run` does.

    A stage that is up to date is skipped, and one that was cut off resumes.

    Parameters
    ----------
    path : str or path
        The pipeline's TOML file. Each table in it switches a stage on.
    stages : list of str, optional
        The stages to run, such as `["convert", "estimate"]`. Any others that they need must be up
        to date. By default all stages of the file.
    out : str or path, optional
        The folder for the results, in place of the file's own.
    cluster : str, optional
        The address or file of a Dask scheduler, or a cluster's `.toml` configuration, in place of
        the file's own.
    progress : bool
        Whether to show the stages and their progress on standard error.

    Returns
    -------
    list of str
        The stages that ran, because they were not up to date.

    Raises
    ------
    InputError
        If the file or the data cannot be used, or a stage needs one that is not up to date.

    Examples
    --------
    >>> from pathlib import Path
    >>> import bigvar
    >>> _ = Path("study.toml").write_text('''
    ... format_version = 1
    ... out = "results"
    ... [simulate]
    ... n = 100
    ... p = 200
    ... [estimate]
    ... methods = ["rcv"]
    ... ''')
    >>> bigvar.run_pipeline("study.toml", progress=False)
    ['simulate', 'estimate']
    >>> bigvar.run_pipeline("study.toml", progress=False)
    []
    """
    command = shlex.join(["bigvar", "run", str(path), *(["--out", str(out)] if out else [])])
    folder = Path(out) if out else None
    pipeline = read_pipeline(
        Path(path), out=folder, cluster=cluster, command=command, progress=progress
    )
    return run(pipeline, stages, log=progress)


def chosen_stages(pipeline: Pipeline, only: Sequence[str] | None) -> list[str]:
    for name in only or ():
        check_choice("stage in this pipeline", name, pipeline.stages)
    return [stage for stage in pipeline.stages if not only or stage in only]


def run(pipeline: Pipeline, only: Sequence[str] | None = None, *, log: bool) -> list[str]:
    stages = chosen_stages(pipeline, only)
    check_named_files(pipeline, stages)
    check_target(_stamp_path(pipeline, "any"), overwrite=True)
    ran: list[str] = []
    with resumable(pipeline.out), ExitStack() as stack:
        connected = False
        for name in stages:
            for needed in upstream(pipeline, name):
                if only and needed not in only and not is_current(pipeline, needed):
                    raise InputError(f"the stage {name} needs {needed}, which is not up to date")
            busy = f"another run is at the stage {name} in {pipeline.out}"
            with locked(pipeline.out / f".{name}.lock", busy):
                if is_current(pipeline, name):
                    _log(log, f"{name}: up to date")
                    continue
                if name in _ON_THE_CLUSTER and not connected:
                    connected = True
                    stack.enter_context(connect(pipeline.cluster))
                _run_stage(pipeline, name, log)
                ran.append(name)
    if _opening(pipeline).exists() and all(
        is_current(pipeline, stage) for stage in pipeline.stages
    ):
        remove(_opening(pipeline))
    return ran


def _run_stage(pipeline: Pipeline, name: str, log: bool) -> None:
    began = time.monotonic()
    dependencies, inputs = _dependencies(pipeline, name)
    key, stamp_before = _key_at(revision(name), dependencies), _stamp(pipeline, name)
    earlier_keys = [_key_at(earlier, dependencies) for earlier in range(1, revision(name))]
    journal = pipeline.out / ".bigvar" / f"{name}-journal"
    resumed = any((journal / key[:16]).rglob("*.npz"))
    if resumed:
        _log(log or pipeline.progress, f"{name}: resuming")
    elif stamp_before and stamp_before.key in earlier_keys:
        _log(log, f"{name}: started again, as this release corrects results of the one that ran it")
    else:
        _log(log, f"{name}: started")

    def check_inputs() -> None:
        if _key(pipeline, name) != key:
            raise InputError(f"the inputs changed while the stage {name} ran; run it again")

    job = Job(pipeline, inputs, check_inputs, lambda w: _log(True, f"warning: {w}"))
    with journalling(journal, key), keeping(_opening(pipeline)):
        outputs = WORK[name](job)
        check_inputs()
        names = [os.path.relpath(path, pipeline.out) for path in outputs]
        stamp = asdict(_Stamp(key, names, _digest_of(outputs)))
        write_text(
            _stamp_path(pipeline, name), json.dumps({"format_version": STAMP_VERSION} | stamp)
        )
    for path in outputs:
        remove_leftovers(path)
    _log(log, f"{name}: done in {time.monotonic() - began:.1f} s")


def is_current(pipeline: Pipeline, name: str) -> bool:
    """Whether it ran with these inputs and settings, and its outputs are as it left them."""
    stamp = _stamp(pipeline, name)
    if not stamp or not all(is_current(pipeline, needed) for needed in upstream(pipeline, name)):
        return False
    outputs = [pipeline.out / output for output in stamp.outputs]
    if not all(path.exists() for path in outputs) or _digest_of(outputs) != stamp.digest:
        return False
    return stamp.key == _key(pipeline, name)


def _key(pipeline: Pipeline, name: str) -> str:
    return _key_at(revision(name), _dependencies(pipeline, name)[0])


def _key_at(results_revision: int, dependencies: list[object]) -> str:
    return digest([results_revision, *dependencies])


def _dependencies(pipeline: Pipeline, name: str) -> tuple[list[object], list[Fingerprint]]:
    """What the stage's result depends on besides the release, and its input files."""
    inputs = fingerprints(input_files(pipeline, name))
    stamps = [_stamp(pipeline, needed) for needed in upstream(pipeline, name)]
    before = [stamp and asdict(stamp) for stamp in stamps]
    settings = relevant_settings(pipeline, name)
    return [settings, _without_paths(inputs), before], inputs


def _digest_of(paths: Iterable[Path]) -> str:
    return digest(_without_paths(fingerprints(map(Location.of, paths))))


def _without_paths(found: list[Fingerprint]) -> list[Fingerprint]:
    """A path is spelled differently from each working directory; a file's name is not."""
    return [file | {"path": Path(file["path"]).name} for file in found]


def _opening(pipeline: Pipeline) -> Path:
    """Parsed text and the columns that pass the filters, for as long as a stage may need them."""
    return pipeline.out / ".bigvar" / "opening"


def _stamp_path(pipeline: Pipeline, name: str) -> Path:
    return pipeline.out / ".bigvar" / f"{name}.json"


def _stamp(pipeline: Pipeline, name: str) -> _Stamp | None:
    try:
        stored = read_json(_stamp_path(pipeline, name), STAMP_VERSION)
        return _Stamp(stored["key"], stored["outputs"], stored["digest"])
    except (InputError, KeyError):
        return None


def _log(shown: bool, text: str) -> None:
    if shown:
        print(time.strftime("%Y-%m-%d %H:%M:%S"), printable(text), file=sys.stderr, flush=True)
