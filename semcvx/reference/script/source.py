"""Find the definition of a user's function, and the values from outside that it names."""

import ast
import dis
import linecache
import warnings
from collections.abc import Iterator
from contextlib import suppress
from textwrap import dedent
from types import CodeType, FunctionType
from typing import Any

from semcvx.reference.script.literals import NotWritableError

Definition = ast.FunctionDef | ast.Lambda


def definition(function: FunctionType) -> tuple[Definition, str]:
    """Return a function's syntax tree, and its text with the comments."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    lines = linecache.getlines(code.co_filename, function.__globals__)
    if not lines:
        raise NotWritableError(
            f"the source of {code.co_name} cannot be found, as when it was typed at a prompt. Put "
            "it in a file"
        )
    with suppress(SyntaxError), warnings.catch_warnings(action="ignore"):
        tree = ast.parse("".join(lines))
        nodes = [n for n in ast.walk(tree) if isinstance(n, Definition) and _defines(n, code)]
        if nodes and _is_current(code, tree, nodes[-1]):  # Of nested lambdas, the innermost.
            return nodes[-1], dedent("".join(lines[nodes[-1].lineno - 1 : nodes[-1].end_lineno]))
    raise NotWritableError(
        f"the file of {code.co_name} has changed since it was imported. Import it again"
    )


def surroundings(function: FunctionType) -> dict[str, Any]:
    """Return the variables of its module, and of enclosing functions, that a function reads."""
    found = {
        step.argval: function.__globals__[step.argval]
        for code in _nested(function.__code__)
        for step in dis.get_instructions(code)
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The cell is still empty.
            found[name] = cell.cell_contents
    return found


def _defines(node: Definition, code: CodeType) -> bool:
    if isinstance(node, ast.FunctionDef):
        first = (node.decorator_list[0] if node.decorator_list else node).lineno
        return (node.name, first) == (code.co_name, code.co_firstlineno)
    if (code.co_name, code.co_firstlineno) != ("<lambda>", node.lineno):
        return False
    # A line may hold several lambdas. The right one's body contains all the instructions.
    body: Any = node.body
    start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    return all(
        start <= (line, column) and (last, stop) <= end
        for step in dis.get_instructions(code)
        if step.positions and step.opname != "RETURN_VALUE"
        for line, last, column, stop in [step.positions]
        if stop
    )


def _is_current(code: CodeType, tree: ast.Module, node: Definition) -> bool:
    """Whether the file still gives the names and numbers of the code that is running."""
    if any(isinstance(part, ast.Assert) for part in ast.walk(node)):
        return True  # Python -O and pytest compile these in their own ways.
    flags = ast.PyCF_ALLOW_TOP_LEVEL_AWAIT  # As in a notebook.
    compiled = compile(tree, code.co_filename, "exec", flags, dont_inherit=True)
    return any(_content(other) == _content(code) for other in _nested(compiled))


def _content(code: CodeType) -> list[Any]:
    parts = list(_nested(code))
    numbers = [repr(c) for part in parts for c in part.co_consts if isinstance(c, int | float)]
    return [code.co_firstlineno, numbers, [part.co_names for part in parts]]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
