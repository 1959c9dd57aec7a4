"""The flags that carry a method's options."""

from argparse import BooleanOptionalAction, Namespace
from contextlib import suppress
from typing import Any


def number_or_name(text: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def add_options(group: Any) -> None:
    from bigvar.catalog import all_options

    for name, option in all_options().items():
        flag, text = f"--{name.replace('_', '-')}", option.help_with_default.replace("%", "%%")
        text = text.replace("a label a row", "a column of labels")
        if option.kinds == (bool,):
            group.add_argument(flag, help=text, action=BooleanOptionalAction)
        elif len(option.kinds) == 1:
            [kind] = option.kinds
            metavar = {int: "N", str: "NAME"}.get(kind, "VALUE")
            group.add_argument(flag, help=text, type=kind, metavar=metavar)
        else:
            group.add_argument(flag, help=text, type=number_or_name, metavar="VALUE")


def given_options(arguments: Namespace) -> dict[str, Any]:
    from bigvar.catalog import all_options

    values = {name: getattr(arguments, name) for name in all_options()}
    return {name: value for name, value in values.items() if value is not None}
