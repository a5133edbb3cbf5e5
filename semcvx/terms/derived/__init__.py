"""Give a term that has only its expression a prox, and a dual for the certificate.

`recognition` finds the terms that have a formula. For the rest, `conic` solves a conic problem in
only the quantity that the term reads. The reference uses none of this.
"""

from semcvx._base.identity import is_builtin
from semcvx.terms.base import Loss, Summand, has_methods
from semcvx.terms.derived.conic import ConicLoss, conic_term
from semcvx.terms.derived.recognition import recognise
from semcvx.terms.derived.view import view_of
from semcvx.terms.layout import Layout
from semcvx.terms.losses import LeftOut


def derive_loss(loss: Loss, layout: Layout) -> Loss:
    """Return the loss itself if it has a gradient or a prox, and else one with a conic prox."""
    ready = has_methods(loss) or (is_builtin(loss) and not isinstance(loss, LeftOut))
    return loss if ready else ConicLoss(view_of(loss, layout))


def derive(part: Summand, layout: Layout) -> list[Summand]:
    """Return terms that each have a prox, and that add up to this penalty or constraint."""
    if has_methods(part.term):
        return [part]
    view = view_of(part.term, layout.take(layout.scope(part.kernel)))
    found, rest = recognise(view)
    found += [] if rest is None else [Summand(conic_term(rest))]
    return [Summand(term, part.weight * weight, part.kernel) for term, weight, _ in found]
