"""Files in and out: tables as people save them, networks for other programs, and saved fits."""

from semcvx.io.reading.data import read_data
from semcvx.io.reading.edge_lists import read_edges
from semcvx.io.reading.prior import read_prior
from semcvx.io.saving.archive import load, save
from semcvx.io.writing import write_edges

__all__ = ["load", "read_data", "read_edges", "read_prior", "save", "write_edges"]
