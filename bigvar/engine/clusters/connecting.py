"""Connecting to a scheduler, or starting a cluster from a configuration file."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_timedelta

from bigvar.engine.clusters.workers import WAIT_SETTING
from bigvar.errors import InputError, check_choice, check_count
from bigvar.files.settings import read_settings

FORMAT_VERSION = 1

_BATCH_SYSTEMS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
}
_LOOPBACK = "127.0.0.1"
_SCHEMA = {
    "kind": str,
    "wait": str,
    "tls": bool,
    "host": str,
    "workers": {"count": int, "threads": int, "memory": str, "minimum": int, "maximum": int},
    "job": dict,  # dask-jobqueue's own settings, which it checks
}
_LIFETIME, _STAGGER = 0.88, 0.04  # of the wall time


@contextmanager
def connect(cluster: str | None) -> Iterator[Any]:
    """A client, active within, for an address, a scheduler file or a .toml configuration."""
    if cluster is None:
        yield None
        return
    from distributed import Client

    with ExitStack() as stack:
        target: Any = cluster
        if cluster.endswith(".toml"):
            settings = read_cluster(Path(cluster))
            if "wait" in settings:
                stack.enter_context(dask.config.set({WAIT_SETTING: settings["wait"]}))
            start = _local if settings["kind"] == "local" else _batch
            target = stack.enter_context(start(settings, Path(cluster).parent))
        elif Path(cluster).is_file():
            target = _address_in(Path(cluster))
        elif not re.fullmatch(r"(\w+://)?[^/\s]+:\d+", cluster):
            raise InputError(
                f"the cluster {cluster} is neither a file nor an address (tcp://host:port)"
            )
        try:
            client = Client(target)
        except (OSError, TypeError) as error:
            raise InputError(f"cannot reach the scheduler at {target}: {error}") from None
        yield stack.enter_context(client)


def read_cluster(path: Path) -> dict[str, Any]:
    settings = read_settings(path, _SCHEMA, FORMAT_VERSION)
    check_choice(f"kind of cluster in {path}", settings.get("kind"), ["local", *_BATCH_SYSTEMS])
    workers = settings.setdefault("workers", {})
    foreign = (
        {"tls", "host", "job", "minimum", "maximum"}
        if settings["kind"] == "local"
        else {"count", "threads", "memory"}
    )
    for key in foreign & {*settings, *workers}:
        raise InputError(f"{path}: {key} does not apply to a {settings['kind']} cluster")
    for key in workers.keys() - {"memory"}:
        check_count(f"{path}: workers.{key}", workers[key], 1)
    try:
        parse_timedelta(settings.get("wait", 0))
    except (KeyError, ValueError):
        raise InputError(f'{path}: wait must be a time such as "30 minutes"') from None
    return settings


def _address_in(path: Path) -> str:
    try:
        return str(json.loads(path.read_text())["address"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not a scheduler file: it gives no address") from None


def _local(settings: dict[str, Any], folder: Path) -> Any:
    from distributed import LocalCluster

    workers = settings["workers"]
    return LocalCluster(
        n_workers=workers.get("count"),
        threads_per_worker=workers.get("threads", 1),
        memory_limit=workers.get("memory", "auto"),
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
    )


@contextmanager
def _batch(settings: dict[str, Any], folder: Path) -> Iterator[Any]:
    with batch_cluster(settings, folder) as cluster:
        submit = cluster.job_cls.submit_command.split()[0]
        if not shutil.which(submit):
            raise InputError(
                f"{submit} is not on the PATH; is this a {settings['kind']} login node?"
            )
        fewest = settings["workers"].get("minimum", 1)
        most = max(fewest, settings["workers"].get("maximum", fewest))
        # Between passes there are no tasks for a while, and a place in the queue is dear.
        cluster.adapt(minimum_jobs=fewest, maximum_jobs=most, interval="2s", wait_count=60)
        yield cluster


def batch_cluster(settings: dict[str, Any], folder: Path) -> Any:
    """A dask-jobqueue cluster with no jobs yet. Workers retire before their job's wall time."""
    import dask_jobqueue

    job = dict(settings.get("job", {}))
    for key in {"cores", "memory", "walltime"} - job.keys():
        raise InputError(f"a {settings['kind']} cluster needs job.{key}")
    seconds = _wall_seconds(str(job["walltime"]), settings["kind"])
    job["worker_extra_args"] = [
        *(
            "--lifetime",
            f"{_LIFETIME * seconds:.0f}s",
            "--lifetime-stagger",
            f"{_STAGGER * seconds:.0f}s",
        ),
        *("--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"),
        *job.get("worker_extra_args", ()),
    ]
    job.setdefault("processes", 1)  # the kernels release the GIL, and one job is then one worker
    job.setdefault("shared_temp_directory", "~")  # for the keys, which only this user can read
    for key in {"log_directory", "shared_temp_directory"} & job.keys():
        job[key] = str((folder / Path(job[key]).expanduser()).absolute())
    scheduler = {"dashboard_address": f"{_LOOPBACK}:0", **job.pop("scheduler_options", {})}
    if "host" in settings:
        scheduler["host"] = settings["host"]
    kind = getattr(dask_jobqueue, _BATCH_SYSTEMS[settings["kind"]])
    try:
        return kind(security=settings.get("tls", True) or None, scheduler_options=scheduler, **job)
    except (ValueError, TypeError) as error:
        raise InputError(f"the [job] settings were refused: {str(error).splitlines()[0]}") from None


def _wall_seconds(text: str, kind: str) -> int:
    """Shorter forms mean different things to different systems, so each has its one full form."""
    if kind == "lsf":
        match, form, units = re.fullmatch(r"(\d+):(\d\d)", text), "HH:MM", [3600, 60]
    else:
        match = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text)
        form, units = "HH:MM:SS", [86400, 3600, 60, 1]
    if not match:
        raise InputError(f"job.walltime must be {form} for {kind}, not {text!r}")
    return sum(int(part or 0) * unit for part, unit in zip(match.groups(), units, strict=True))
