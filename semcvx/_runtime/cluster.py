"""Run jobs on a Dask cluster.

joblib's Dask backend names the cluster, but the jobs are submitted here: joblib would send the
factors to one worker only, and fail or hang if that worker were lost.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from semcvx._base.errors import InputError, SolverError
from semcvx._runtime.worker import Outcome, Parcel, record

PATIENCE = 10  # Seconds to wait for the scheduler.
ATTEMPTS = 3  # So many times in a row the factors may be lost before any job ends.


@contextmanager
def connect(address: str) -> Iterator[None]:
    """Send all jobs inside this block to the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A cluster needs Dask. Install the extra semcvx[dask], here and on the workers."
        ) from None
    from joblib import parallel_config

    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Pass the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786."
        ) from None
    with client, parallel_config(backend="dask", client=client):
        yield


def is_dask(backend: Any) -> bool:
    """Whether a joblib backend is Dask's, without importing it."""
    return type(backend).__name__ == "DaskDistributedBackend"


def spread(
    backend: Any, function: Callable[..., Any], parcel: Parcel, jobs: dict[int, tuple]
) -> Iterator[tuple[int, Outcome]]:
    """Yield the place and the outcome of each job as it ends.

    Dask repeats the jobs of a lost worker. If the last copy of the parcel went with it, all jobs
    are cancelled, and then the parcel is sent again.
    """
    from distributed import KilledWorker, as_completed

    client, left, fruitless = backend.client, dict(jobs), 0
    while left and fruitless < ATTEMPTS and client.status == "running":
        fruitless += 1
        _await_worker(backend)
        futures = {}
        try:
            (sent,) = client.scatter([parcel], broadcast=True, hash=False, direct=False)
            options = {**backend.submit_kwargs, "pure": False}
            for place, job in left.items():
                # In a parcel, a job's tuples and names cannot be taken for Dask's tasks and keys.
                futures[client.submit(_job, sent, Parcel((function, job)), **options)] = place
            for future in as_completed(futures, loop=client.loop):
                outcome, place, fruitless = future.result(), futures.pop(future), 0
                del left[place]
                yield place, outcome
        except KilledWorker as error:
            raise SolverError(
                f"A job ended every worker that tried it, perhaps for want of memory. Give each "
                f"worker more. Dask says: {error}"
            ) from None
        except CancelledError:
            continue
        finally:
            with suppress(Exception):  # The scheduler may be gone, which is reported below.
                client.cancel(list(futures))
    if left:
        raise SolverError(
            f"The cluster was lost, or kept losing its workers, with {len(left)} jobs to go. Check "
            "its logs, and keep a checkpoint so that finished work is not repeated."
        )


def _await_worker(backend: Any) -> None:
    try:
        backend.effective_n_jobs(-1)  # It also asks an adaptive cluster to start one.
    except TimeoutError:
        raise SolverError(
            f"The cluster has had no worker for {backend.wait_for_workers_timeout} seconds. Start "
            "some with `dask worker ADDRESS --nthreads 1`."
        ) from None


def _job(shared: Parcel, own: Parcel) -> Outcome:
    function, job = own.value
    return record(function, shared, job)
