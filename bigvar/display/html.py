"""HTML from templates, with everything that is put into them escaped."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from bigvar.display.numbers import cells, number

_ROWS_SHOWN = 10
_NOTES_SHOWN = 20


def render(package: str, template: str, **values: Any) -> str:
    """A template of that package. It may import the tables of this one."""
    return str(_environment(package).get_template(template).render(**values))


def notebook_view(title: str, warnings: Sequence[str], **content: Any) -> str:
    return render("bigvar.display", "notebook.html", title=title, warnings=warnings, **content)


def table_view(
    title: str, warnings: Sequence[str], table: Mapping[str, Any], **content: Any
) -> str:
    """The first rows of a table given by column."""
    columns = (cells(name, np.asarray(table[name][:_ROWS_SHOWN]).tolist()) for name in table)
    rows = list(zip(*columns, strict=True))
    return notebook_view(title, warnings, header=list(table), rows=rows, **content)


def _shortened(notes: Sequence[str]) -> Sequence[str]:
    if (rest := len(notes) - _NOTES_SHOWN) <= 1:
        return notes
    return [*notes[:_NOTES_SHOWN], f"{rest:,} more are in the results' notes"]


@cache
def _environment(package: str) -> Any:
    from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("bigvar.display")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number, "percent": "{:z.0%}".format, "shortened": _shortened}
    return environment
