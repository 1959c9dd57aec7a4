"""Sample tables from the `obs` of AnnData's Zarr stores."""

from typing import Any

import numpy as np
import zarr

from bigvar.errors import InputError
from bigvar.files.location import Location
from bigvar.files.zarr_arrays import Stored, labels
from bigvar.tables.ids import SampleIds
from bigvar.tables.table import ArrayColumn, Column, Table


def is_anndata(group: Any) -> bool:
    return group.attrs.get("encoding-type") == "anndata" or (
        "obs" in group and "_index" in group["obs"].attrs
    )


def obs_table(group: Any, source: Location | str) -> Table:
    if not isinstance(group, zarr.Group) or not is_anndata(group):
        raise InputError(f"{source} is a Zarr store but not AnnData, so it holds no sample table")
    obs = group["obs"]
    columns: list[Column] = [_column(obs[name], name, source) for name in obs.attrs["column-order"]]
    ids = frame_index(obs, source)
    return Table(f"{source} (obs)", len(ids), columns, SampleIds(ids))


def frame_index(frame: Any, source: Location | str) -> list[str]:
    name = frame.attrs["_index"]
    return labels(_column(frame[name], name, source).values)


def _column(node: Any, name: str, source: Location | str) -> ArrayColumn:
    if isinstance(node, zarr.Array):
        return ArrayColumn(name, Stored(node, source)[:])
    if "codes" in node:
        categories = np.array([*labels(_column(node["categories"], name, source).values), None])
        return ArrayColumn(name, categories[Stored(node["codes"], source)[:]], categorical=True)
    values = Stored(node["values"], source)[:].astype(object)
    values[Stored(node["mask"], source)[:]] = None
    return ArrayColumn(name, values)
