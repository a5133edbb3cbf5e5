"""Write a file whole or not at all."""

import os
import secrets
import shutil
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


@contextmanager
def _draft(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path | None]]:
    """Yield the real file and an empty one beside it; None for a pipe or a device."""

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
