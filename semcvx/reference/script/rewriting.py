"""Rewrite one function of a user's so that it stands in a script, and note what it reads."""

import ast
import sys
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

from semcvx.reference.script.literals import NotWritableError
from semcvx.reference.script.source import definition, surroundings

AVAILABLE = {"numpy", "cvxpy", *sys.stdlib_module_names} - {"__main__"}
ABSENT = ("semcvx", "scipy", "pandas")  # Their code is not copied either.
# What `Variables` has for the built-in terms alone.
INTERNAL = ("_layout", "_features", "_samples", "_owned", "_with", "_take")


def package_of(value: Any) -> str:
    """Return the top-level package that a module, a class or a function comes from."""
    module = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(module).partition(".")[0]


def needs(package: str) -> NotWritableError:
    """Return the error for code that uses another package."""
    return NotWritableError(f"it uses {package}. Write it in NumPy and CVXPY alone")


class Rewriter(ast.NodeTransformer):
    """A function without annotations and decorators, whose outside values have the script's names.

    Parameters
    ----------
    name_of : function
        From a value and the name that it has here, its name in the script.
    source_of : function
        From a value, its literal.
    method : bool
        Whether the first argument is the object itself.

    Attributes
    ----------
    own, others : set of str
        The attributes that it reads of its object, and of anything else.
    hands_on_self : bool
        Whether it passes its object to other code, which may then read any attribute.
    """

    def __init__(
        self,
        function: FunctionType,
        name_of: Callable[[Any, str], str],
        source_of: Callable[[Any], str],
        *,
        method: bool = False,
    ) -> None:
        self.function, self.name_of, self.source_of = function, name_of, source_of
        self.outside = surroundings(function)
        self.itself = function.__code__.co_varnames[0] if method else None
        self.own: set[str] = set()
        self.others: set[str] = set()
        self.hands_on_self = False

    def text(self, name: str) -> str:
        """Return the definition under this name: as it was typed, if nothing had to change."""
        if "__class__" in self.outside:
            raise NotWritableError("it calls super(). Write the inherited part out in the class")
        node, typed = definition(self.function)
        if isinstance(node, ast.Lambda):
            template: Any = ast.parse("def f(): pass").body[0]
            template.args, template.body = node.args, [ast.Return(node.body)]
            node = template
        assert isinstance(node, ast.FunctionDef)
        node.name, node.decorator_list, arguments = name, [], node.args
        # Defaults were worked out when the function was defined, so their values are written.
        arguments.defaults, arguments.kw_defaults = [], []
        self.visit(node)
        keywords = self.function.__kwdefaults__ or {}
        arguments.defaults = [self._tree(value) for value in self.function.__defaults__ or ()]
        arguments.kw_defaults = [
            self._tree(keywords[a.arg]) if a.arg in keywords else None for a in arguments.kwonlyargs
        ]
        rewritten = ast.unparse(node)
        with suppress(SyntaxError):
            if ast.unparse(ast.parse(typed)).split() == rewritten.split():
                return typed.rstrip()
        return rewritten

    def _tree(self, value: Any) -> ast.expr:
        return ast.parse(self.source_of(value), mode="eval").body

    def visit_Name(self, node: ast.Name) -> ast.AST:
        self.hands_on_self |= node.id == self.itself
        if node.id in self.outside:
            node.id = self.name_of(self.outside[node.id], node.id)
        return node

    def visit_arg(self, node: ast.arg) -> ast.AST:
        if node.arg in self.outside:  # It hides the outside value, and is renamed along with it.
            node.arg = self.name_of(self.outside[node.arg], node.arg)
        node.annotation = None
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if node.attr.startswith("__") and not node.attr.endswith("__"):
            # Python stores self.__x as _Class__x, and the copy may be in another class or in none.
            names = self.function.__code__.co_names
            node.attr = next((name for name in names if name.endswith(node.attr)), node.attr)
        holder = self._namespace(node.value)
        if holder is not None and package_of(holder) in AVAILABLE:
            self.visit(next(part for part in ast.walk(node) if isinstance(part, ast.Name)))
            return node
        if holder is not None and hasattr(holder, node.attr):
            # What it takes from a user's module or class is copied, and not the whole of that.
            if package_of(holder) in ABSENT:
                raise needs(package_of(holder))
            # The prefix keeps `scale = settings.scale` from becoming `scale = scale`.
            wanted = f"{holder.__name__.rpartition('.')[2]}_{node.attr}"
            return ast.Name(self.name_of(getattr(holder, node.attr), wanted), node.ctx)
        if isinstance(node.value, ast.Name) and node.value.id == self.itself:
            if isinstance(node.ctx, ast.Load):
                self.own.add(node.attr)
            return node
        if node.attr in INTERNAL:
            raise NotWritableError(f"it reads {node.attr}, which is private. Use the public names")
        self.others.add(node.attr)
        return self.generic_visit(node)

    def _namespace(self, node: ast.expr) -> Any:
        """Return the module or the class that a dotted name stands for, if it does."""
        value = self.outside.get(node.id) if isinstance(node, ast.Name) else None
        if isinstance(node, ast.Attribute):
            value = getattr(self._namespace(node.value), node.attr, None)
        return value if isinstance(value, ModuleType | type) else None

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(func=ast.Name("getattr" | "hasattr"), args=[_, ast.Constant(name), *_]):
                self.others.add(str(name))
            case ast.Call(func=ast.Name("getattr")):
                raise NotWritableError("it calls getattr with a computed name. Spell the name out")
        return self.generic_visit(node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        plain = ast.Assign([node.target], node.value) if node.value else ast.Pass()
        return self.generic_visit(ast.copy_location(plain, node))

    def visit_Import(self, node: ast.Import) -> ast.AST:
        for alias in node.names:
            if alias.name.partition(".")[0] not in AVAILABLE:
                raise needs(alias.name)
        return node

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST:
        if node.level or str(node.module).partition(".")[0] not in AVAILABLE:
            raise needs(node.module or "a relative import")
        return node

    def visit_Global(self, node: ast.Global | ast.Nonlocal) -> ast.AST:
        if isinstance(node, ast.Global) or self.outside.keys() & node.names:
            raise NotWritableError(f"it changes the outside variable {node.names[0]}. Remove that")
        return node

    visit_Nonlocal = visit_Global
