"""What a kernel is, how kernels combine, and how a plain function becomes one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from semcvx._base.errors import InputError
from semcvx._base.types import Array, positive


class Kernel(ABC):
    """A positive semi-definite function k(u, v) of two numbers, which broadcasts.

    Kernels combine with ``+`` and with positive multiples. Wherever a kernel is expected, a plain
    function of u and v will do.

    Examples
    --------
    >>> import semcvx as sc
    >>> kernel = sc.Gaussian(sigma2=1.0) + 2 * sc.Linear()
    >>> float(kernel(1.0, 1.0))
    3.0
    """

    @abstractmethod
    def __call__(self, u: Any, v: Any) -> Array:
        """Return k(u, v), elementwise."""

    def __add__(self, other: "KernelLike") -> "Kernel":
        return KernelSum(self._summands() + as_kernel(other)._summands())

    def __radd__(self, other: "KernelLike | int") -> "Kernel":
        return self if other == 0 else as_kernel(other) + self

    def __mul__(self, factor: float) -> "Kernel":
        factor = positive("A kernel's multiplier", factor)
        return KernelSum(tuple((factor * c, kernel) for c, kernel in self._summands()))

    __rmul__ = __mul__

    @property
    def _explicit(self) -> bool:
        """Whether the coefficients of the features mean something, one by one."""
        return False

    def _features(self, u: Array) -> Array | None:
        """Return Φ with k(u, v) = Φ(u)ᵀΦ(v), or None if no finite Φ is known."""
        return None

    def _adapt(self, u: Array) -> "Kernel":
        """Fill in from the data whatever was left open, such as a bandwidth."""
        return self

    def _summands(self) -> tuple[tuple[float, "Kernel"], ...]:
        return ((1.0, self),)

    def _formula(self) -> tuple[str, str]:
        """Return k(u, v) as text and as LaTeX."""
        return named(type(self).__name__, "u, v")


KernelLike = Kernel | Callable[[Any, Any], Any]


@dataclass(frozen=True)
class KernelSum(Kernel):
    """Σ c k(u, v) over the pairs (c, k) of `summands`."""

    summands: tuple[tuple[float, Kernel], ...]

    def __call__(self, u: Any, v: Any) -> Array:
        return np.asarray(sum(c * kernel(u, v) for c, kernel in self.summands))

    def __repr__(self) -> str:
        return " + ".join(repr(k) if c == 1 else f"{c:g} * {k!r}" for c, k in self.summands)

    @property
    def _explicit(self) -> bool:
        return all(kernel._explicit for _, kernel in self.summands)

    def _features(self, u: Array) -> Array | None:
        found = [(c, kernel._features(u)) for c, kernel in self.summands]
        finite = [np.sqrt(c) * features for c, features in found if features is not None]
        return np.hstack(finite) if len(finite) == len(found) else None

    def _adapt(self, u: Array) -> Kernel:
        return KernelSum(tuple((c, kernel._adapt(u)) for c, kernel in self.summands))

    def _summands(self) -> tuple[tuple[float, Kernel], ...]:
        return self.summands

    def _formula(self) -> tuple[str, str]:
        text, latex = (
            " + ".join(
                kernel._formula()[form] if c == 1 else f"{c:g} ({kernel._formula()[form]})"
                for c, kernel in self.summands
            )
            for form in (0, 1)
        )
        return text, latex


@dataclass(frozen=True)
class FunctionKernel(Kernel):
    """A user's function. One that does not broadcast is called a pair of numbers at a time."""

    function: Callable[[Any, Any], Any]
    broadcasts: bool = True

    def __call__(self, u: Any, v: Any) -> Array:
        if self.broadcasts:
            return np.asarray(self.function(u, v), dtype=float)
        return np.vectorize(lambda a, b: np.asarray(self.function(a, b)).item(), [float])(u, v)

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def _adapt(self, u: Array) -> Kernel:
        a, b = np.resize(u, 3), np.resize(u[::-1], 2)
        try:
            shapes = self(a[:, None], b).shape, self(a, a).shape, self(a, b[0]).shape
        except (TypeError, ValueError, IndexError):
            return replace(self, broadcasts=False)
        return replace(self, broadcasts=shapes == ((3, 2), (3,), (3,)))

    def _formula(self) -> tuple[str, str]:
        return named(repr(self).strip("<>"), "u, v")


def as_kernel(kernel: Any) -> Kernel:
    """Return `kernel` as a `Kernel`, or say why it is not one."""
    if isinstance(kernel, Kernel):
        return kernel
    if isinstance(kernel, type):
        raise InputError(f"{kernel.__name__} is a class. Write {kernel.__name__}() for a kernel.")
    if not callable(kernel):
        raise InputError(f"{kernel!r} is not a kernel. Pass sc.Gaussian(), say, or a function.")
    return FunctionKernel(kernel)


def has_finite_rank(kernel: Kernel) -> bool:
    """Whether a finite list of features gives the kernel."""
    return kernel._features(np.ones(1)) is not None


def is_explicit(kernel: Kernel) -> bool:
    """Whether the coefficients of the kernel's features mean something, one by one."""
    return kernel._explicit


def named(name: str, arguments: str) -> tuple[str, str]:
    """Return the text and LaTeX of a function that is known only by its name."""
    plain = "".join(letter if letter.isalnum() else "-" for letter in name)
    return f"{name}({arguments})", rf"\text{{{plain}}}({arguments})"
