"""Recognising what kind of design a path or an object is."""

import os
from collections.abc import Mapping
from copy import copy
from importlib import import_module
from typing import Any

import numpy as np

from bigvar.designs.combined import SideBySide
from bigvar.designs.design import Design
from bigvar.designs.formats.memory import samples_come_second
from bigvar.designs.formats.plink import companion
from bigvar.errors import InputError
from bigvar.files.location import Location
from bigvar.tables.ids import SampleIds, index_ids

# Readers, as module:name under formats/, are imported only when used.
_ZARR = "zarr_group:open_zarr"
_TEXT = "text_table:open_csv"
_BY_SUFFIX = {
    ".bed": "plink:BedDesign",
    ".npy": "numpy_files:open_npy",
    ".npz": "numpy_files:open_npz",
    ".parquet": "parquet:open_parquet",
    ".pgen": "pgen:PgenDesign",
    ".pq": "parquet:open_parquet",
    ".vcz": _ZARR,
    ".zarr": _ZARR,
    ".zip": _ZARR,
}
_COMPANIONS = {".bed": (".bim", ".fam"), ".pgen": (".pvar", ".psam")}
_BY_LIBRARY = {
    "dask.array": "dask_array:DaskDesign",
    "pandas": "memory:frame_design",
    "scipy.sparse": "memory:sparse_design",
    "zarr": "zarr_group:node_design",
}
_CONVERT_FIRST = {
    (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf"): (
        "a VCF is read as VCF-Zarr; with bio2zarr installed and the file bgzipped and indexed, "
        "run: vcf2zarr convert {0} genotypes.vcz"
    ),
    (".h5ad",): "AnnData is read from Zarr; run anndata.read_h5ad('{0}').write_zarr('data.zarr')",
    (".bgen",): "BGEN is read as PLINK 2; run: plink2 --bgen {0} ref-first --make-pgen",
}


def read_design(
    source: Any, layer: str | None = None, storage_options: Mapping[str, Any] | None = None
) -> Design:
    sources = _sources(source, storage_options)
    addresses = [own.address for own in sources if isinstance(own, Location)]
    if len(set(addresses)) < len(addresses):
        raise InputError("a file is given twice in one design")
    parts = [
        _from_location(own, layer) if isinstance(own, Location) else _from_object(own, layer)
        for own in sources
    ]
    return parts[0] if len(parts) == 1 else SideBySide(parts)


def design_files(source: Any) -> list[Location]:
    """The files and folders that these paths stand for, found without reading them."""
    files = []
    for location in map(_existing, _sources(source, None)):
        endings = _COMPANIONS.get(location.suffix, ())
        files += [location, *(companion(location, ending) for ending in endings)]
    return files


def _sources(source: Any, options: Mapping[str, Any] | None) -> list[Any]:
    if isinstance(source, str | os.PathLike):
        location = Location.of(source, options)
        if any(mark in location.shown for mark in "*[") and not location.exists():
            return location.matches() or [location]
        return [location]
    is_list = isinstance(source, list | tuple) and len(source) > 0
    if is_list and all(isinstance(part, str | os.PathLike | Design) for part in source):
        return [own for part in source for own in _sources(part, options)]
    return [source]


def _from_location(location: Location, layer: str | None) -> Design:
    location = _existing(location)
    reader = _BY_SUFFIX.get(location.suffix) or (_ZARR if location.is_dir() else _TEXT)
    return _read(reader, location, layer)


def _existing(location: Location) -> Location:
    for endings, advice in _CONVERT_FIRST.items():
        if location.name.lower().endswith(endings):
            raise InputError(advice.format(location))
    if not location.exists():  # PLINK users give the prefix
        prefixed = (location.with_suffix(suffix, add=True) for suffix in (".bed", ".pgen"))
        found = next((own for own in prefixed if own.exists()), None)
        if found is None:
            raise InputError(f"{location} does not exist")
        return found
    return location


def _from_object(source: Any, layer: str | None) -> Design:
    module = f"{type(source).__module__}."
    if module.startswith("anndata."):
        if layer is not None and layer not in source.layers:
            raise InputError(f"the AnnData object has no layer {layer!r}")
        values = source.X if layer is None else source.layers[layer]
        return _labelled(values, SampleIds(list(source.obs_names)), source.var_names)
    if isinstance(source, Design) and layer is None:
        return source
    if len(getattr(source, "shape", (0, 0))) != 2:
        raise InputError(f"X must have rows and columns, but its shape is {source.shape}")
    if module.startswith("xarray.") and hasattr(source, "shape") and layer is None:
        source = source.T if samples_come_second(source.dims) else source
        rows, columns = (source.get_index(axis).rename(None) for axis in source.dims)
        return _labelled(source.data, index_ids(rows), columns)
    for library, reader in _BY_LIBRARY.items():
        if module.startswith(f"{library}."):
            return _read(reader, source, layer)
    if not isinstance(source, np.ndarray | list | tuple):
        raise InputError(f"X cannot be a {type(source).__name__}; give a path or an array")
    return _read("memory:array_design", source, layer)


def _labelled(values: Any, samples: SampleIds | None, names: Any) -> Design:
    design = copy(_from_object(values, None))
    design.samples, design.names = samples, names
    return design


def _read(reader: str, source: Any, layer: str | None) -> Design:
    module, name = reader.split(":")
    function = getattr(import_module(f"bigvar.designs.formats.{module}"), name)
    if module == "zarr_group":
        return function(source, layer)
    if layer is not None:
        raise InputError("layer applies only to Zarr groups and AnnData")
    return function(source)
