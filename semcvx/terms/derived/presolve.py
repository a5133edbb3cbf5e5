"""Cut a conic problem down once some variables are known to be zero.

Most edges are absent, and a prox of the norms leaves them so. Without their variables the problem
falls apart into independent pieces, and only those that hold an edge that is present matter.
"""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array
from scipy.sparse.csgraph import connected_components

from semcvx._base.types import Array


class Part(NamedTuple):
    """The variables that are left, and the problem in them, as CVXPY hands it to a solver."""

    columns: Array
    P: csc_array
    A: csc_array
    b: Array
    dims: Any


def part_of(data: dict[str, Any], P: csc_array, zero: Array, wanted: Array) -> Part:
    """Return the part that decides the variables `wanted`, given that those in `zero` are zero."""
    A, b, dims = csr_array(data["A"]), data["b"], copy(data["dims"])
    if not len(zero) or dims.psd or getattr(dims, "pnd", None):
        return Part(np.arange(len(P.indptr) - 1), P, csc_array(A), b, dims)
    # CVXPY lists the cones in this order. An equation or an inequality is a cone of one row.
    kinds = [[1] * dims.zero, [1] * dims.nonneg, dims.soc, [3] * dims.exp, [3] * len(dims.p3d)]
    sizes = np.concatenate(kinds).astype(int)
    kind = np.arange(len(kinds)).repeat([len(each) for each in kinds])
    cone, left = np.arange(len(sizes)).repeat(sizes), np.ones(A.shape[1], dtype=bool)
    left[zero] = False

    rows, columns = (A * left).nonzero()
    uses = csr_array((np.ones(len(rows)), (cone[rows], columns)), (len(sizes), len(left)))
    graph = block_array(
        [[abs(P) * left * left[:, None], None], [uses, csr_array((len(sizes),) * 2)]]
    )
    graph.eliminate_zeros()
    _, piece = connected_components(graph, directed=False)
    variables, cones = np.split(np.isin(piece, piece[wanted]), [len(left)])

    # A row that is always zero adds nothing to a norm.
    empty = (np.bincount(rows, minlength=len(b)) == 0) & (b == 0)
    idle = empty & (kind[cone] == 2) & (np.diff(cone, prepend=-1) == 0)
    kept = cones[cone] & ~idle
    dims.zero, dims.nonneg, _, dims.exp, _ = np.bincount(kind[cones], minlength=5).tolist()
    dims.soc = np.bincount(cone[kept], minlength=len(sizes))[cones & (kind == 2)].tolist()
    dims.p3d = np.array(dims.p3d)[cones[kind == 4]].tolist()
    (columns,) = variables.nonzero()
    return Part(columns, P[columns][:, columns], csc_array(A[kept][:, columns]), b[kept], dims)
