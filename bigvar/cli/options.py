"""The flags that carry a method's options."""

from argparse import BooleanOptionalAction, Namespace
from contextlib import suppress
from typing import Any

from bigvar._options import FLAGS


def number_or_name(text: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def add_options(group: Any) -> None:
    for name, (kinds, sentence) in FLAGS.items():
        flag, text = f"--{name.replace('_', '-')}", sentence.replace("%", "%%")
        if kinds == (bool,):
            group.add_argument(flag, help=text, action=BooleanOptionalAction)
        elif list in kinds:
            group.add_argument(flag, help=f"{text}; repeatable", action="append", metavar="NAME")
        elif len(kinds) == 1:
            metavar = {int: "N", str: "NAME"}.get(kinds[0], "VALUE")
            group.add_argument(flag, help=text, type=kinds[0], metavar=metavar)
        else:
            group.add_argument(flag, help=text, type=number_or_name, metavar="VALUE")


def given_options(arguments: Namespace) -> dict[str, Any]:
    return {k: v for k, v in vars(arguments).items() if k in FLAGS and v is not None}
