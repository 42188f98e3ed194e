"""Run jobs on dask.distributed: on a lab's scheduler, or on a cluster made for the occasion."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

from stages.errors import InputError, StreamerError
from streamer.batch.job import Job, Outcome, run_job
from streamer.extras import import_extra

_CONNECT_TIMEOUT_S = 10
_LOOPBACK = "127.0.0.1"


def import_distributed() -> ModuleType:
    """Import dask.distributed, or say how to install it."""
    return import_extra("distributed", extra="batch", purpose="The batch command")


@contextmanager
def connect(scheduler: str | None, workers: int, note: Callable[[str], None]) -> Iterator[Any]:
    """Yield a client of ``scheduler``, or else of a local cluster of ``workers`` processes."""
    distributed = import_distributed()
    with ExitStack() as stack:
        if scheduler is None:
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                # Without a dashboard dask still serves its health checks, by default on port 8787.
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                memory_limit=None,  # dask would pause a worker for good over one large file
                local_directory=stack.enter_context(TemporaryDirectory(prefix="emg-streamer-")),
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            yield stack.enter_context(distributed.Client(cluster, set_as_default=False))
            return
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No dask scheduler answers at {scheduler} ({error}). Give the address that "
                "`dask scheduler` printed, or leave out --scheduler to work on this computer."
            ) from None
        stack.enter_context(client)
        if not client.nthreads():
            note(f"The scheduler has no workers yet. Start some with: dask worker {scheduler}")
        yield client


def run_jobs(client: Any, jobs: Sequence[Job]) -> Iterator[Outcome]:
    """Yield each job's outcome as it comes. The job of a worker that dies goes to another."""
    distributed = import_distributed()
    submitted = {client.submit(run_job, job, pure=False): job for job in jobs}
    suspects = []
    for future in distributed.as_completed(submitted, loop=client.loop):
        try:
            yield _outcome(future, submitted[future])
        except distributed.KilledWorker:
            suspects.append(submitted[future])
    # dask also blames the jobs that were waiting beside one that crashes workers.
    for job in suspects:
        try:
            yield _outcome(client.submit(run_job, job, pure=False), job)
        except distributed.KilledWorker:
            error = "Each worker that tried this file died. It may be damaged, or too large."
            yield Outcome(file=str(job.file), error=error)


def _outcome(future: Any, job: Job) -> Outcome:
    try:
        return future.result()
    except import_distributed().KilledWorker:
        raise
    except CancelledError:
        raise StreamerError(
            "The scheduler went away. Run the same command again to do the rest."
        ) from None
    except Exception as error:
        cause = error.__cause__ or error
        advice = "Install the same emg-streamer on the scheduler and on every worker."
        advice = advice if isinstance(cause, ImportError) else ""
        return Outcome(file=str(job.file), error=f"{type(cause).__name__}: {cause}. {advice}")
