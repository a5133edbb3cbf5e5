"""Type aliases, and the checks of scalar arguments that every layer needs."""

import math
from numbers import Integral, Real
from typing import Any, TypeAlias

from numpy.typing import NDArray

from semcvx._base.errors import InputError

Array: TypeAlias = NDArray[Any]


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return `value` as a float, if it is finite and positive."""
    usable = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not usable or value < 0 or (value == 0 and not or_zero):
        kind = "zero or a positive number" if or_zero else "a positive number"
        shown = value if usable else repr(value)
        negative = " (a negative value)" if usable and value < 0 and or_zero else ""
        raise InputError(f"{name} must be {kind}, not {shown}{negative}.")
    return float(value)


def whole(name: str, value: Any, *, least: int = 1) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
