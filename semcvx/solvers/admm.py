"""The alternating direction method of multipliers."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from semcvx._base.types import Array
from semcvx.solvers.driver import State
from semcvx.solvers.proximal.composite import Composite


def admm(problem: Composite, w: Array, **memory: Array) -> Iterator[State]:
    """Alternate a ridge regression with shrinking (the paper's Algorithm 1).

    Each of the K pieces g_k of the penalty has its own copy z_k of the coefficients x, and a
    multiplier v_k for x = z_k:

        x   ← argmin f(x) + ρ/2 Σ_k ‖x - z_k + v_k/ρ‖²      (inverts an M × M matrix)
        z_k ← prox_k(x + v_k/ρ, 1/ρ)
        v_k ← v_k + ρ (x - z_k)

    Each target has its own ρ. It is rebalanced ever more rarely, so that the method settles.

    Examples
    --------
    >>> import semcvx as sc
    >>> problem = sc.SEM(sc.Linear()).problem(sc.datasets.forward(4, 30).Y)
    >>> problem.solve(1.0, solver=admm).converged
    True
    """
    K, T = len(problem._pieces), w.shape[1]
    x, z = memory.get("x", w), memory.get("z", np.stack([w] * K))
    v = memory.get("duals", np.stack([-problem.gradient(w) * w.any(0) / K] * K))
    rho = memory.get("rho", np.full(T, problem.lam or problem.lipschitz / 1000))
    for age in count(int(memory.get("age", np.zeros(1))[0]) + 1):
        u, previous = v / rho, z
        x = problem._regress((z - u).mean(0), K * rho, near=x)
        z = np.stack([problem._shrink(k, x + u[k], 1 / rho) for k in range(K)])
        v = v + rho * (x - z)
        if age % (10 * 2 ** int(np.log(age / 100 + 1) / np.log(2))) == 0:
            rho = _rebalance(problem, rho, x, z, previous, v)
        w = z[0] * z.all(0)  # What any piece removes is absent.
        yield State(w, {"x": x, "z": z, "duals": v, "rho": rho, "age": np.full(T, age)})


def _rebalance(
    problem: Composite, rho: Array, x: Array, z: Array, previous: Array, v: Array
) -> Array:
    """Move ρ towards where the relative primal and dual residuals are equal."""

    def size(stack: Array) -> Array:
        return np.sqrt(sum(problem.inner(copy, copy) for copy in stack)) + 1e-150

    primal = size(x - z) / np.maximum(size(x[None]), size(z))
    dual = rho * size(z - previous) / size(v)
    factor = np.sqrt(primal / np.maximum(dual, 1e-150)).clip(0.2, 5)
    return (rho * factor).clip(1e-12 * problem.lipschitz, 1e3 * problem.lipschitz)
