"""What surrounds one job, wherever it runs: its data, its BLAS threads and its warnings."""

import hashlib
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import scipy.linalg  # noqa: F401  (SciPy's BLAS must be loaded before it can be limited.)
from threadpoolctl import ThreadpoolController

from semcvx._base.types import Array

LARGE = 4_000_000  # An array of so many bytes travels beside the pickle, and is not copied.

Caught = tuple[str, type[Warning], str, int]  # The arguments of `warnings.warn_explicit`.
Outcome = tuple[Any, list[Caught]]

in_job = ContextVar("in_job", default=False)
_caught: ContextVar[list[Caught] | None] = ContextVar("caught", default=None)


class Parcel:
    """What all jobs share. It is pickled once, into arrays that joblib puts in shared memory."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple:
        return _unpack, (self._parts,)

    def __sizeof__(self) -> int:
        return sum(part.nbytes for part in self._parts)

    @cached_property
    def _parts(self) -> list[Array]:
        import cloudpickle  # A term or a kernel may have been written in a notebook.

        large: list[memoryview] = []

        def inline(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes >= LARGE:
                large.append(buffer.raw())
            return buffer.raw().nbytes < LARGE

        stream = cloudpickle.dumps(self.value, protocol=5, buffer_callback=inline)
        return [np.frombuffer(part, np.uint8) for part in (stream, *large)]


def _unpack(buffers: list[Any]) -> Parcel:
    parts = [np.frombuffer(buffer, np.uint8) for buffer in buffers]
    # Bytes off a network can lie anywhere, and BLAS needs its numbers aligned.
    large = [part.copy() if part.ctypes.data % 16 else part for part in parts[1:]]
    parcel = Parcel(pickle.loads(parts[0].data, buffers=large))
    parcel._parts = [parts[0], *large]
    return parcel


@cache
def source_digest() -> str:
    """Return a hash of semcvx's modules. It tells releases apart where `__version__` does not."""
    root, modules = Path(__file__).parents[1], {}
    for file in root.rglob("*.py"):
        name = file.relative_to(root).with_suffix("").parts
        if all(map(str.isidentifier, name)):  # Not the copies that editors leave behind.
            modules[name] = file.read_bytes().splitlines()  # Line endings differ between systems.
    return hashlib.sha256(ascii(sorted(modules.items())).encode()).hexdigest()


def call(function: Callable[..., Any], shared: Any, job: tuple) -> Any:
    """Run one job."""
    token = in_job.set(True)
    try:
        with one_thread():
            return function(shared, *job)
    finally:
        in_job.reset(token)


def record(function: Callable[..., Any], parcel: Parcel, job: tuple) -> Outcome:
    """Run one job, and return its warnings with its result."""
    caught: list[Caught] = []
    token = _caught.set(caught)
    try:
        # Some BLAS libraries keep a limit for each thread, so this one sets its own as well.
        with one_thread(), _limit(), _divert_warnings():
            return call(function, parcel.value, job), list(dict.fromkeys(caught))
    finally:
        _caught.reset(token)


@contextmanager
def starting() -> Iterator[None]:
    """Hold Ctrl-C back, so that workers started now inherit that and print no tracebacks."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing.resource_tracker import ensure_running

    ensure_running()  # Starting it would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@cache
def serve(parent: int) -> None:
    """Leave Ctrl-C to the parent process, and do not outlive it if it is killed."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _process_wide(setting: Callable[[], AbstractContextManager]) -> Callable[[], Any]:
    """Share a setting among threads: the first to come makes it, and the last to go undoes it."""
    lock, made, users = threading.Lock(), ExitStack(), 0

    @contextmanager
    def held() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                made.enter_context(setting())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    made.close()

    return held


@_process_wide
def one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread: the matrices are small, and the rounding is then repeatable."""
    return _limit()


def _limit() -> AbstractContextManager[Any]:
    return _controller(len(sys.modules)).limit(limits=1, user_api="blas")


@_process_wide
@contextmanager
def _divert_warnings() -> Iterator[None]:
    """Hand every warning to the job that raised it. The caller's filters apply later."""
    show = warnings.showwarning

    def divert(message: Any, category: Any, filename: str, lineno: int, *rest: Any) -> None:
        if (caught := _caught.get()) is None:
            show(message, category, filename, lineno, *rest)
        else:
            caught.append((str(message), category, filename, lineno))

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = divert  # type: ignore[assignment]
        yield


@lru_cache(maxsize=1)
def _controller(modules: int) -> ThreadpoolController:
    """Find the BLAS libraries. That is slow, so it is repeated only after an import."""
    return ThreadpoolController()
