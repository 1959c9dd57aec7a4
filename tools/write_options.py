"""Writes what cannot be derived from the methods' declarations when bigvar runs.

Editors need the typed signature as source, help must not wait for numba, and the reference is a
page. `make options` writes all three, and a test fails if one is out of date.
"""

import json
import re
from collections.abc import Iterable
from pathlib import Path

from bigvar.catalog import METHODS, TERM_OPTIONS, all_options
from bigvar.estimators.options import Option, options_of

ROOT = Path(__file__).parents[1]
MODULE, REFERENCE = ROOT / "bigvar/_options.py", ROOT / "docs/reference.md"

_TABLE_HEAD = "| option | default | for | meaning |\n|---|---|---|---|\n"
_MOST_NAMED = 5
_OR_FUNCTION = "; in Python also [your own](methods.md#your-own-selector)"
_TEMPLATE = """\
\"""The methods' options, for type checkers and for the command line. Written by `make options`.\"""

# ruff: noqa: E501

from typing import Any, TypeAlias, TypedDict

Labels: TypeAlias = Any  # one a row, given like y; for `partition`, one a column
ByResponse: TypeAlias = Any  # a dict or a series of numbers, by the responses' names
Selecting: TypeAlias = Any  # a function f(X, y) that returns columns, or a scikit-learn selector


class FitOptions(TypedDict, total=False):
    \"""Those of every method but `folds`, which `prediction_error` keeps for itself.\"""

{of_fit}

class Options(FitOptions, total=False):
    \"""Those of every method. None stands for the default.\"""

{others}

# fmt: off
FLAGS: dict[str, tuple[tuple[type, ...], str]] = {{
{flags}}}
TERM_FLAGS = {terms}
"""


def module_text() -> str:
    options = all_options()

    def annotations(names: Iterable[str]) -> str:
        return "".join(f"    {name}: {_annotation(options[name])}\n" for name in names)

    return _TEMPLATE.format(
        of_fit=annotations(name for name in options if name != "folds"),
        others=annotations(["folds"]),
        flags="".join(_flag(name, option) for name, option in options.items()),
        terms=", ".join(map(json.dumps, TERM_OPTIONS)),
    )


def _annotation(option: Option) -> str:
    aliases: dict[type, str] = {dict: "ByResponse"}
    if option.labels or option.in_files:
        aliases[str] = "Labels"
    names = [aliases.get(kind, kind.__name__) for kind in option.kinds]
    names += ["Selecting"] * option.or_function
    return " | ".join([*(name for name in names if name != "list"), "None"])


def _flag(name: str, option: Option) -> str:
    kinds = ", ".join(kind.__name__ for kind in option.kinds)
    text = option.help.replace("a label a row", "a column of labels").replace(
        " a row;", " a row, as a column's name;"
    )
    if option.default:
        text += f" (default: {option.default})"
    return f'    "{name}": (({kinds},), {json.dumps(text)}),\n'


def reference_text() -> str:
    rows = "".join(_row(name, option) for name, option in all_options().items())
    table = re.escape(_TABLE_HEAD) + r"(\|.*\n)*"
    return re.sub(table, lambda _: _TABLE_HEAD + rows, REFERENCE.read_text())


def _row(name: str, option: Option) -> str:
    takers = [method for method, kind in METHODS.items() if name in options_of(kind)]
    penalised = [method for method, kind in METHODS.items() if "lam" in options_of(kind)]
    named = [f"`{method}`" for method in takers]
    if len(takers) == len(METHODS):
        named = ["all"]
    elif len(takers) > _MOST_NAMED and set(penalised) <= set(takers):
        named = [f"`{method}`" for method in takers if method not in penalised]
        named.append("the penalised methods")
    meaning = option.help + _OR_FUNCTION * option.or_function
    return f"| `{name}` | {option.default} | {', '.join(named)} | {meaning} |\n"


if __name__ == "__main__":
    MODULE.write_text(module_text())
    REFERENCE.write_text(reference_text())
