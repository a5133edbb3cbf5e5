"""The estimator in raw CVXPY, from its formula. It shares no code with the package."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np


def standardised(table):
    values = np.asarray(table, dtype=float)
    return (values - values.mean(0)) / values.std(0)


def line(u):
    return u[:, None]


def bumps(u):
    """A root of the Gaussian kernel's matrix."""
    values, vectors = np.linalg.eigh(np.exp(-(np.subtract.outer(u, u) ** 2) / 2))
    kept = values > 1e-13 * len(u)
    return vectors[:, kept] * np.sqrt(values[kept])


def unknowns(Y, X=None, Z=None, root=line):
    """Return the prediction, the norms, the blocks and the constraints of the plain model."""
    M, N = Y.shape
    roots = [root(u) for u in standardised(Y).T]
    blocks = [cp.Variable((R.shape[1], N)) for R in roots]
    Z = np.ones((M, 1)) if Z is None else np.column_stack([np.ones(M), Z])
    prediction = Z @ cp.Variable((Z.shape[1], N))
    prediction += sum(R @ w for R, w in zip(roots, blocks, strict=True))
    if X is not None:
        prediction += standardised(X) @ cp.diag(cp.Variable(N))
    return SimpleNamespace(
        prediction=prediction,
        residual=standardised(Y) - prediction,
        norms=cp.vstack([cp.norm(w, axis=0) for w in blocks]),
        roots=roots,
        blocks=blocks,
        A=cp.vstack(blocks),
        loops=[w[:, i] == 0 for i, w in enumerate(blocks)],
    )


def least(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver="CLARABEL")
    assert problem.status == cp.OPTIMAL
    return problem.value
