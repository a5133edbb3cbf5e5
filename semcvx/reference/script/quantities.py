"""The quantities that terms are written in. A script defines each where it is first needed."""

import re

import numpy as np

from semcvx._base.types import Array
from semcvx.reference.script.program import Program
from semcvx.statement.instance import Instance

# Each name's comment and code. With a kernel's name after it, it holds that kernel's groups alone.
DEFINITIONS = {
    "norms": (
        "The strength of each edge, a row for each {group} and a column for each target.",
        "{name} = cp.vstack([cp.norm(w, axis=0) for w in {blocks}])",
    ),
    "W": ("All coefficients, with a column for each target.", "{name} = cp.vstack({blocks})"),
    "fitted": (
        "The function of each edge, on the samples.",
        "{name} = [{centred} @ w for R, w in zip({root}, {blocks})]",
    ),
    "edge": (
        "The coefficients of one edge, by the names of its nodes.",
        "def {name}(source, target):\n"
        "    i, j = nodes.index(source), nodes.index(target)\n"
        "    return cp.hstack([w[:, j] for w in {blocks}[i::N]])",
    ),
}
VARIABLE = """\
owned = {}
def variable(name, shape=(), **attributes):
    return owned.setdefault(name, cp.Variable(shape, name=name, **attributes))"""


class Quantities(dict[str, str]):
    """The script's code for each attribute of `Variables`, on the groups of one kernel or of all.

    Looking a name up writes its definition, so a script has only those that it uses.

    Parameters
    ----------
    sources : str
        The name of the matrix whose columns the kernels act on.
    """

    def __init__(self, program: Program, instance: Instance, sources: str) -> None:
        self.program, self.instance, self.sources = program, instance, sources
        self.layout, self.suffix, self.whole = instance.layout, "", self
        self._scopes: dict[str, Quantities] = {}
        self.update(blocks="gamma", root="root")

    def on(self, kernel: str | None) -> "Quantities":
        """Return the quantities of the groups of one kernel, or of all."""
        if kernel is None or len(self.layout.kernels) == 1:
            return self
        if kernel not in self._scopes:
            scope = self._scopes[kernel] = Quantities(self.program, self.instance, self.sources)
            scope.clear()
            scope.layout, scope.whole = self.layout.take(self.layout.scope(kernel)), self
            scope.suffix = suffix_of(self.layout.kernels, self.layout.kernels.index(kernel))
        return self._scopes[kernel]

    def __missing__(self, name: str) -> str:
        self[name] = self._define(name) if name in DEFINITIONS else self._code(name)
        return self[name]

    def _define(self, name: str) -> str:
        comment, code = DEFINITIONS[name]
        if name == "norms" and self.layout.linear:
            code = "{name} = cp.abs({W})"
        needed = {key: self[key] for key in re.findall(r"{(\w+)}", code) if key != "name"}
        group = "source" if len(self.layout.views) == 1 else "group"
        self.program.write(
            code.format(name=name + self.suffix, **needed), comment.format(group=group)
        )
        return name + self.suffix

    def _code(self, name: str) -> str:
        """Return the code of a quantity that is one expression, or the same for all kernels."""
        instance, layout, N = self.instance, self.layout, len(self.layout.nodes)
        views, inputs = len(layout.views), instance.input_count
        assert layout.samples is not None
        match name:
            case "blocks" | "root":
                whole, groups = self.whole[name], self.whole.layout.kernel == layout.kernel[0]
                part = whole + self.suffix
                self.program.write(f"{part} = [{whole}[g] for g in {places(groups)}]")
                return part
            case "Y" | "prediction":
                return name
            case "residual":
                return "Y - prediction"
            case "A":
                return self["W"]
            case "b" | "B" if not inputs:
                return f"cp.Constant(np.zeros({'N' if name == 'b' else '(N, N)'}))"
            case "b":
                return "cp.diag(B)" if inputs == 1 else "cp.vstack([cp.diag(B_k) for B_k in B])"
            case "B":
                return "B"
            case "centred":
                return "(R - R.mean(0))" if instance.intercept else "R"
            case "nodes":
                return "tuple(nodes)"
            case "targets":
                return "np.arange(N)"
            case "sources":
                return "np.arange(N)" if views == 1 else f"np.tile(np.arange(N), {views})"
            case "lags" | "conditions":
                codes = layout.lag if name == "lags" else layout.condition
                return f"np.repeat({codes[::N].tolist()}, N)"
            case "source_values":
                copies = views // len(np.unique(layout.lag))
                return self.sources if copies == 1 else f"np.tile({self.sources}, {copies})"
            case "square_norms" | "square_W":  # An N × N matrix for each lag, kernel and condition.
                matrix = self[name.removeprefix("square_")]
                squares = f"[{matrix}[g : g + N] for g in range(0, {views} * N, N)]"
                return f"[{matrix}]" if views == 1 else squares
            case "rows":
                if np.array_equal(rows := layout.samples.rows, np.arange(len(rows))):
                    return f"np.arange({len(rows)})"
                return self.program.hold("rows", rows, "The place of each sample in the table.")
            case "variable" if self.whole is not self:
                return self.whole[name]
            case "variable":
                self.program.write(VARIABLE, "Terms that ask for the same name share a variable.")
                return name
        raise KeyError(name)


def suffix_of(kernels: tuple[str, ...], k: int) -> str:
    """Return what follows a name that belongs to one kernel: its name, or else its number."""
    return f"_{kernels[k]}" if re.fullmatch("[A-Za-z][A-Za-z0-9_]*", kernels[k]) else f"_{k}"


def places(marked: Array) -> str:
    """Return the code of the places that are marked: a range if they are one."""
    found = np.flatnonzero(marked).tolist()
    consecutive = found[-1] - found[0] + 1 == len(found)
    return f"range({found[0]}, {found[-1] + 1})" if consecutive else str(found)
