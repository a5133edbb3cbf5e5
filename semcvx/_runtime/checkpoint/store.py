"""The checkpoint file: an SQLite database, so that an entry is written whole or not at all.

It has two tables. `subjects` holds the fingerprint of each problem that was worked on.
`outcomes` holds each job's key, its result as `codec` writes it, and whether it is only a part of
a larger job. Version 2 differs from version 1 only in how `codec` names a record.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from zipfile import BadZipFile

from semcvx._base.errors import InputError
from semcvx._runtime.checkpoint import codec

APPLICATION, VERSION = int.from_bytes(b"scvx"), 2
SCHEMA = f"""
    BEGIN;
    PRAGMA application_id = {APPLICATION};
    PRAGMA user_version = {VERSION};
    CREATE TABLE subjects (fingerprint TEXT PRIMARY KEY);
    CREATE TABLE outcomes (key TEXT PRIMARY KEY, nested INTEGER, content BLOB);
    CREATE INDEX parts ON outcomes (nested);
    COMMIT;
"""
ANOTHER = "Delete it, or choose another path."


class Store:
    """An open checkpoint. It is made if it does not exist, and no other file is ever changed."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        import sqlite3

        self.name, self._matched = os.fspath(path), False
        self.owner = os.getpid()  # A forked worker must leave the file alone.
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise InputError(f"The checkpoint {self.name} is read-only. Choose another path.")
        fresh = not os.path.isfile(path) or not os.path.getsize(path)
        with self._reporting():
            self._database = sqlite3.connect(os.path.abspath(path))
        try:
            with self._reporting():
                # A kill during the very first write leaves a file that this read empties again.
                mark = self._column("PRAGMA application_id") + self._column("PRAGMA user_version")
                if fresh or not os.path.getsize(path):
                    self._database.executescript(SCHEMA)
                elif mark[0] != APPLICATION:
                    raise self._foreign()
                elif mark[1] > VERSION:
                    raise InputError(
                        f"The checkpoint {self.name} has format version {mark[1]}, and this semcvx "
                        f"reads up to {VERSION}. Upgrade semcvx, or choose another path."
                    )
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Let go of the file."""
        self._database.close()

    def admit(self, subject: str, former: Callable[[], str]) -> None:
        """Note a problem. The first one of a run must be known to the file, unless that is new.

        `former` gives the fingerprint that an earlier release would have known it by.
        """
        with self._reporting(), self._database:
            known = self._column("SELECT fingerprint FROM subjects")
            if known and subject not in known and not self._matched and former() not in known:
                raise InputError(
                    f"The checkpoint {self.name} was made from other data or another model (fit "
                    "and rank have different ones), or on a machine that rounds differently. "
                    f"{ANOTHER}"
                )
            self._matched = True
            self._database.execute("INSERT OR IGNORE INTO subjects VALUES (?)", [subject])

    def get(self, key: str) -> Any:
        """Return what was saved under this key, or None."""
        with self._reporting():
            found = self._column("SELECT content FROM outcomes WHERE key = ?", key)
        try:
            return codec.loads(found[0]) if found else None
        except (BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"The checkpoint {self.name} is damaged ({error}). {ANOTHER}"
            ) from None

    def put(self, key: str, value: Any, *, nested: bool) -> None:
        """Save a value. Once a job is whole, its parts are no longer needed."""
        row = key, nested, codec.dumps(value)
        with self._reporting(), self._database:
            if not nested:
                self._database.execute("DELETE FROM outcomes WHERE nested = 1")
            self._database.execute("INSERT OR REPLACE INTO outcomes VALUES (?, ?, ?)", row)
            self._database.execute(f"PRAGMA user_version = {VERSION}")

    def _column(self, query: str, *values: Any) -> list[Any]:
        return [row[0] for row in self._database.execute(query, values)]

    def _foreign(self) -> InputError:
        return InputError(f"{self.name} is not a semcvx checkpoint. Choose another path.")

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        import sqlite3

        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", None)
            if code == sqlite3.SQLITE_NOTADB:
                raise self._foreign() from None
            fault, remedy = (
                ("is damaged", ANOTHER)
                if code == sqlite3.SQLITE_CORRUPT
                else ("cannot be written", "Give a file in a writable folder with room to spare.")
            )
            raise InputError(f"The checkpoint {self.name} {fault} ({error}). {remedy}") from None
