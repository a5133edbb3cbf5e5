"""Copy a user's term or kernel into a script, with only the code and the values that it reaches."""

import builtins
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from textwrap import indent
from types import FunctionType, MethodType, ModuleType
from typing import Any

from semcvx._base.errors import InputError
from semcvx.reference.script.literals import NotWritableError, literal, refuse
from semcvx.reference.script.program import Program, unused
from semcvx.reference.script.rewriting import ABSENT, AVAILABLE, Rewriter, needs, package_of

ALIASES = (("numpy", "np"), ("cvxpy", "cp"))  # Every script has these.


class Copier:
    """Writes users' classes, functions and constants, under names that are not `taken`."""

    def __init__(self, program: Program, taken: set[str]) -> None:
        self.program = program
        self._taken = {*taken, *vars(builtins), "np", "cp", "nodes", "SimpleNamespace"}
        # By name and id, each value that was copied and its new name. Holding it keeps its id.
        self._copies: dict[tuple[str, int], tuple[Any, str]] = {}
        self._reads: dict[str, set[str]] = {}  # The attributes that each copied function reads.
        self._mentioned: set[str] = set()

    def term(self, term: Any) -> tuple[str, set[str]]:
        """Copy a term. Return the name of its class, and the attributes that its code reads."""
        self._mentioned = set()
        with _explained(term._name):
            name = self._class(term, "expression")
        return name, self._mentioned

    def kernel(self, function: Any, label: str) -> str:
        """Copy a function of u and v, or an object that can be called. Return the code for it."""
        with _explained(f"The kernel {label}"):
            if package_of(type(function)) in AVAILABLE:
                return self._source(function)
            return f"{self._class(function, '__call__')}()"

    def _class(self, value: Any, entry: str) -> str:
        """Write a class with the method `entry` of an object, and the members that this reaches."""
        name = self._fresh(type(value).__name__)
        waiting, members, handed_on = {entry}, dict[str, str](), False
        while waiting:
            member = min(waiting)
            members[member], rewriter = self._member(value, member)
            if rewriter:
                waiting |= rewriter.own
                handed_on |= rewriter.hands_on_self
            if handed_on:
                waiting |= {read for read in self._mentioned if not read.startswith("__")}
            waiting -= members.keys()
        methods = [text for text in members.values() if text.startswith(("def ", "@"))]
        values = [text for text in members.values() if text and text not in methods]
        body = "\n\n".join(filter(None, ["\n".join(values), *methods]))
        self.program.copied.append(f"class {name}:\n" + indent(body, "    "))
        return name

    def _member(self, value: Any, name: str) -> tuple[str, Rewriter | None]:
        """Return a method or an attribute as it stands in a class, or "" if the object has none."""
        if not hasattr(value, name):  # The code sets it before it reads it.
            return "", None
        member = getattr(value, name)
        owner = member.__self__ if isinstance(member, MethodType) else None
        if owner is value or owner is type(value):
            rewriter = self._rewriter(member.__func__, method=True)
            text = rewriter.text(name)
            self._mentioned |= rewriter.others
            return text, rewriter
        text = self._source(member)
        return f"{name} = {f'staticmethod({text})' if callable(member) else text}", None

    def _rewriter(self, function: Any, *, method: bool = False) -> Rewriter:
        function = _without_cache(function)
        if not isinstance(function, FunctionType):
            refuse(function)
        if (package := package_of(function)) in ABSENT:
            raise needs(f"{function.__qualname__} of {package}")
        return Rewriter(function, self._name_of, self._source, method=method)

    def _source(self, value: Any) -> str:
        """Return an expression for a value."""
        return literal(value, self._code)

    def _code(self, value: Any) -> str:
        """Return an expression for a value that is no plain data."""
        if isinstance(value, partial):
            arguments = [self._source(item) for item in (value.func, *value.args)]
            arguments += [f"{key}={self._source(item)}" for key, item in value.keywords.items()]
            return f"{self._name_of(partial, 'partial')}({', '.join(arguments)})"
        if isinstance(value, MethodType) and not isinstance(value.__self__, type):
            return f"{self._class(value.__self__, value.__name__)}().{value.__name__}"
        if isinstance(value, ModuleType | type) and package_of(value) not in AVAILABLE:
            raise needs(value.__name__)
        if isinstance(_without_cache(value), FunctionType) or _import_of(value):
            return self._name_of(value, value.__name__.rpartition(".")[2])
        if callable(value) and package_of(value) in ABSENT:
            raise needs(package_of(value))
        return refuse(value)

    def _name_of(self, value: Any, wanted: str) -> str:
        """Return the script's name for a value from outside a function, and define it if new."""
        if isinstance(value, ModuleType) and (value.__name__, wanted) in ALIASES:
            return wanted
        if (key := (wanted, id(value))) in self._copies:
            name = self._copies[key][1]
            self._mentioned |= self._reads.get(name, set())
            return name
        name = self._fresh(wanted if wanted.isidentifier() else "function")
        self._copies[key] = value, name
        if statement := _import_of(value):
            same = statement.rpartition(" ")[2] == name
            self.program.imports.add(statement if same else f"{statement} as {name}")
        elif isinstance(_without_cache(value), FunctionType):
            before, self._mentioned = self._mentioned, set()
            rewriter = self._rewriter(value)
            self.program.copied.append(rewriter.text(name))
            self._reads[name] = self._mentioned | rewriter.others
            self._mentioned = before | self._reads[name]
        else:
            self.program.copied.append(f"{name} = {self._source(value)}")
        return name

    def _fresh(self, wanted: str) -> str:
        self._taken.add(name := unused(wanted, self._taken))
        return name


def _import_of(value: Any) -> str | None:
    """Return the statement that imports a value from NumPy, CVXPY or the standard library."""
    if isinstance(value, ModuleType):
        return f"import {value.__name__}" if package_of(value) in AVAILABLE else None
    if not callable(value) or not isinstance(name := getattr(value, "__name__", None), str):
        return None
    parts = str(getattr(value, "__module__", None) or "numpy").split(".")
    for end in range(1, len(parts) + 1 if parts[0] in AVAILABLE else 0):
        if getattr(sys.modules.get(module := ".".join(parts[:end])), name, None) is value:
            return f"from {module} import {name}"
    return None


def _without_cache(function: Any) -> Any:
    """Return the function behind `functools.cache`."""
    return inspect.unwrap(function, stop=lambda f: not hasattr(f, "cache_clear"))


@contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except NotWritableError as error:
        raise InputError(
            f"{what} cannot be written into a script, because {error}, or use to_cvxpy."
        ) from None
