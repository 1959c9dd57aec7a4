"""Connecting to a scheduler, or starting a cluster from a configuration file."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask

from bigvar.engine.clusters.configuration import BATCH_SYSTEMS, Cluster, read_cluster
from bigvar.engine.clusters.workers import WAIT_SETTING
from bigvar.errors import InputError

_LOOPBACK = "127.0.0.1"
# Shares of the wall time. The rest is for a worker to hand over its results.
_LIFETIME, _STAGGER = 0.88, 0.04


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
            if settings.wait is not None:
                stack.enter_context(dask.config.set({WAIT_SETTING: settings.wait}))
            start = _local if settings.kind == "local" else _batch
            target = stack.enter_context(start(settings))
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


def _address_in(path: Path) -> str:
    try:
        return str(json.loads(path.read_text())["address"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not a scheduler file: it gives no address") from None


def _local(settings: Cluster) -> Any:
    from distributed import LocalCluster

    workers = settings.workers
    return LocalCluster(
        n_workers=workers.count,
        threads_per_worker=workers.threads,
        memory_limit=workers.memory,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
    )


@contextmanager
def _batch(settings: Cluster) -> Iterator[Any]:
    with batch_cluster(settings) as cluster:
        submit = cluster.job_cls.submit_command.split()[0]
        if not shutil.which(submit):
            raise InputError(f"{submit} is not on the PATH; is this a {settings.kind} login node?")
        fewest = settings.workers.minimum
        most = max(fewest, settings.workers.maximum)
        # Between passes there are no tasks for a while, and a place in the queue is dear.
        cluster.adapt(minimum_jobs=fewest, maximum_jobs=most, interval="2s", wait_count=60)
        yield cluster


def batch_cluster(settings: Cluster) -> Any:
    """A dask-jobqueue cluster with no jobs yet. Workers retire before their job's wall time."""
    import dask_jobqueue

    job = dict(settings.job)
    for key in {"cores", "memory", "walltime"} - job.keys():
        raise InputError(f"a {settings.kind} cluster needs job.{key}")
    seconds = _wall_seconds(str(job["walltime"]), settings.kind)
    job["worker_extra_args"] = [
        *("--lifetime", f"{_LIFETIME * seconds:.0f}s"),
        *("--lifetime-stagger", f"{_STAGGER * seconds:.0f}s"),
        *("--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"),
        *job.get("worker_extra_args", ()),
    ]
    job.setdefault("processes", 1)  # the kernels release the GIL, and one job is then one worker
    job.setdefault("shared_temp_directory", "~")  # for the keys, which only this user can read
    for key in {"log_directory", "shared_temp_directory"} & job.keys():
        job[key] = str((settings.folder / Path(job[key]).expanduser()).absolute())
    scheduler = {"dashboard_address": f"{_LOOPBACK}:0", **job.pop("scheduler_options", {})}
    if settings.host is not None:
        scheduler["host"] = settings.host
    kind = getattr(dask_jobqueue, BATCH_SYSTEMS[settings.kind])
    try:
        return kind(security=settings.tls or None, scheduler_options=scheduler, **job)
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
