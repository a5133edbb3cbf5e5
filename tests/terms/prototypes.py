"""Six variants as a reader of the manual writes them. `--model` loads this file too."""

import cvxpy as cp
import numpy as np

import semcvx as sc


class Concomitant(sc.Loss):
    def expression(self, v):
        M, N = v.residual.shape
        s = v.variable("sigma", N, nonneg=True)
        return sum(cp.quad_over_lin(v.residual[:, j], s[j]) + M * s[j] for j in range(N)) / 2


class Outliers(sc.Loss):
    def expression(self, v):
        O = v.variable("O", v.residual.shape)
        return cp.sum_squares(v.Y - v.prediction - O) / 2 + 0.5 * cp.sum(cp.abs(O))


class Gamma(sc.Loss):
    raw_targets = True

    def expression(self, v):
        return cp.sum(v.prediction + cp.multiply(v.Y, cp.exp(-v.prediction)))

    def inverse_link(self, prediction):
        return np.exp(prediction)


class Slope(sc.Penalty):
    def expression(self, v):
        return cp.dotsort(v.norms, np.linspace(1.5, 0.5, v.norms.size))


class Stable(sc.Constraint):
    def expression(self, v):
        return cp.sigma_max(v.A) <= 0.5


class TotalVariation(sc.Penalty):
    def expression(self, v):
        N = len(v.nodes)
        return cp.sum(cp.abs(v.A[N:] - v.A[:-N]))


concomitant = sc.SEM(sc.Linear(), loss=Concomitant())
outliers = sc.SEM(sc.Linear(), loss=Outliers())
gamma = sc.SEM(sc.Linear(), loss=Gamma())
slope = sc.SEM(sc.Linear(), penalty=Slope())
stable = sc.SEM(sc.Linear(), constraints=[Stable()])
windows = sc.SEM(sc.Linear(), penalty=sc.GroupLasso() + TotalVariation())
