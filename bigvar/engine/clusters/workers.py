"""Making sure that a cluster's workers come, run this version and can see the data."""

import math
import os
import queue
import socket
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

from bigvar._version import __version__
from bigvar.engine.budget import memory_budget
from bigvar.errors import InputError, check_count
from bigvar.files.location import Location

WAIT_SETTING = "bigvar.worker-wait"
THREADS_SETTING = "bigvar.cluster-threads"

_DEFAULT_WAIT = "10 minutes"
_POLL_SECONDS = 0.5
_SILENT_SECONDS = 5.0  # a local worker takes a few to start


class Expectations:
    """Checked in every task, since a worker can join at any time. Zarr would read a store that is
    not there as fill values."""

    def __init__(self, files: Sequence[Location]) -> None:
        self.version = __version__
        self.sizes = {file.address: _size(file.address) for file in files if not file.is_remote}

    def __call__(self, columns_done: int) -> None:
        host = f"a worker on {socket.gethostname()}"
        if self.version != __version__:
            raise _other_version(host, __version__, self.version)
        for path, size in self.sizes.items():
            if (found := _size(path)) != size or found is None:
                sees = "cannot see" if found is None else "sees a different file at"
                raise InputError(
                    f"{host} {sees} {path}; workers read the data themselves, so it must be on a "
                    "shared file system, under the same path, or in an object store"
                )


def _size(path: str) -> int | None:
    """0 for a folder with something in it."""
    try:
        if not os.path.isdir(path):  # noqa: PTH112
            return os.stat(path).st_size  # noqa: PTH116
        with os.scandir(path) as entries:
            return 0 if any(entries) else None
    except OSError:
        return None


def check_cluster(client: Any) -> None:
    def version() -> str:  # nested, so that it is sent whole and runs where bigvar is absent
        try:
            return str(__import__("bigvar").__version__)
        except ImportError:
            return "no"

    if not client.nthreads():
        _restart_local_workers(client)
    found = {"the scheduler": client.run_on_scheduler(version)}
    found |= {f"the worker {k}": v for k, v in client.run(version, on_error="ignore").items()}
    for who, theirs in found.items():
        if theirs != __version__:
            raise _other_version(who, theirs, __version__)


def cluster_threads(client: Any) -> int:
    """Those of the cluster at its full size where that is known, and else those that it has now."""
    import dask

    if (planned := dask.config.get(THREADS_SETTING, None)) is None:
        return int(sum(client.nthreads().values()))
    check_count(THREADS_SETTING, planned, 1)
    return int(planned)


def largest_worker_bytes(client: Any) -> float:
    """The memory of the largest worker, once there is one."""
    return max((limit or math.inf for limit in _memory_limits(client)), default=math.inf)


def cluster_bytes(client: Any) -> int:
    """The memory of all workers, once there is one. Those without a limit share one budget."""
    limits = _memory_limits(client)
    return sum(limit or memory_budget() // len(limits) for limit in limits)


def _memory_limits(client: Any) -> list[int]:
    def limits(dask_scheduler: Any) -> list[int]:
        return [worker.memory_limit for worker in dask_scheduler.workers.values()]

    Watch(client).until_workers()
    return list(client.run_on_scheduler(limits))


def _restart_local_workers(client: Any) -> bool:
    """Jupyter interrupts the kernel's children too, and Dask starts no worker that ended so."""
    from distributed import LocalCluster
    from distributed.core import Status

    cluster = client.cluster
    if not isinstance(cluster, LocalCluster) or cluster.status != Status.running:
        return False
    wanted, started = set(cluster.worker_spec), dict(cluster.workers)
    if not wanted or any(worker.status != Status.closed for worker in started.values()):
        return False
    _say(
        "the local cluster has no workers, as happens after an interrupt; "
        f"starting {len(wanted)} of them"
    )
    for name in started:  # Dask itself forgets them only after a while
        cluster.workers.pop(name, None)
    cluster.scale(len(wanted))
    cluster.sync(_started, cluster)
    return True


async def _started(cluster: Any) -> None:
    await cluster


def _say(text: str) -> None:
    print(f"bigvar: {text}", file=sys.stderr, flush=True)


def _other_version(who: str, theirs: str, ours: str) -> InputError:
    has = "no bigvar" if theirs == "no" else f"bigvar {theirs}"
    return InputError(f"{who} has {has}, and this process has {ours}; install the same on both")


class Watch:
    """Waits on a client, but not for ever on one that has no workers."""

    def __init__(self, client: Any) -> None:
        import dask
        from dask.utils import parse_timedelta

        self._client = client
        self._patience = parse_timedelta(dask.config.get(WAIT_SETTING, _DEFAULT_WAIT))
        self._last_seen = time.monotonic()
        self._has_restarted = self._has_spoken = False

    def until_workers(self) -> None:
        while not self._has_workers():
            time.sleep(_POLL_SECONDS)

    def results(self, futures: list[Any]) -> Iterator[tuple[Any, Any]]:
        """Each future and its result as it finishes. Once handed on, the workers drop it."""
        from distributed import KilledWorker

        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        left = len(futures)
        while futures:
            futures.pop().add_done_callback(finished.put)
        while left:
            try:
                future = finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                self._has_workers()
                continue
            try:
                yield future, future.result(timeout=self._patience + _POLL_SECONDS)
            except KilledWorker as error:
                raise OSError(
                    "several workers died on the same task, most likely for lack of memory; give "
                    "each more memory or fewer threads (bigvar run --dry-run shows the need)"
                ) from error
            except (ImportError, AttributeError):
                # A worker that joined late, with another release, cannot even unpickle its task.
                check_cluster(self._client)
                raise
            future.release()
            left -= 1

    def _has_workers(self) -> bool:
        if self._client.nthreads():
            self._last_seen = time.monotonic()
            return True
        if not self._has_restarted and _restart_local_workers(self._client):
            self._has_restarted = True
            return False
        waited = time.monotonic() - self._last_seen
        if waited > _SILENT_SECONDS and not self._has_spoken:
            self._has_spoken = True
            _say(
                f"the cluster has no workers; waiting up to {self._patience:g} s for one. To work "
                "without the cluster, leave out --cluster or close the client"
            )
        if waited > self._patience:
            raise TimeoutError(
                f"no worker arrived in {self._patience:g} s; look at the queue and the jobs' logs, "
                "check that the nodes can reach this host, or wait longer"
            )
        return False
