"""Sample tables made from what Python callers pass."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bigvar.errors import InputError
from bigvar.files.location import Location
from bigvar.tables.from_text import read_table
from bigvar.tables.ids import SampleIds, index_ids
from bigvar.tables.table import ArrayColumn, Column, Table
from bigvar.text.names import is_id_name, plain_name


def as_table(value: Any, role: str, known: SampleIds | None) -> Table:
    """`value` as a table; `role` names it in messages and names its unnamed columns."""
    if isinstance(value, Table):
        return value
    if isinstance(value, str | os.PathLike):
        return _from_file(Location.of(value), role, known)
    if type(value).__module__.startswith("dask"):
        value = value.compute()
    if type(value).__module__.startswith("xarray"):
        value = value.to_pandas()
    if isinstance(value, Mapping):
        return _from_mapping(value, role, known)
    if type(value).__module__.startswith("pandas"):
        return _from_pandas(value, role)
    if np.ma.isMaskedArray(value):
        value = np.where(np.ma.getmaskarray(value), None, value.data)  # type: ignore[call-overload]
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{role} has rows of different lengths") from error
    if array.ndim == 1:
        return Table(role, len(array), [ArrayColumn(role, array)])
    if array.ndim != 2:
        raise InputError(f"{role} must have one row a sample, but its shape is {array.shape}")
    columns = [ArrayColumn(f"{role}{i}", column) for i, column in enumerate(array.T, 1)]
    return Table(role, len(array), list(columns))


def _from_file(location: Location, role: str, known: SampleIds | None) -> Table:
    if not location.exists():
        raise InputError(f"{location} does not exist")
    if location.suffix in (".parquet", ".pq"):
        from bigvar.files.parquet import read_frame

        return replace(_from_pandas(read_frame(location), role), source=str(location))
    if location.suffix == ".npy":
        from bigvar.files.npy import load_npy

        return replace(as_table(np.array(load_npy(location)), role, known), source=str(location))
    if location.suffix in (".zarr", ".zip") or location.is_dir():
        from bigvar.files.zarr_nodes import open_node
        from bigvar.tables.from_anndata import obs_table

        return obs_table(open_node(location), location)
    return read_table(location, known, role)


def _from_mapping(mapping: Mapping[Any, Any], role: str, known: SampleIds | None) -> Table:
    tables = [as_table(value, str(name), known) for name, value in mapping.items()]
    for name, table in zip(mapping, tables, strict=True):
        if (table.length, table.samples) != (tables[0].length, tables[0].samples):
            raise InputError(f"{role}: {name} does not have the same rows as {tables[0].source}")
    if not tables:
        raise InputError(f"{role} has no columns")
    columns = [
        _renamed(column, str(name)) if len(table.columns) == 1 else column
        for name, table in zip(mapping, tables, strict=True)
        for column in table.columns
    ]
    return Table(role, tables[0].length, columns, tables[0].samples)


def _renamed(column: Column, name: str) -> Column:
    column.name = name
    return column


def _from_pandas(value: Any, role: str) -> Table:
    import pandas as pd

    if not isinstance(value, pd.DataFrame | pd.Series):
        value = pd.Series(value)
    if isinstance(value, pd.Series):
        value = value.to_frame(role if value.name is None else value.name)
    else:
        by_name = {plain_name(str(name)): name for name in value.columns}
        ids = [by_name[k] for k in ("fid", "iid") if k in by_name and "iid" in by_name]
        ids = ids or [name for name in value.columns if is_id_name(str(name))][:1]
        if (
            ids
            and value.index.names == [None]
            and value.index.dtype.kind in "iu"
            and value.shape[1] > 1
        ):
            value = value.set_index(ids)
    columns: list[Column] = []
    for name, series in value.items():
        if series.dtype.kind in "biuf":
            columns.append(ArrayColumn(str(name), series.to_numpy(np.float64, na_value=np.nan)))
        else:
            values = series.to_numpy(object, copy=True)
            values[series.isna().to_numpy()] = None
            categorical = isinstance(series.dtype, pd.CategoricalDtype)
            columns.append(ArrayColumn(str(name), values, categorical=categorical))
    return Table(role, len(value), columns, index_ids(value.index))
