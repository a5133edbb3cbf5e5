"""The phrases that the readers' errors and warnings share."""

import warnings
from collections.abc import Iterable

from semcvx._base.errors import DataWarning


def note(message: str) -> None:
    """Tell the user of a decision that was taken for them."""
    warnings.warn(message, DataWarning, stacklevel=2)


def listed(names: Iterable[object], most: int = 3) -> str:
    """Return the first few names, and how many more there are."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more
