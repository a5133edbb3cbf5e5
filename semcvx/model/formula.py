"""A model's formula, assembled from those of its parts. Each comes as a pair (text, LaTeX)."""

import re

from semcvx.kernels import Linear
from semcvx.kernels.base import named
from semcvx.model.declaration import Declaration, kernels_of
from semcvx.terms import Mixed
from semcvx.terms.base import summands

Pair = tuple[str, str]


def formula(model: Declaration, *, latex: bool) -> str:
    """Return the optimisation problem that the model states."""
    objective, where = _objective(model), [_residual(model), *_definitions(model)]
    if "W" in re.findall("[A-Za-z]+", objective[0].upper()):
        where.insert(1, _coefficients(model))
    if "P" in re.findall("[A-Za-z]+", objective[0]):
        where.insert(0, _join("P = Y - R", _words(", the prediction")))
    heads = ["minimise", "where", *[""] * (len(where) - 1), "subject to"]
    rows = zip(heads, [objective, *where, _constraints(model)], strict=True)
    if not latex:
        return "\n".join(f"{head:12}{text}" for head, (text, _) in rows)
    body = r" \\ ".join(rf"{head and _words(head)[1]}\quad & {math}" for head, (_, math) in rows)
    return rf"\begin{{aligned}} {body} \end{{aligned}}"


def _objective(model: Declaration) -> Pair:
    penalty = model.penalty._formula()
    if len(summands(model.penalty)) > 1:
        penalty = _join(("(", r"\Big("), penalty, (")", r"\Big)"))
    return _join(model.loss._formula(), (" + λ ", r" + \lambda\, "), penalty)


def _residual(model: Declaration) -> Pair:
    lagged, H = model.lags != (0,), "H " if model.instruments else ""
    marks = ("l" if lagged else "") + ("k" if len(kernels_of(model)) > 1 else "")
    up = (f"^{marks}", f"^{{{marks}}}") if marks else ""
    if _linear(model):
        edge = _join(("w_ij", "w_{ij}"), up, f" {H}y_i", "^l" if lagged else "")
    else:
        edge = _join(H, "K_i", up, (" α_ij", r" \alpha_{ij}"), up)
    plain, raw = model.inputs == Linear(), model.loss.raw_targets or isinstance(model.loss, Mixed)
    return _join(
        "r_j = y_j - ",
        (f"Σ_i{marks} ", rf"\sum_{{i{marks}}} "),
        edge,
        (" - b_jj x_j", " - b_{jj} x_j") if plain else (" - Φ(x_j) b_j", r" - \Phi(x_j) b_j"),
        " - c_j" if model.intercept else "",
        _words(f", on standardised {'sources' if raw else 'columns'}") if model.standardize else "",
    )


def _coefficients(model: Declaration) -> Pair:
    if all(kernel._explicit for _, kernel in kernels_of(model)):
        words = " multiplies " if _linear(model) else " multiplies the features of "
        meaning = _join(_words(words), "y_i")
    else:
        meaning = (" = K_i^½ α_ij", r" = K_i^{1/2} \alpha_{ij}")
    return _join(("W = [w_ij]", "W = [w_{ij}]"), _words(", and "), ("w_ij", "w_{ij}"), meaning)


def _definitions(model: Declaration) -> list[Pair]:
    lines = []
    for name, kernel in () if _linear(model) else kernels_of(model):
        index = (
            (f"_{name}", f"_{{{named(name, '')[1][:-2]}}}") if len(kernels_of(model)) > 1 else ""
        )
        lines.append(_join("k", index, "(u, v) = ", kernel._formula()))
    if model.lags != (0,):
        symbol, verb = ("y_i^l", "is") if _linear(model) else ("K_i^l", "is built on")
        meaning = _words(f" {verb} node i, l samples earlier, for l = ")
        lines.append(_join(symbol, meaning, ", ".join(map(str, model.lags))))
    if model.instruments:
        lines.append(("H = X (XᵀX + γI)⁻¹ Xᵀ", r"H = X (X^\top X + \gamma I)^{-1} X^\top"))
    if model.inputs != Linear():
        lines.append(_join(("Φ(u)ᵀΦ(v) = ", r"\Phi(u)^\top \Phi(v) = "), model.inputs._formula()))
    return lines


def _constraints(model: Declaration) -> Pair:
    loop = ("w_jj", "w_{jj}") if _linear(model) else ("α_jj", r"\alpha_{jj}")
    others = (_join((", ", r",\; "), constraint._formula()) for constraint in model.constraints)
    lag = "^0" if model.lags != (0,) else ""
    return _join(loop, lag, (" = 0, B", r" = 0,\; B"), _words(" diagonal"), *others)


def _linear(model: Declaration) -> bool:
    """Whether the model is linear, and its penalty can be read without α."""
    linear = all(kernel == Linear() for _, kernel in kernels_of(model))
    return linear and "α" not in model.penalty._formula()[0]


def _words(text: str) -> Pair:
    return text, rf"\text{{{text}}}"


def _join(*pieces: Pair | str) -> Pair:
    """Concatenate pairs, and strings that read the same in both forms."""
    pairs = [(piece, piece) if isinstance(piece, str) else piece for piece in pieces]
    return "".join(text for text, _ in pairs), "".join(math for _, math in pairs)
