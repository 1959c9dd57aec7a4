"""How many threads to use, and keeping BLAS from adding its own on top of them."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_WORTH_THREADS = 2e10  # floating-point operations: about a quarter of a second

_lock = threading.Lock()
_holders = 0
_limiter: Any = None
_local = threading.local()


def in_worker_task() -> bool:
    worker = sys.modules.get("distributed.worker")
    return hasattr(getattr(worker, "thread_state", None), "execution_state")


def thread_count() -> int:
    """Dask's `num_workers` setting, or else the cores that this process may use."""
    import dask
    from dask.system import CPU_COUNT

    if getattr(_local, "alone", False) or in_worker_task():
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


@lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> ThreadpoolController:
    """Finding the BLAS libraries takes milliseconds, and only an import can add one."""
    return ThreadpoolController()


def _hold(change: int) -> None:
    """The limit is process-wide, so the first holder sets it and the last one lifts it."""
    global _holders, _limiter
    with _lock:
        if _holders == 0:
            _limiter = _controller(len(sys.modules)).limit(limits=1, user_api="blas")
        _holders += change
        if _holders == 0:
            _limiter.restore_original_limits()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    _hold(1)
    _local.holds = getattr(_local, "holds", 0) + 1
    try:
        yield
    finally:
        _local.holds -= 1
        _hold(-1)


@contextmanager
def blas_threads_for(operations: float) -> Iterator[None]:
    """Give up this thread's one hold on the limit, for work that is large enough to gain."""
    lifts = operations >= _WORTH_THREADS and getattr(_local, "holds", 0) == 1
    if lifts:
        _hold(-1)
    try:
        yield
    finally:
        if lifts:
            _hold(1)


@contextmanager
def single_threaded() -> Iterator[None]:
    """For a thread that makes whole estimates while others do the same."""
    before, _local.alone = getattr(_local, "alone", False), True
    try:
        with single_threaded_blas():
            yield
    finally:
        _local.alone = before
