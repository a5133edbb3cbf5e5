"""Terms as users write them. Each comes with its expression alone, and with more."""

import cvxpy as cp
import numpy as np

import semcvx as sc


class Norms(sc.Penalty):
    """The group lasso."""

    def expression(self, v):
        return cp.sum(v.norms)


class NormsWithProx(Norms):
    separable = True

    def prox(self, w, step):
        return w.with_norms(np.maximum(w.norms - step, 0))

    def value(self, w):
        return w.norms.sum(0)


class Hubs(sc.Penalty):
    def expression(self, v):
        return sum(cp.norm(block, "fro") for block in v.blocks)


class HubsWithProx(Hubs):
    def prox(self, w, step):
        outgoing = np.linalg.norm(w.norms, axis=1, keepdims=True)
        return w.with_norms(w.norms * (1 - step / np.maximum(outgoing, step)))


class HubsWithDual(HubsWithProx):
    def dual_norm(self, w):
        return np.linalg.norm(w.norms, axis=1).max()


class Lopsided(sc.Penalty):
    """A positive coefficient costs three times as much as a negative one."""

    def expression(self, v):
        return cp.sum(3 * cp.pos(v.A) + cp.neg(v.A))


class LopsidedWithProx(Lopsided):
    def prox(self, w, step):
        return w.A - w.A.clip(-step, 3 * step)


class Positive(sc.Constraint):
    def expression(self, v):
        return v.A >= 0


class PositiveWithProx(Positive):
    def prox(self, w, step):
        return np.maximum(w.A, 0)


class Cap(sc.Constraint):
    def expression(self, v):
        return v.norms <= 0.5


class CapWithProx(Cap):
    def prox(self, w, step):
        return w.with_norms(np.minimum(w.norms, 0.5))


class Quantile(sc.Loss):
    def __init__(self, level):
        self.level = level

    def expression(self, v):
        return cp.sum(cp.maximum(self.level * v.residual, (self.level - 1) * v.residual))


class Expectile(sc.Loss):
    """Falling short costs three times as much as overshooting."""

    def expression(self, v):
        return cp.sum_squares(v.residual) / 2 + cp.sum_squares(cp.pos(v.residual))


class ExpectileWithGradient(Expectile):
    def gradient(self, R):
        return np.where(R > 0, 3 * R, R)


class ExpectileWithConjugate(ExpectileWithGradient):
    curvature = 3.0

    def conjugate(self, theta):
        return np.sum(np.where(theta > 0, theta**2 / 6, theta**2 / 2))
