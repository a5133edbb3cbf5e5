"""Checks for other people's terms and solvers. They raise AssertionError, so they suit any test."""

from semcvx.testing.solver import check_solver
from semcvx.testing.suite import hard_problems
from semcvx.testing.term import check_term

__all__ = ["check_solver", "check_term", "hard_problems"]
