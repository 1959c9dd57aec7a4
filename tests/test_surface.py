"""What public_surface.txt lists must stay: names may be added, but none may go or change.

`python -m tests.test_surface` adds the new ones to the file.
"""

import ast
import inspect
from dataclasses import fields, is_dataclass

import pytest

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
PINNED = ROOT / "tests/public_surface.txt"


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(
        inspect.Signature(
            [parameter.replace(annotation=parameter.empty) for parameter in parameters]
        )
    )


def members(kind):
    if kind is bigvar.Design:
        return DESIGN
    public = {name for name in vars(kind) if not name.startswith(("_", "set_"))}
    return sorted(public | {field.name for field in (fields(kind) if is_dataclass(kind) else ())})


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
        options = sorted(f"{field.name}={field.default}" for field in fields(entry))
        yield " ".join([f"method {name}:", *options])
    yield from (f"selector {name}" for name in SELECTORS)
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        yield f"bigvar {name} {' '.join(sorted(parser._option_string_actions))}"
    yield f"pipeline keys: {' '.join(keys(schema()))}"


def promises(line):
    """The things that a program could rely on, each of which a later release must keep."""
    if line.startswith(("method ", "bigvar ", "pipeline keys")):
        kind, name, *words = line.split()
        return {f"{kind} {name} {word}" for word in ["", *words]}
    name, bracket, rest = line.partition("(")
    if not bracket:
        return {line}
    arguments = ast.parse(f"def function({rest}: ...").body[0].args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
    parameters = [*zip(arguments.args, defaults, strict=True)]
    parameters += zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    return {
        name,
        *(f"{name} needs {parameter.arg}" for parameter, default in parameters if default is None),
        *(f"{name} has {parameter.arg}" for parameter, _ in parameters),
        *(
            f"{name} has {parameter.arg} at {place}"
            for place, parameter in enumerate(arguments.args)
        ),
        *(
            f"{name} has {parameter.arg}={ast.unparse(default)}"
            for parameter, default in parameters
            if default
        ),
        *([f"{name} takes options"] if arguments.kwarg else []),
    }


def broken(pinned, present):
    """An argument that was needed may gain a default."""
    before, now = (set().union(*map(promises, lines)) for lines in (pinned, present))
    needs = {promise for promise in before ^ now if " needs " in promise}
    functions = {promise.split()[0] for promise in before}
    return (before - now - needs) | {line for line in needs & now if line.split()[0] in functions}


def test_the_public_surface_keeps_what_is_pinned():
    assert broken(PINNED.read_text().splitlines(), surface()) == set()


@pytest.mark.parametrize(
    ("before", "after", "allowed"),
    [
        ("f(a, b=1, *, c=2)", "f(a, b=1, d=0, *, e=None, c=2)", True),
        ("f(a, b=1, *, c=2)", "f(a, b=1)", False),
        ("f(a, b=1, *, c=2)", "f(a, b=2, *, c=2)", False),
        ("f(a, b=1, *, c=2)", "f(a, d=0, b=1, *, c=2)", False),
        ("f(a, b=1, *, c=2)", "f(a, *, b=1, c=2)", False),
        ("f(a, b=1, *, c=2)", "f(a, b=1, *, c=2, d)", False),
        ("f(a, b)", "f(a, b=None)", True),
        ("f(a, *, b)", "f(a)", False),
        ("f(a, **options)", "f(a)", False),
        ("method m: a=1", "method m: a=1 b=2", True),
        ("method m: a=1", "method m: a=2", False),
        ("bigvar run --out", "bigvar run --output", False),
        ("Estimate.se", "Estimate.error", False),
    ],
)
def test_what_counts_as_a_break(before, after, allowed):
    assert (not broken([before], [after])) == allowed


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs/reference.md").read_text()
    assert [name for name in bigvar.__all__ if f"`{name}" not in reference] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {bigvar.__version__}\n" in (ROOT / "CITATION.cff").read_text()


if __name__ == "__main__":
    test_the_public_surface_keeps_what_is_pinned()
    PINNED.write_text("".join(f"{line}\n" for line in surface()))
