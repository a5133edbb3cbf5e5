"""One progress bar on standard error. It is off unless a command turns it on.

The outermost loop owns the bar, and the loops inside it write their counts after it.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

Item = TypeVar("Item")
DELAY, INTERVAL = 2.0, 0.5  # Seconds before a bar appears, and between redraws.


@dataclass
class _Display:
    bar: Any = None
    notes: list[str] = field(default_factory=list)  # One for each open loop, outermost first.


_display: ContextVar[_Display | None] = ContextVar("progress", default=None)


@contextmanager
def shown(enabled: bool = True) -> Iterator[None]:
    """Show a bar for any long work inside this block."""
    display = _Display() if enabled else None
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
        if display and display.bar is not None:  # A loop was left by an error.
            display.bar.close()


def track(items: Iterable[Item], total: int, label: str) -> Iterable[Item]:
    """Return the items, counting them if bars are on."""
    return items if _display.get() is None or total < 2 else _counted(items, total, label)


@contextmanager
def meter(label: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yield a function that takes the count so far, and optionally a remark."""
    if (display := _display.get()) is None:
        yield lambda done, remark="": None
        return
    depth, notes = len(display.notes), display.notes
    if not depth:
        from tqdm import tqdm

        display.bar = tqdm(
            desc=label, total=total, leave=False, delay=DELAY, mininterval=INTERVAL, miniters=0
        )
    bar = display.bar

    def report(done: int, remark: str = "") -> None:
        count = f"{label.lower()} {done}" + (f"/{total}" if total else "") if depth else ""
        notes[depth:] = [", ".join(filter(None, [count, remark]))]
        bar.set_postfix_str(", ".join(filter(None, notes)), refresh=False)
        bar.update(0 if depth else done - bar.n)

    report(0)
    try:
        yield report
    finally:
        del notes[depth:]
        if not depth:
            bar.close()


def _counted(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    with meter(label, total) as report:
        for done, item in enumerate(items, 1):
            yield item
            report(done)
