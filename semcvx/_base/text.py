"""Text that can be printed wherever standard output goes."""

import sys

SPELLINGS = {"½": "(1/2)", "²": "^2", "⁻¹": "^-1", "ᵀ": "^T", "₁": "_1", "‖": "||", "≥": ">="}
SPELLINGS |= {"×": "x", "…": "...", "→": "->", "Σ": "sum", "Φ": "Phi", "α": "alpha", "γ": "gamma"}
SPELLINGS |= {"λ": "lam", "ω": "omega"}


def printable(text: str) -> str:
    """Return the text, spelt out if the encoding lacks its symbols, as Windows' cp1252 does."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if text.encode(encoding, "ignore").decode(encoding) != text:
        for symbol, spelling in SPELLINGS.items():
            text = text.replace(symbol, spelling)
    return text.encode(encoding, "backslashreplace").decode(encoding)
