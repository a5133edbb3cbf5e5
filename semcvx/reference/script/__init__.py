"""The literal form as the text of a program that needs only NumPy and CVXPY."""

from semcvx.reference.script.writer import script

__all__ = ["script"]
