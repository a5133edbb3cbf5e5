"""The public names, arguments and flags. A released one stays, and a new one is deliberate.

surface.txt lists them, one on each line. Add the line when you add a name, and never remove one
that has been released.
"""

import inspect
from pathlib import Path

import semcvx as sc
from semcvx.cli import main

LISTED = set(Path(__file__).with_name("surface.txt").read_text("utf-8").splitlines())
MODULES = ["datasets", "io", "metrics", "plot", "solvers", "testing", "variants"]


def public_objects():
    yield "sc.SEMEstimator", sc.SEMEstimator
    for prefix, module in [("sc", sc), *((f"sc.{name}", getattr(sc, name)) for name in MODULES)]:
        yield from ((f"{prefix}.{name}", getattr(module, name)) for name in module.__all__)


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("semcvx")


def arguments(name, function):
    """Yield a line for each argument, with its place if positional, and its default if plain."""
    written = function.__init__ if inspect.isclass(function) else function
    if not inspect.isfunction(written) or (inspect.isclass(function) and not is_ours(function)):
        return
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if p.name != "self":
            yield f"{name}({p.name})" + (
                f" at {place}" if p.kind is p.POSITIONAL_OR_KEYWORD else ""
            )
        if p.default is not p.empty:
            plain = isinstance(p.default, bool | int | float | str | None)
            yield f"{name}({p.name}) = {repr(p.default) if plain else '...'}"


def surface():
    for name, thing in public_objects():
        yield name
        yield from arguments(name, thing)
        for base in filter(is_ours, thing.__mro__) if inspect.isclass(thing) else ():
            for member in {*vars(base), *inspect.get_annotations(base)}:
                if not member.startswith(("_", "set_")):  # scikit-learn adds set_*_request.
                    yield f"{name}.{member}"
                    method = getattr(thing, member, None)
                    yield from arguments(f"{name}.{member}", method) if is_ours(method) else ()
    for name, command in main.commands.items():
        yield f"semcvx {name}"
        yield from (f"semcvx {name} {flag}" for option in command.params for flag in option.opts)


def test_nothing_that_was_released_is_gone():
    assert not sorted(LISTED - set(surface()))


def test_nothing_becomes_public_unnoticed():
    assert not sorted(set(surface()) - LISTED)


def test_the_attributes_that_are_set_on_instances_stay():
    problem = sc.SEM(sc.Linear()).problem(sc.datasets.forward(3, 20).Y)
    fit = problem.solve(1.0)
    released = {
        problem: "model nodes samples",
        fit: "converged gap iterations lam nodes objective problem selection solver time",
    }
    for thing, names in released.items():
        assert [n for n in sorted(vars(thing)) if n[0] != "_" and n not in dir(type(thing))] == (
            names.split()
        )
