"""Write the script from top to bottom. It follows `literal` in `formulation.py`, step by step."""

import numpy as np

from semcvx._base.identity import VERSION
from semcvx._base.types import Array
from semcvx.reference.script import terms
from semcvx.reference.script.copying import Copier
from semcvx.reference.script.kernels import write_roots
from semcvx.reference.script.literals import literal, rounded
from semcvx.reference.script.program import Program
from semcvx.reference.script.quantities import Quantities, places
from semcvx.statement.instance import Instance
from semcvx.terms import LeastSquares

TITLE = f"A convex structural equation model, written by semcvx {VERSION}. It prints the optimum."
SOLVE = """\
problem = cp.Problem(cp.Minimize(loss + lam * penalty), constraints)
problem.solve(solver=cp.CLARABEL)
print(problem.value)"""
SOLVE_IN_UNITS = """\
problem = cp.Problem(cp.Minimize(loss + lam * penalty / unit**2), constraints)
problem.solve(solver=cp.CLARABEL)
print(problem.value * unit**2)"""
UNITS = """\
# The solver's tolerances suit numbers near 1, so the unknowns and the residual are in this unit.
unit = {unit}
def in_units(shape):
    return unit * cp.Variable(shape)"""
LARGE = 1e3  # A kernel whose values are above this magnifies a solver's small errors in α.
LEADING = '''\
def leading(R, count):
    """Return the first eigenvectors of R R'{centred}. With all, an edge would interpolate."""
    return np.linalg.svd({root}, full_matrices=False)[0][:, :count]'''


def script(instance: Instance, lam: float) -> str:
    """Return a program that holds the data, states the problem in CVXPY, and prints its optimum.

    Raises
    ------
    InputError
        If the source of a user's term or kernel cannot be had, or needs more than NumPy and CVXPY.
    """
    program = _program(instance, lam, set())
    if program.copied:  # Only now is it known which names a user's code must keep clear of.
        program = _program(instance, lam, program.names())
    return program.text(TITLE)


def _program(instance: Instance, lam: float, taken: set[str]) -> Program:
    program = Program()
    copier = Copier(program, taken)
    values = _data(program, instance)
    program.write(f"lam = {float(lam)}\nM, N = Y.shape")
    program.paragraph()
    if unit := _unit(instance):
        program.write(UNITS.format(unit=unit))
        program.paragraph()
    with_alpha = write_roots(program, instance, values, copier)
    regressors = _edges(program, instance, with_alpha)
    _known_edges(program, instance, regressors)
    program.paragraph()
    _inputs(program, instance)
    _unpenalised(program, instance)
    names = Quantities(program, instance, values)
    if unit:
        program.body = [code.replace("cp.Variable((", "in_units((") for code in program.body]
        names["scaled_residual"] = "(Y - prediction) / unit"
    for write in (terms.write_constraints, terms.write_loss, terms.write_penalty):
        program.paragraph()
        write(names, copier)
    program.paragraph()
    program.write(SOLVE_IN_UNITS if unit else SOLVE)
    return program


def _unit(instance: Instance) -> float | None:
    """Return the size of Y as a power of ten, if that is far from 1 and the loss is a square."""
    Y = instance.centred(instance.Y)[instance.counted]
    power = round(np.log10(np.mean(Y**2) or 1) / 2)
    return 10.0**power if abs(power) > 1 and terms.author(instance.loss) is LeastSquares else None


def _data(program: Program, instance: Instance) -> str:
    """Hold the data. Return the name of the matrix whose columns the kernels act on.

    Samples of weight zero change nothing, and are left out.
    """
    layout, counted = instance.layout, instance.counted
    Y, X = instance.Y[counted], instance.X[:, counted]
    nodes = literal(list(layout.nodes), lambda name: repr(str(name)))
    program.data.append(f"nodes = {nodes}")
    standard = np.allclose(Y.mean(0), 0) and np.allclose(Y.std(0), 1)
    samples = "sample" if counted.all() else "sample of positive weight"
    comment = f"A row for each {samples} and a column for each node"
    program.hold("Y", Y, comment + (", standardised." if standard else "."))
    if len(X) == 1:
        program.hold("X", X[0], "The inputs. Column j acts on node j.")
    elif len(X):
        program.hold("X", X, "The inputs. Column j of each matrix acts on node j.")
    if instance.in_condition.shape[1] > 1:
        condition = instance.in_condition[counted].argmax(1)
        program.hold("condition", condition, "The condition of each sample.")
    if instance.covariates.size:
        program.hold("Z", instance.covariates[counted], "The covariates, which act on every node.")
    if instance.offset is not None:
        program.hold("offset", instance.offset[counted], "A known part of the prediction.")

    groups = np.flatnonzero((layout.kernel == 0) & (layout.condition == 0))
    U = np.column_stack([instance.columns[g].values[counted] for g in groups])
    if np.array_equal(U, Y):
        return "Y"
    comment = "The nodes as sources. As targets, in Y, they keep their own units."
    if layout.lag.any():
        lags = ", then at lag ".join(map(str, np.unique(layout.lag)))
        comment = f"The nodes as sources: all of them at lag {lags}."
    return program.hold("U", U, comment)


def _edges(program: Program, instance: Instance, with_alpha: Array) -> str:
    """Define the coefficients and start `prediction`. Return how a root {R} enters the fit."""
    layout, conditions = instance.layout, instance.in_condition.shape[1]
    plain = len(layout.views) == 1
    g, count = ("i", "N") if plain else ("g", "G")
    regressors = "H @ {R}" if _first_stage(program, instance) else "{R}"
    if conditions > 1:
        program.write(f"root = root * {conditions}", "Each condition has edges of its own.")
        program.write(f"acts = [condition[:, None] == c for c in range({conditions})]")
        size = len(layout.source) // conditions
        regressors = f"(acts[g // {size}] * ({regressors}))".replace("({R})", "{R}")
    if not plain:
        facets = {"lag": layout.lag, "kernel": layout.kernel, "condition": layout.condition}
        *first, last = ["source", *(name for name, codes in facets.items() if np.ptp(codes))]
        comment = f"A group for each {', '.join(first)} and {last}. Group g has the source g % N."
        program.write("G = len(root)", comment)

    edge, each = "the edge i -> j" if plain else "the edge from group g to j", f"in range({count})"
    gamma = "gamma = [cp.Variable((R.shape[1], N)) for R in root]"
    link = f"constraints = [gamma[{g}] == root[{g}].T @ alpha[{g}] for {g}"
    if not with_alpha.any():
        program.write(gamma, f"Column j of gamma[{g}] holds the coefficients of {edge}.")
        program.write("constraints = []")
    else:
        program.write(
            f"# Column j of alpha[{g}] is {edge}. With gamma = R' alpha, its function K alpha\n"
            "# is R gamma, and its norm ||K^(1/2) alpha|| is ||gamma||."
        )
        if not with_alpha.all():
            groups = places(with_alpha)
            program.write(f"alpha = {{g: cp.Variable((M, N)) for g in {groups}}}")
            program.write(f"{gamma}\n{link} in alpha]")
        else:
            program.write(f"alpha = [cp.Variable((M, N)) for {g} {each}]")
            program.write(f"{gamma}\n{link} {each}]")

    modest = all(np.mean(kernel(u, u)) < LARGE for kernel, u in instance.columns)
    unknown = "alpha" if with_alpha.all() and modest else "gamma"
    if (looping := layout.lag == 0).any():
        groups = each if looping.all() else f"in {places(looping)}"
        comment = "No self-loops." if looping.all() else "No self-loops at lag 0."
        own = "i" if plain else "g % N"
        zeros = f"[{unknown}[{g}][:, {own}] == 0 for {g} {groups}]"
        program.write(f"constraints += {zeros}  # {comment}")
    absent = layout.possible & ~instance.allowed
    absent[instance.known[:, 0], instance.known[:, 1]] = False
    if absent.any():
        comment = f"The edges that are ruled out, as ({'source' if plain else 'group'}, target)."
        program.hold("absent", [tuple(pair) for pair in np.argwhere(absent)], comment)
        program.write(f"constraints += [{unknown}[{g}][:, j] == 0 for {g}, j in absent]")
    fitted = f"{regressors.format(R=f'root[{g}]')} @ gamma[{g}]"
    program.write(f"prediction = sum({fitted} for {g} {each})")
    return regressors


def _first_stage(program: Program, instance: Instance) -> bool:
    """Define H, the projection on the instruments, if the model has any."""
    if (S := instance.first_stage) is None:
        return False
    parts = ["X" if len(instance.X) == 1 else "*X"] + (["Z"] if instance.covariates.size else [])
    comment = "The sources act only through what the instruments predict of them."
    name, code = ("X", "") if parts == ["X"] else ("V", f"V = np.hstack([{', '.join(parts)}])\n")
    # A column of S has the squared length s² / (s² + ridge), for a singular value s of V.
    V = np.hstack([*instance.X, instance.covariates])
    kept, squared = np.sum(S[:, -1] ** 2), np.sum((V.T @ S[:, -1]) ** 2)
    if kept > 1 - 1e-12:
        code += "H = {V} @ np.linalg.pinv({V}, 1e-10)"
    else:
        ridge = rounded(squared / kept * (1 / kept - 1))
        code += f"ridge = {ridge} * np.eye({V.shape[1]})\n"
        code += "H = {V} @ np.linalg.solve({V}.T @ {V} + ridge, {V}.T)"
    program.write(code.format(V=name), comment)
    program.paragraph()
    return True


def _known_edges(program: Program, instance: Instance, regressors: str) -> None:
    """Add the edges that have no penalty. They get variables of their own, which no term sees."""
    if not len(instance.known):
        return
    layout, known = instance.layout, []
    for g, j, rank in instance.known:
        constant = not np.ptp(instance.columns[g].values[instance.counted])
        known.append((g, j, None if layout.finite[g] or constant else rank))
    program.paragraph()
    entry, features = "g, j", "root[g]"
    if any(rank for *_, rank in known):
        centred = (", centred", "R - R.mean(0)") if instance.intercept else ("", "R")
        program.write(LEADING.format(centred=centred[0], root=centred[1]))
        program.paragraph()
        entry, features = "g, j, count", "leading(root[g], count)"
        if not all(rank for *_, rank in known):
            features += " if count else root[g]"
    source = "source" if len(layout.views) == 1 else "group"
    shape = f"{source}, target" + (", number of eigenvectors" if "count" in entry else "")
    held = known if "count" in entry else [(g, j) for g, j, _ in known]
    program.hold("known", held, f"The known edges, as ({shape}).")
    program.write(
        f"for {entry} in known:\n"
        f"    R = {features}\n"
        f"    prediction += {regressors.format(R='R')} @ cp.Variable((R.shape[1], 1)) "
        "@ np.eye(N)[[j]]\n"
        "    constraints += [gamma[g][:, j] == 0]",
        "A known edge has coefficients of its own in place of gamma, and so no penalty.",
    )


def _inputs(program: Program, instance: Instance) -> None:
    """Add X B, with a B for each input and condition."""
    if not instance.input_count:
        return
    idle = any(not X[rows].any(0).all() for X in instance.X for rows in instance.in_condition.T)
    others = "~np.eye(N, dtype=bool)"
    comment = "Each input acts on its own node alone: B is diagonal"
    if idle:
        others, comment = others + " | ~{X}.any(0)", comment + ", and 0 without an input"
    if instance.input_count == 1:
        program.write("B = cp.Variable((N, N))", comment + ".")
        program.write(f"constraints += [B[{others.format(X='X')}] == 0]\nprediction += X @ B")
        return
    inputs = "X"
    if instance.in_condition.shape[1] > 1:
        each = "X for rows in acts" if len(instance.X) == 1 else "x for rows in acts for x in X"
        program.write(f"inputs = [rows * {each}]")
        inputs = "inputs"
    program.write(f"B = [cp.Variable((N, N)) for x in {inputs}]", comment + ".")
    program.write(
        f"for x, B_k in zip({inputs}, B):\n"
        f"    constraints += [B_k[{others.format(X='x')}] == 0]\n"
        "    prediction += x @ B_k"
    )


def _unpenalised(program: Program, instance: Instance) -> None:
    """Add the intercept, the covariates and the offset."""
    if instance.intercept or instance.covariates.size:
        program.paragraph()
        program.write("# Each target also has coefficients that are not penalised.")
    if instance.intercept:
        conditions = instance.in_condition.shape[1]
        ones = "np.ones((M, 1))" if conditions == 1 else f"np.eye({conditions})[condition]"
        program.write(f"intercept = cp.Variable(({conditions}, N))")
        program.write(f"prediction += {ones} @ intercept")
    if instance.covariates.size:
        program.write("covariates = cp.Variable((Z.shape[1], N))\nprediction += Z @ covariates")
    if instance.offset is not None:
        program.write("prediction += offset")
