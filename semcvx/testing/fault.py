"""How a check finds fault with someone's code."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


class Fault(Exception):
    """A broken condition. The public checks add where it happened, and raise AssertionError."""


@contextmanager
def running(what: str, hint: str = "") -> Iterator[None]:
    """Turn whatever the code under test raises into a fault, and keep its traceback."""
    try:
        with np.errstate(all="ignore"):  # What matters is whether NaN reaches the result.
            yield
    except Fault:
        raise
    except Exception as error:
        said = str(error).rstrip(".")
        raise Fault(f"{what} raised {type(error).__name__}: {said}. {hint}".strip()) from error
