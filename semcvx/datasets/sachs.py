"""The protein signalling data of Sachs et al. (2005), downloaded once."""

import os
import re
from pathlib import Path

import pandas as pd

from semcvx._base.errors import InputError
from semcvx.datasets.dataset import Dataset

URL = (
    "https://raw.githubusercontent.com/cmu-phil/example-causal-datasets/"
    "a23adc349a23fc34d258193b45c60522ca6355b4/real/sachs/"
)
TABLE = "data/sachs.2005.continuous.txt"
GRAPH = "ground.truth/sachs.2005.ground.truth.graph.txt"
SHA256 = {
    TABLE: "a488589b0f021b2a261ff2c696a908c6823051b0d98693e0fa0e78bb12097063",
    GRAPH: "2406ec0f9cd34bcbcd33fb74282386232330a630dba68c0f2d01a0d985a652b9",
}
OBSERVATIONAL = 853


def fetch_sachs(
    *, observational: bool = True, cache: str | os.PathLike[str] | None = None, url: str = URL
) -> Dataset:
    """Download the levels of 11 signalling molecules in single cells, and their 20 edges.

    The measurements are by Sachs et al. (2005), from the CC0 copy in the repository
    ``cmu-phil/example-causal-datasets``. They are skewed, and there are no inputs. The files
    are checked against their SHA-256 and kept, so only the first call needs the network.

    Parameters
    ----------
    observational : bool
        Keep the 853 cells without intervention. If False, all 7,466.
    cache : path, optional
        The folder for the files. The default is ``semcvx`` in the user's cache folder.
    url : str
        The address of a mirror.

    Examples
    --------
    >>> from semcvx import datasets
    >>> datasets.fetch_sachs()  # doctest: +SKIP
    <Dataset: 853 samples x 11 nodes, 20 edges, no inputs>
    """
    import pooch

    folder = Path(pooch.os_cache("semcvx") if cache is None else cache).expanduser()
    store = pooch.create(folder, url.rstrip("/") + "/", registry=SHA256)
    try:
        table, graph = store.fetch(TABLE), store.fetch(GRAPH)
    except (OSError, ValueError) as error:
        raise InputError(
            f"The Sachs data could not be fetched from {url} into {folder}: {error}\nTry again, "
            f"pass another url= or cache=, or put {TABLE} and {GRAPH} in that folder."
        ) from error

    Y = pd.read_csv(table, sep="\t", nrows=OBSERVATIONAL if observational else None)
    truth = pd.DataFrame(False, Y.columns.rename("source"), Y.columns.rename("target"))
    for source, target in re.findall(r"(\w+) --> (\w+)", Path(graph).read_text("utf-8")):
        truth.loc[source, target] = True
    return Dataset(Y, None, truth)
