"""Where training runs: on local processes, or on a Dask cluster. Both are a `concurrent.futures.Executor`."""

import io
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import TypeVar

from pvheadroom.errors import InputError

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_CLUSTER_PATIENCE_S = 60
_LOOK_AGAIN_S = 5  # at how many workers there are


def run_jobs(
    work: Callable[[_Job], _Result],
    jobs: Iterable[tuple[str, _Job]],
    workers: int | None,
    scheduler: str | None,
) -> Iterator[tuple[str, _Result | BaseException]]:
    """(name, result or error) as jobs end. Jobs are drawn as workers come free, so few are in memory."""
    if scheduler:
        return _on_cluster(work, iter(jobs), scheduler)
    return _locally(work, iter(jobs), workers or os.cpu_count() or 1)


def _stream(
    pool: Executor,
    work: Callable[[_Job], _Result],
    jobs: Iterator[tuple[str, _Job]],
    width: Callable[[], int],
) -> Iterator[tuple[str, _Job, _Result | BaseException]]:
    """Ends early, with the jobs under way reported as broken, if the pool breaks."""
    under_way: dict[Future[_Result], tuple[str, _Job]] = {}
    broken = False
    while True:
        for name, job in islice(jobs, 0 if broken else max(0, width() - len(under_way))):
            try:
                under_way[pool.submit(work, job)] = name, job
            except BrokenProcessPool as error:
                broken = True
                yield name, job, error
                break
        if not under_way:
            return
        for future in wait(under_way, _LOOK_AGAIN_S, return_when=FIRST_COMPLETED).done:
            failure = InputError("The cluster dropped the job.") if future.cancelled() else future.exception()
            broken = broken or isinstance(failure, BrokenProcessPool)
            yield *under_way.pop(future), failure or future.result()


def _start_worker() -> None:
    sys.stderr = io.StringIO()  # the fits' own progress bars would scribble over the fleet's
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once


def _pool(workers: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)


def _locally(
    work: Callable[[_Job], _Result], jobs: Iterator[tuple[str, _Job]], workers: int
) -> Iterator[tuple[str, _Result | BaseException]]:
    """A process that dies breaks its whole pool. The jobs that were under way then each run alone."""
    while True:
        suspects = []
        with _pool(workers) as pool:
            for name, job, result in _stream(pool, work, jobs, lambda: workers):
                if isinstance(result, BrokenProcessPool):
                    suspects.append((name, job))
                else:
                    yield name, result
        if not suspects:
            return
        for name, job in suspects:
            with _pool(1) as pool:
                future = pool.submit(work, job)
                error = future.exception()
            if isinstance(error, BrokenProcessPool):
                error = InputError("Its process died twice, perhaps for lack of memory. Lower train_days.")
            yield name, error or future.result()


def _on_cluster(
    work: Callable[[_Job], _Result], jobs: Iterator[tuple[str, _Job]], scheduler: str
) -> Iterator[tuple[str, _Result | BaseException]]:
    """Dask itself runs the jobs of a lost worker again."""
    from distributed import Client

    try:
        client = Client(scheduler, timeout=_CLUSTER_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: no Dask scheduler answers there: {error}") from error

    def width() -> int:
        try:
            client.wait_for_workers(1, timeout=_CLUSTER_PATIENCE_S)
        except TimeoutError:
            raise ConnectionError(
                f"The cluster at {scheduler} has no workers. Start one and train again; what is done is kept."
            ) from None
        return 1 + 2 * int(sum(client.nthreads().values()))

    with client, warnings.catch_warnings():
        # A log must outlive its worker, so it is sent with its task and not scattered.
        warnings.filterwarnings("ignore", "Sending large graph")
        for name, _, result in _stream(client.get_executor(pure=False), work, jobs, width):
            yield name, result
