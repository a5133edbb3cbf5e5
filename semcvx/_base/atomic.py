"""Write a file whole or not at all."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from semcvx._base.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a stream whose bytes take the place of `path` once the block ends without error."""
    with _draft(path) as (target, draft):
        with open(draft or target, "wb") as stream:
            yield stream
            if draft:
                stream.flush()
                os.fsync(stream.fileno())
        if draft:
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now what `replacing` would raise after the work is done. Nothing is left behind."""
    with _draft(path):
        pass


def same_file(first: str, second: str) -> bool:
    """Whether two paths name one file, or will once it is written. The file system decides."""
    one, other = (Path(os.path.realpath(path)) for path in (first, second))
    # Where the file system cannot tell, names that differ only in case count as the same.
    same_name = str(one).casefold() == str(other).casefold()
    if os.path.exists(first) and os.path.exists(second):
        # Some network drives give every file the inode number 0.
        return os.path.samefile(first, second) if os.stat(first).st_ino else same_name
    if os.path.exists(first) or os.path.exists(second):
        return False
    try:
        # Create the first name behind a random prefix, and look for the second behind it.
        with tempfile.NamedTemporaryFile(dir=one.parent, prefix=".", suffix=one.name) as probe:
            prefix = Path(probe.name).name.removesuffix(one.name)
            return os.path.exists(other.parent / (prefix + other.name))
    except OSError:
        return same_name


@contextmanager
def _draft(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path | None]]:
    """Yield the resolved path and a temporary file beside it, or None for a pipe or a device."""

    def refusal(reason: str) -> InputError:
        return InputError(f"{os.fspath(path)} cannot be written: {reason}. Choose another path.")

    target, draft = Path(os.path.realpath(path)), None
    try:
        if target.is_dir():
            raise refusal("it is a folder")
        if not target.parent.is_dir():
            raise refusal(f"the folder {Path(path).parent} does not exist")
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise refusal("it is read-only")
        if os.path.exists(path) and not os.path.isfile(path):
            target = Path(path)
        else:
            name = target.with_name(f".semcvx-{secrets.token_hex(6)}.tmp")
            name.touch(exist_ok=False)
            draft = name
        yield target, draft
    except BrokenPipeError:
        raise
    except OSError as error:
        raise refusal((error.strerror or str(error)).lower()) from None
    finally:
        if draft:
            draft.unlink(missing_ok=True)
