"""How this package compiles a function, and a cache that many processes can share."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.serialize import dumps
from numba.extending import register_jitable

from bigvar.files.writing import replacing

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNELS = Path(__file__).parent
_SETTINGS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile for one thread, releasing the GIL: parallelism belongs to the engine.

    Sums may be reordered so that they vectorise; NaN and infinity keep their meaning. Write loops:
    NumPy's functions and array expressions take up to a second each to compile, at a first run.
    """
    try:
        compiled = numba.njit(cache=True, **_SETTINGS)(function)
        store = compiled._cache
        assert hasattr(store, "_cache_file")
        store._cache_file = _FileEach(Path(store.cache_path), function)
    except (RuntimeError, AttributeError, AssertionError, OSError):
        # No folder is writable, or numba's cache has changed: each process compiles for itself.
        compiled = numba.njit(**_SETTINGS)(function)
    return cast(Function, compiled)


def step(function: Function) -> Function:
    """A part of a kernel, which must neither make nor return an array there.

    With no entry from Python, where it stays a plain function, and no counting of references, it
    compiles in about half the time.
    """
    return cast(Function, register_jitable(_nrt=False, **_SETTINGS)(function))


class _FileEach:
    """Keeps each compiled signature in a file named after what it was compiled from.

    numba numbers its files through a shared index, so two processes that compile different
    signatures at once can each end up with the other's code. Nor does it notice a change in a
    kernel that this one calls.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder, self._name = folder, function.__qualname__
        # A kernel may call those beside it and those in this folder.
        self._source = _digest(Path(function.__code__.co_filename).parent) + _digest(_KERNELS)

    def _path(self, key: Any) -> Path:
        digest = sha256(repr((key, numba.__version__, self._source)).encode()).hexdigest()
        return self._folder / f"{self._name}-{digest[:24]}.nbc"

    def load(self, key: Any) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError), replacing(self._path(key)) as scratch:
            scratch.write_bytes(dumps(data))

    def flush(self) -> None:
        """No index to clear."""


@cache
def _digest(folder: Path) -> str:
    return sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).hexdigest()
