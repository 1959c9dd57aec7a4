"""The public names are frozen: a line may be added to public_surface.txt, but none changed."""

import ast
import inspect
from dataclasses import fields, is_dataclass

import bigvar
import bigvar.sklearn
from bigvar import records
from bigvar.catalog import METHODS
from bigvar.cli import build_parser
from bigvar.pipeline.spec import schema
from bigvar.screening.selection import SELECTORS
from tests.samples import ROOT

DESIGN = ("shape", "sample_ids", "column_names", "warnings")
RECORDS = ("Certificate", "Component", "CvCurve", "ScoreProfile", "SizeCurve")
LAYERS = [
    "_options _tags _version arrays errors display files",
    "kernels text",
    "tables",
    "designs",
    "results records",
    "engine",
    "solvers",
    "screening inference",
    "estimators",
    "catalog",
    "api",
    "analyses simulate",
    "report sklearn",
    "pipeline",
    "cli __main__",
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([own.replace(annotation=own.empty) for own in parameters]))


def members(kind):
    if kind is bigvar.Design:
        return DESIGN
    own = {name for name in vars(kind) if not name.startswith(("_", "set_"))}
    return sorted(own | {field.name for field in (fields(kind) if is_dataclass(kind) else ())})


def keys(schema, prefix=""):
    for key, value in schema.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys(value, f"{prefix}{key}.")


def surface():
    public = {name: getattr(bigvar, name) for name in bigvar.__all__ if name != "__version__"}
    public |= {f"sklearn.{name}": getattr(bigvar.sklearn, name) for name in bigvar.sklearn.__all__}
    for name, value in (public | {name: getattr(records, name) for name in RECORDS}).items():
        called = inspect.isfunction(value) or name.startswith("sklearn")
        yield name + (signature(value) if called else "")
        for member in members(value) if inspect.isclass(value) else ():
            found = getattr(value, member, None)
            yield f"{name}.{member}" + (signature(found) if inspect.isfunction(found) else "")
    for name, entry in METHODS.items():
        options = sorted(field.name for field in fields(entry))
        yield " ".join([f"method {name}:", *options])
    yield from (f"selector {name}" for name in SELECTORS)
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        yield f"bigvar {name} {' '.join(sorted(parser._option_string_actions))}"
    yield f"pipeline keys: {' '.join(keys(schema()))}"


def test_the_public_surface_is_as_pinned():
    assert list(surface()) == (ROOT / "tests/public_surface.txt").read_text().splitlines()


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs/reference.md").read_text()
    assert [name for name in bigvar.__all__ if f"`{name}" not in reference] == []


def test_imports_point_one_way():
    layer = {name: number for number, names in enumerate(LAYERS) for name in names.split()}
    upward = []
    for path in (ROOT / "bigvar").rglob("*.py"):
        own = path.relative_to(ROOT / "bigvar").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if own != "__init__" else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bigvar."):
                other = node.module.split(".")[1]
                upward += [f"{path.name} imports {other}"] * (layer[other] > layer[own])
    assert upward == []
