"""Recognising what kind of design a Zarr store holds."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from bigvar.designs.design import Design
from bigvar.designs.formats.anndata import AnnDataDesign
from bigvar.designs.formats.memory import samples_come_second
from bigvar.designs.formats.store import StoreDesign
from bigvar.designs.formats.vcf_zarr import VcfZarrDesign
from bigvar.designs.formats.zarr_array import matrix_design, zarr_design
from bigvar.errors import InputError, some, unknown
from bigvar.files.location import Location
from bigvar.files.zarr_arrays import MARK, Stored, dimensions, labels
from bigvar.files.zarr_nodes import open_node
from bigvar.tables.from_anndata import is_anndata
from bigvar.tables.ids import SampleIds


def open_zarr(location: Location, layer: str | None = None) -> Design:
    return node_design(open_node(location), layer, location)


def node_design(
    node: Any, layer: str | None = None, source: Location | str = "the Zarr store"
) -> Design:
    if isinstance(source, str) and type(node.store) is zarr.storage.LocalStore:
        # Workers need an absolute path, and must be able to check that they see it.
        root = Path(node.store.root).absolute()
        node, source = zarr.open(root, path=node.path, mode="r"), Location.of(root / node.path)
    if not isinstance(node, zarr.Group):
        if layer is not None:
            raise InputError(f"{source} is a single array, so it has no layer {layer!r}")
        return zarr_design(node, source)
    if MARK in node.attrs and layer in (None, "X"):
        return StoreDesign(node, source)
    if is_anndata(node):
        return AnnDataDesign(node, source, layer)
    if layer in (None, "call_genotype") and "call_genotype" in node:
        return VcfZarrDesign(node, source)
    return _labelled(node, source, layer)


def _labelled(group: Any, source: Location | str, layer: str | None) -> Design:
    """A matrix in any other group, with the coordinates that xarray would give it."""
    name = layer or "X"
    if name not in group or not isinstance(group[name], zarr.Array):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about stray files in the store
            members = dict(group.members(max_depth=None))
        found = sorted(
            k for k, v in members.items() if getattr(v, "ndim", 0) == 2 and v.dtype.kind in "biuf"
        )
        if layer is not None:
            raise InputError(f"{source}: {unknown('layer', layer, found)}")
        if len(found) != 1:
            choice = f"; choose one as the layer: {some(found, 10)}" if found else ""
            raise InputError(f"{source} holds {len(found)} numeric matrices{choice}")
        [name] = found
    design, folder = matrix_design(group[name], source), name[: name.rfind("/") + 1]
    axes = dimensions(group[name]) or ["sample", "column"]
    rows, columns = (
        _coordinate(group, folder + axis, length, source)
        for axis, length in zip(axes, design.shape, strict=True)
    )
    design.samples, design.names = None if rows is None else SampleIds(rows), columns
    return design.transposed() if samples_come_second(axes) else design


def _coordinate(group: Any, axis: str, length: int, source: Location | str) -> list[str] | None:
    for name in (axis, *(axis.removesuffix("s") + end for end in ("_id", "_ids", "_name", "s"))):
        array = group.get(name)
        if isinstance(array, zarr.Array) and array.shape == (length,):
            values = Stored(array, source)[:]
            counts = values.dtype.kind in "iu" and np.array_equal(values, np.arange(length))
            return None if counts else labels(values)
    return None
