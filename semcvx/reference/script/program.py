"""The text of a script while it is being written: imports, data, a user's code, and the model."""

import ast
from collections.abc import Container
from itertools import count
from typing import Any

from semcvx.reference.script.literals import literal

LIBRARIES = ("import cvxpy as cp", "import numpy as np")


class Program:
    """The parts of a script, each a list of lines. They can be added to in any order."""

    def __init__(self) -> None:
        self.imports: set[str] = set()
        self.data: list[str] = []
        self.copied: list[str] = []
        self.body: list[str] = []
        self._held: dict[str, str] = {}

    def hold(self, name: str, value: Any, comment: str) -> str:
        """Put a value among the data. Return its name, which is numbered if it was taken."""
        text = literal(value)
        if self._held.get(name) != text:
            name = unused(name, self._held)
            self._held[name] = text
            self.data += [f"# {comment}", f"{name} = {text}"]
        return name

    def write(self, code: str, comment: str = "") -> None:
        """Add to the model, under a comment."""
        self.body += [f"# {comment}", code] if comment else [code]

    def paragraph(self) -> None:
        """Leave an empty line."""
        if self.body and self.body[-1]:
            self.body.append("")

    def names(self) -> set[str]:
        """Return the names that the data and the model define."""
        names = set(self._held)
        for node in ast.walk(ast.parse("\n".join(self.body))):
            if isinstance(node, ast.FunctionDef):
                names.add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                names.add(node.id)
        return names

    def text(self, title: str) -> str:
        """Return the whole script."""
        imports = [*LIBRARIES, *sorted(self.imports.difference(LIBRARIES))]
        parts = [[f'"""{title}"""', *imports], self.data, *([c] for c in self.copied), self.body]
        return "\n\n".join("\n".join(part) for part in parts) + "\n"


def unused(name: str, taken: Container[str]) -> str:
    """Return the name, with a number after it if it is taken."""
    numbered = (name if k == 1 else f"{name}_{k}" for k in count(1))
    return next(candidate for candidate in numbered if candidate not in taken)
