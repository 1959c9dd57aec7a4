"""Opening a Zarr store in a folder, in a zip file or behind a URL."""

import zipfile
from typing import Any

import zarr

from bigvar.errors import InputError
from bigvar.files.location import Location

_METADATA = ("zarr.json", ".zgroup", ".zarray")


def open_node(location: Location) -> Any:
    """The array or group at the root of a folder, a zip file or a URL."""

    def opened() -> Any:
        store: Any = location.address
        settings: dict[str, Any] = {}
        if location.suffix == ".zip":
            store = zarr.storage.ZipStore(location.local("a zipped store"), mode="r")
            settings["path"] = _root_in_zip(location)
        elif location.is_remote:
            settings["storage_options"] = dict(location.options) or None
        try:
            # Consolidated metadata can be stale, and not every zarr reads what every other wrote.
            return zarr.open_group(store, mode="r", use_consolidated=False, **settings)
        except (ValueError, FileNotFoundError):
            return zarr.open_array(store, mode="r", **settings)

    try:
        return location.attempt(opened, passing_through=FileNotFoundError)
    except InputError:
        raise
    except (ValueError, TypeError, FileNotFoundError, zipfile.BadZipFile) as error:
        reason = "" if location.is_remote else f": {error}"
        raise InputError(f"{location} is not a Zarr store that can be read{reason}") from None


def _root_in_zip(location: Location) -> str:
    with zipfile.ZipFile(location.address) as archive:
        parts = [name.rpartition("/") for name in archive.namelist()]
    return min((folder for folder, _, name in parts if name in _METADATA), key=len, default="")
