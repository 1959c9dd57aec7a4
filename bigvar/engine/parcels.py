"""Sending work on gathered columns to a worker, without the columns."""

import io
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cloudpickle
import numpy as np

from bigvar.designs.design import Design
from bigvar.engine.clusters.threads import blas_threads_at_most, single_threaded
from bigvar.engine.gathering import Delivery, Distant
from bigvar.engine.requests import Compute
from bigvar.kernels.columns import Columns

WORKER_SHARE = 0.6  # of a worker's memory; Dask starts to spill and to pause soon above it

_SHARED_BYTES = 4 << 20  # a larger array is sent once for all the tasks that use it


class Packer:
    """Submits the computes of one round."""

    def __init__(self, client: Any, sent_design: Callable[[Design], Any]) -> None:
        self._client, self._sent_design = client, sent_design
        self._arrays: dict[int, tuple[Any, Any]] = {}  # each is kept, so that no id is used twice

    def submit(self, compute: Compute, *, alone: bool) -> Any:
        file = io.BytesIO()
        pickler = _Pickler(file, self._delivery)
        pickler.dump(compute.function)
        parcel = _Parcel(file.getvalue(), compute.nbytes, alone)
        where = self._widest_workers() if alone else {}
        return self._client.submit(fit, parcel, *pickler.futures, pure=False, **where)

    def _widest_workers(self) -> dict[str, Any]:
        """A lone fit gets its worker's threads for BLAS, and their number decides the rounding."""
        threads = self._client.nthreads()
        if len(set(threads.values())) <= 1:
            return {}
        most = max(threads.values())
        widest = [address for address, count in threads.items() if count == most]
        return {"workers": widest, "allow_other_workers": True}

    def _delivery(self, value: Any) -> Delivery | None:
        if isinstance(value, Distant):
            return value.source.delivery(value.columns)
        if isinstance(value, Design):
            return Delivery(_same, [self._sent_design(value)])
        if not isinstance(value, np.ndarray) or value.nbytes < _SHARED_BYTES:
            return None
        if id(value) not in self._arrays:
            self._arrays[id(value)] = value, send(self._client, value)
        return Delivery(_same, [self._arrays[id(value)][1]])


def send(client: Any, value: Any) -> Any:
    """A future of the value. Unlike a scattered one, it outlives any worker."""
    return client.submit(unpack, _Parcel(cloudpickle.dumps(value)), pure=False)


class _Parcel:
    """Opaque to Dask, which would search a tuple and hash its bytes."""

    def __init__(self, data: bytes, nbytes: int = 0, alone: bool = False) -> None:
        self.data, self.nbytes, self.alone = data, nbytes, alone


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, delivery_of: Callable[[Any], Delivery | None]) -> None:
        super().__init__(file)
        self.futures: list[Any] = []
        self._delivery_of = delivery_of

    def persistent_id(self, value: Any) -> Any:
        if not isinstance(value, Columns | Design | np.ndarray):
            return None
        if (delivery := self._delivery_of(value)) is None:
            return None
        places = range(len(self.futures), len(self.futures) + len(delivery.futures))
        self.futures += delivery.futures
        return delivery.assemble, places


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, results: tuple[Any, ...]) -> None:
        super().__init__(io.BytesIO(data))
        self._results = results

    def persistent_load(self, reference: Any) -> Any:
        assemble, places = reference
        return assemble(*(self._results[place] for place in places))


def _same(value: Any) -> Any:
    return value


def unpack(parcel: _Parcel) -> Any:
    return pickle.loads(parcel.data)


def fit(parcel: _Parcel, *results: Any) -> Any:
    """The task, on a worker."""
    from distributed import get_worker

    worker = get_worker()
    limit = WORKER_SHARE * (worker.memory_manager.memory_limit or np.inf)
    cores = blas_threads_at_most(worker.state.nthreads) if parcel.alone else single_threaded()
    with _room.taken(parcel.nbytes, limit), cores:
        return _Unpickler(parcel.data, results).load()()


class _Room:
    """Dask gives a worker as many tasks as it has threads, however much memory they need."""

    def __init__(self) -> None:
        self._used, self._freed = 0, threading.Condition()

    @contextmanager
    def taken(self, nbytes: int, limit: float) -> Iterator[None]:
        with self._freed:
            self._freed.wait_for(lambda: not self._used or self._used + nbytes <= limit)
            self._used += nbytes
        try:
            yield
        finally:
            with self._freed:
                self._used -= nbytes
                self._freed.notify_all()


_room = _Room()
