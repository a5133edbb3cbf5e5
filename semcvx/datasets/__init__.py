"""Seeded simulators and public data, each with its true network."""

from semcvx.datasets.dataset import Dataset
from semcvx.datasets.equations import forward
from semcvx.datasets.paper import kronecker
from semcvx.datasets.sachs import fetch_sachs
from semcvx.datasets.variants import for_variant

__all__ = ["Dataset", "fetch_sachs", "for_variant", "forward", "kronecker"]
