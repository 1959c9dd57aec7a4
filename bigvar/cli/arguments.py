"""The arguments that several commands share."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bigvar.designs.design import Design
    from bigvar.tables.roles import Roles

_DESIGN_OPTIONS: dict[str, dict[str, Any]] = {
    "layer": {"metavar": "NAME", "help": "an AnnData layer, or the array in a Zarr group"},
    "features_in_rows": {
        "action": BooleanOptionalAction,
        "help": "the samples are the columns (default: seen from the ids)",
    },
    "keep_samples": {"metavar": "FILE", "help": "use only these samples, one id a line"},
    "remove_samples": {"metavar": "FILE", "help": "leave these samples out"},
    "keep_columns": {"metavar": "FILE", "help": "use only these columns, one name a line"},
    "remove_columns": {"metavar": "FILE", "help": "leave these columns out"},
    "min_maf": {"type": float, "metavar": "F", "help": "least minor allele frequency"},
    "max_missing": {"type": float, "metavar": "F", "help": "largest share of missing entries"},
}


def add_design(parser: ArgumentParser, metavar: str = "X") -> None:
    parser.add_argument(
        "x",
        nargs="+",
        metavar=metavar,
        help="the design: Zarr, .bed, .pgen, .npy, Parquet or a table; several files side by side",
    )
    group = parser.add_argument_group("reading the design")
    for name, settings in _DESIGN_OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)


def add_data(parser: ArgumentParser) -> None:
    add_design(parser)
    parser.add_argument("y", metavar="Y", help="a table with one row a sample, or an AnnData store")
    add = parser.add_argument_group("columns of the tables").add_argument
    repeated: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME"}
    add("--response", help="a column of Y; repeatable (default: every numeric one)", **repeated)
    add("--covariate", help="a column of Y or of --covariates; repeatable", **repeated)
    add("--covariates", metavar="FILE", help="a table of covariates (default: all its columns)")


def add_common(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    add_quiet(parser)


def add_cluster(parser: ArgumentParser) -> None:
    text = "a scheduler's address or file, or a .toml configuration (default: threads here)"
    parser.add_argument("--cluster", metavar="WHERE", help=text)


def connected(arguments: Namespace) -> AbstractContextManager[Any]:
    if arguments.cluster is None:
        return nullcontext()
    from bigvar.engine.clusters.connecting import connect

    return connect(arguments.cluster)


def add_quiet(parser: ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="show no progress or notes")


def design_options(arguments: Namespace) -> dict[str, Any]:
    return {k: v for k, v in vars(arguments).items() if k in _DESIGN_OPTIONS and v is not None}


def design_of(arguments: Namespace) -> "Design":
    from bigvar.api.opening import open_design

    return open_design(arguments.x, progress=not arguments.quiet, **design_options(arguments))


def open_data(arguments: Namespace, options: Mapping[str, Any]) -> tuple["Design", "Roles"]:
    from bigvar.catalog import named_columns
    from bigvar.tables.roles import assign_roles

    design = design_of(arguments)
    tables = arguments.y, arguments.response, arguments.covariates, arguments.covariate
    return design, assign_roles(design.samples, *tables, named_columns(options))
