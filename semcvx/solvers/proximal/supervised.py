"""A composite problem as the driver sees it: something to start, judge and cut down."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csc_array

from semcvx._base.errors import SolverError
from semcvx._base.types import Array
from semcvx.solvers import certificate
from semcvx.solvers.certificate import Verdict
from semcvx.solvers.driver import Bounds, State
from semcvx.solvers.proximal.composite import Composite
from semcvx.solvers.proximal.splitting import shrink
from semcvx.terms.base import Constraint

SWEEPS = 300  # To share the gradient among several pieces without ADMM's multipliers.


@dataclass(frozen=True, eq=False, repr=False)
class Supervised(Composite):
    """A `Composite` that is also a `Batch`."""

    # Someone else's iterates are judged as they are, all targets at once, and never repaired.
    foreign: bool = False

    @property
    def separable(self) -> bool:
        return self._smooth.design.separable and not self.foreign

    @property
    def floor(self) -> Array:
        return 1e-10 * np.abs(self._smooth.value(self._smooth.Y, self.separable))

    def at(self, lam: float) -> Self:
        return replace(self, lam=lam)

    def select(self, targets: Array) -> Self:
        return replace(self, _smooth=self._smooth.select(targets))

    def start(self, W: csc_array | None) -> Array:
        allowed = self._smooth.allowed[: self._smooth.design.F.shape[1]]
        return self._smooth.settle(np.zeros(allowed.shape) if W is None else W.toarray() * allowed)

    def coefficients(self, w: Array) -> csc_array:
        return csc_array(self.feasible(w)[0][: self._smooth.design.F.shape[1]])

    def bounds(self, state: State) -> Bounds:
        return Bounds(*self.judge(state)[:2])

    def judge(self, state: State) -> Verdict:
        """Return the certificate of an iterate."""
        smooth, memory = self._smooth, state.memory
        if state.w.shape != smooth.allowed.shape:
            raise SolverError(
                f"The solver yielded an array of shape {state.w.shape}. It must keep the shape of "
                f"the w that it was given, {smooth.allowed.shape}."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            w, feasible = self.feasible(state.w)
            D, T = smooth.design.F.shape[1], w.shape[1]
            if "duals" in memory:
                step, duals, sweeps = 1 / memory["rho"], memory["duals"][:, :D].copy(), 1
            else:
                step, duals = np.full(T, 1 / self.lipschitz), np.zeros((len(self._pieces), D, T))
                sweeps = SWEEPS if self._obstacle else 1
            objective, excess, certified, stationarity = certificate.judge(
                smooth, self._pieces, w, step, duals, sweeps
            )
        excess = excess if feasible else np.full_like(excess, np.inf)
        if not self.separable:
            objective, excess = objective.sum(keepdims=True), excess.sum(keepdims=True)
        return Verdict(objective, excess, certified, stationarity)

    def feasible(self, w: Array) -> tuple[Array, bool]:
        """Return w moved into the constraints, with its zeros if that can be, and if it is in."""
        sets = [o for piece in self._pieces for o in piece if isinstance(o.term, Constraint)]
        allowed = self._smooth.allowed

        def inside(u: Array) -> bool:
            return all(np.abs(o.prox(u, 1.0) - u).max() <= 1e-10 * np.abs(u).max() for o in sets)

        if self.foreign:
            return w, not w[~allowed].any() and inside(w)
        for support in (allowed & (w != 0), allowed):
            u = w * support
            for _ in range(50):
                if inside(u):
                    return u, True
                u = shrink(sets, u, 1.0) * support
        return u, False
