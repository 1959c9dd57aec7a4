"""Arrays and attributes under paths, in a Zarr group or in an HDF5 file."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from bigvar.errors import InputError
from bigvar.files.location import Location
from bigvar.warning_codes import Coded


class StoredArray(Protocol):
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: Any) -> Any: ...

    def absent_chunks(self) -> tuple[Coded, ...]:
        """Warnings."""


class Tree(Protocol):
    source: Location | str
    in_memory: bool

    def attributes(self, path: str) -> Mapping[str, Any] | None:
        """None where nothing is."""

    def is_array(self, path: str) -> bool: ...

    def array(self, path: str) -> StoredArray: ...

    def children(self, path: str) -> list[str]: ...


def open_tree(location: Location) -> Tree:
    if location.suffix == ".h5ad":
        return Hdf5Tree(location)
    from bigvar.files.zarr_arrays import ZarrTree
    from bigvar.files.zarr_nodes import open_node

    return ZarrTree(open_node(location), location)


class Hdf5Tree:
    """The file is opened for each read, so that this can be sent to a worker."""

    in_memory = False

    def __init__(self, location: Location) -> None:
        self.source: Location | str = location
        self._path = location.local("a .h5ad file")

    @contextmanager
    def opened(self) -> Iterator[Any]:
        try:
            import h5py
        except ImportError:
            raise InputError(f"reading {self.source} needs h5py: pip install h5py") from None
        try:
            with h5py.File(self._path, "r") as file:
                yield file
        except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(
                f"{self.source} is damaged, or not an HDF5 file that can be read: {error}"
            ) from None

    def attributes(self, path: str) -> Mapping[str, Any] | None:
        with self.opened() as file:
            return dict(file[f"/{path}"].attrs) if f"/{path}" in file else None

    def is_array(self, path: str) -> bool:
        with self.opened() as file:
            return hasattr(file.get(path), "dtype")

    def array(self, path: str) -> StoredArray:
        return _Dataset(self, path)

    def children(self, path: str) -> list[str]:
        with self.opened() as file:
            return list(file.get(path, ()))


class _Dataset:
    def __init__(self, tree: Hdf5Tree, path: str) -> None:
        self._tree, self._path = tree, path
        with tree.opened() as file:
            own = file[path]
            self.shape, self.dtype, self.chunks = (
                own.shape,
                own.dtype,
                own.chunks or (1,) * own.ndim,
            )

    def __getitem__(self, index: Any) -> Any:
        with self._tree.opened() as file:
            return file[self._path][index]

    def absent_chunks(self) -> tuple[Coded, ...]:
        return ()  # HDF5 itself refuses a file that is cut short
