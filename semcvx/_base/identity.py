"""How this release, its classes and its functions are known, whichever file they are in."""

import sys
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
    kind = type(value)  # One from an example in a docstring claims our module, but is not in it.
    ours = kind.__module__.partition(".")[0] == "semcvx"
    return ours and getattr(sys.modules[kind.__module__], kind.__name__, None) is kind
