"""Names for the records that a journal may hold, which stay the same wherever a class lives."""

from collections.abc import Callable
from typing import TypeVar

Kind = TypeVar("Kind", bound=type)

KINDS: dict[str, type] = {}
TAGS: dict[type, str] = {}


def tagged(tag: str) -> Callable[[Kind], Kind]:
    """Let a dataclass be journalled. If its tag or its fields change, its work is done again."""

    def register(kind: Kind) -> Kind:
        if KINDS.get(tag, kind).__module__ != kind.__module__:
            raise ValueError(f"the tag {tag!r} is taken by {KINDS[tag]}")
        KINDS[tag], TAGS[kind] = kind, tag
        return kind

    return register
