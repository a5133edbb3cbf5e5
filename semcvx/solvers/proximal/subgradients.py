"""Divide minus the gradient of the loss among the terms, as a subgradient of each.

At the optimum nothing is left over. A prox step of term k, from U to P, gives the subgradient
V_k = (U - P)/step at P, and with it the conjugate g_k*(V_k) = ⟨V_k, P⟩ - g_k(P) for nothing.
"""

from typing import NamedTuple

from semcvx._base.types import Array
from semcvx.solvers.proximal.splitting import Operand, Pieces, in_turn
from semcvx.solvers.shared.data_fit import inner


class Share(NamedTuple):
    """V is a subgradient of the operand at P."""

    operand: Operand
    V: Array
    P: Array

    def conjugate(self, apart: bool) -> Array:
        """Return g*(V): for each target if `apart`, or once for all."""
        return inner(self.V, self.P, apart) - self.operand.cost(self.P, apart)


def divide(
    pieces: Pieces, W: Array, G: Array, allowed: Array, step: Array, duals: Array, sweeps: int
) -> list[Share]:
    """Divide G among the terms, by block coordinate ascent on the prox of their sum at W + step G.

    `duals` holds each piece's total. It is the starting point and is updated in place. The shares
    are true subgradients after any number of sweeps; more sweeps only leave less over.
    """
    for _ in range(sweeps):
        shares = []
        for k, piece in enumerate(pieces):
            U = start = W + step * (duals[k] + allowed * (G - duals.sum(0)))
            for operand, P in zip(piece, in_turn(piece, start, step), strict=True):
                shares.append(Share(operand, (U - P) / step, P))
                U = P
            duals[k] = (start - U) / step
    return shares
