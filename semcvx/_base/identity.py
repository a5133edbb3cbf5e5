"""How this release, its classes and its functions are known, whichever file they are in."""

from collections.abc import Callable
from typing import Any, TypeVar

VERSION = "0.1.0"
Definition = TypeVar("Definition")
TAGS: dict[Any, str] = {}


def stored(tag: str) -> Callable[[Definition], Definition]:
    """Give a class or a function its name in checkpoints. Users' files hold it: never change it."""

    def register(definition: Definition) -> Definition:
        TAGS[definition] = tag
        return definition

    return register


def is_builtin(value: Any) -> bool:
    """Whether the class of a term or a kernel comes with semcvx. A user's subclass does not."""
    return type(value).__module__.partition(".")[0] == "semcvx"
