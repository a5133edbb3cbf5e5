"""Put into words how a solve ended."""

from typing import TYPE_CHECKING

from semcvx.solvers.path import STALLED

if TYPE_CHECKING:
    from semcvx.model.fit import Fit


def ending(fit: "Fit") -> str:
    """Return what happened, and what to change if that is not well."""
    remark, count = fit._solution.remark, fit.iterations
    gap = "no certificate" if fit.gap is None else f"gap {fit.gap:.1e}"
    if count:
        at = f"at lam = {fit.lam:.4g} after {count} iteration{'s' * (count > 1)}, with {gap}"
        good, bad = f"Solver {fit.solver} converged {at}", f"Solver {fit.solver} stopped {at}"
    else:  # The coefficients came whole, from outside or from a direct solve.
        at = f"at lam = {fit.lam:.4g}, with {gap}"
        good, bad = f"The coefficients are optimal {at}", f"The coefficients are not optimal {at}"
    if fit.converged:
        words = [f"{good}.", remark, _why_empty(fit)]
    else:
        who = "some targets " * (fit.gap is not None and fit.gap <= fit._tol)
        advice = "Raise max_iter, tol or lam, or try another solver." * (remark != STALLED)
        words = [f"{bad}, {who}short of tol = {fit._tol:g}.", remark, advice if count else ""]
    return " ".join(filter(None, words))


def _why_empty(fit: "Fit") -> str:
    if fit._solution.W.count_nonzero():
        return ""
    instance = fit.problem._instance
    empty = (
        "The network has only its known edges" if instance.known.size else "The network is empty"
    )
    if not instance.allowed.any():
        return f"{empty}: selection or the constraints leave no edge to fit."
    top = fit.problem.lam_max
    why = "is at or above" if fit.lam >= top else "is within the tolerance of"
    advice = "Lower lam to get edges." if top else "Nothing is left to explain."
    return f"{empty} because lam {why} lam_max = {top:.4g}. {advice}"
