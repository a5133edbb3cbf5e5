"""Keep each finished job in a file, so that a run that was killed can go on."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from semcvx._runtime.checkpoint.fingerprint import fingerprint
from semcvx._runtime.checkpoint.store import Store
from semcvx._runtime.worker import Outcome, in_job

_store: ContextVar[Store | None] = ContextVar("checkpoint", default=None)


@contextmanager
def checkpoint(path: str | os.PathLike[str]) -> Iterator[None]:
    """Save the work in this block as it is done, and take what is already saved from the file.

    Each group of targets, fold and resample is saved when it ends. Run the same code again after
    a kill, with any `n_jobs`, and it gives the result of an unbroken run. The file is kept.
    A saved solution is certified afresh, and is computed again if an edit has made it stale.

    Raises
    ------
    InputError
        If the file cannot be written, or was made from other data or another model.

    Examples
    --------
    >>> import tempfile, semcvx as sc
    >>> problem = sc.SEM(sc.Gaussian()).problem(sc.datasets.forward(4, 30).Y)
    >>> with tempfile.TemporaryDirectory() as folder, sc.checkpoint(f"{folder}/run.checkpoint"):
    ...     fits = problem.path([2.0, 1.0])
    """
    with closing(Store(path)) as store:
        token = _store.set(store)
        try:
            yield
        finally:
            _store.reset(token)


@dataclass(frozen=True)
class Ledger:
    """The entries of one list of jobs. A key stands for all that its job's result depends on."""

    store: Store
    keys: list[str]
    nested: bool

    def recall(self) -> dict[int, Outcome]:
        """Return the outcomes that are in the file, by their place in the list."""
        found = enumerate(map(self.store.get, self.keys))
        return {place: outcome for place, outcome in found if outcome is not None}

    def keep(self, place: int, outcome: Outcome) -> None:
        """Save an outcome."""
        self.store.put(self.keys[place], outcome, nested=self.nested)


def ledger(
    subject: Any, function: Any, settings: list[Any], jobs: Sequence[tuple], *, checked: bool
) -> Ledger | None:
    """Return where the jobs of this function on this subject are kept, or None if they are not."""
    store, nested = _store.get(), in_job.get()
    if store is None or store.owner != os.getpid() or (nested and len(jobs) < 2):
        return None
    known_as = fingerprint(subject)
    if not nested:
        store.admit(known_as, lambda: fingerprint(getattr(subject, "former", subject)))
    behaviour = [] if checked else getattr(subject, "behaviour", [])
    common = fingerprint((known_as, (function, [*settings, *behaviour])))
    return Ledger(store, [fingerprint((common, job)) for job in jobs], nested)
