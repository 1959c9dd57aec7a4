"""The flags that carry a method's options."""

import math
from argparse import SUPPRESS, BooleanOptionalAction, Namespace
from collections.abc import Container, Iterable
from contextlib import suppress
from typing import Any

from bigvar._options import FLAGS
from bigvar.errors import InputError

_FILES = "kinship", "annotations"


def number_or_name(text: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def add_options(group: Any, names: Iterable[str] = FLAGS, unlisted: Container[str] = ()) -> None:
    form: dict[str, Any]
    for name in names:
        kinds, sentence = FLAGS[name]
        flag, text = f"--{name.replace('_', '-')}", sentence.replace("%", "%%")
        if kinds == (bool,):
            form = {"action": BooleanOptionalAction}
        elif kinds == (bool, str):
            form = {"nargs": "?", "const": True, "metavar": "FILE"}
        elif dict in kinds:
            text += "; NAME=P is for that response alone, and repeatable"
            form = {"action": "append", "metavar": "[NAME=]P"}
        elif list in kinds:
            text += "; repeatable"
            form = {"action": "append", "metavar": "NAME"}
        elif len(kinds) == 1:
            form = {"type": kinds[0], "metavar": {int: "N", str: "NAME"}.get(kinds[0], "VALUE")}
        else:
            form = {"type": number_or_name, "metavar": "VALUE"}
        if name in _FILES:
            form["metavar"] = "FILE"
        group.add_argument(flag, help=SUPPRESS if name in unlisted else text, **form)


def given_options(arguments: Namespace) -> dict[str, Any]:
    given = {k: v for k, v in vars(arguments).items() if k in FLAGS and v is not None}
    return {k: _by_response(k, v) if dict in FLAGS[k][0] else v for k, v in given.items()}


def _by_response(option: str, words: list[str]) -> float | dict[str, float]:
    """From P for all responses, or from NAME=P for each of some. A name may hold a = itself."""
    flag, by_name = f"--{option.replace('_', '-')}", dict[str, float]()
    is_named = "=" in words[0]
    for word in words:
        if ("=" in word) != is_named:
            raise InputError(f"give {flag} P for all responses or NAME=P for each, not both")
        name, _, text = word.rpartition("=")
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if math.isnan(value):
            raise InputError(f"{flag} takes a number such as 0.05, or NAME=0.05, not {word!r}")
        if is_named and by_name.get(name, value) != value:
            raise InputError(f"{flag} has two values for {name}; keep one")
        by_name[name] = value
    return by_name if is_named else by_name[""]
