"""The phrases that the readers' errors and warnings share."""

import difflib
import warnings
from collections.abc import Iterable

from semcvx._base.errors import DataWarning


def note(message: str) -> None:
    """Tell the user of a decision that was taken for them."""
    warnings.warn(message, DataWarning, stacklevel=2)


def counted(count: int, noun: str) -> str:
    """Return "1 cell" or "3 cells"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[object], most: int = 3) -> str:
    """Return the first few names, and how many more there are."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def nearest(name: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" if one of the known names is close, and "" otherwise."""
    folded = {str(other).casefold(): str(other) for other in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""
