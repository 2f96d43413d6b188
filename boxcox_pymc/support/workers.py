"""Run many jobs, here or on an executor, so that one's failure loses no other."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

Key = TypeVar("Key")
Job = Callable[[], Any]

# Enough to keep a large cluster busy, without holding every job's data at once.
_MOST_PENDING = 512
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


@dataclass(frozen=True)
class Failure:
    """Why a job gave no result."""

    reason: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """Describe an exception in one line."""
        return cls(f"{type(error).__name__}: {' '.join(str(error).split())}".removesuffix(": "))


def read_executor(executor: Any) -> Any:
    """Check an executor. A Dask client stands for its own."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}."
        )
    return executor


def run_jobs(jobs: Iterable[tuple[Key, Job]], executor: Any) -> Generator[tuple[Key, Any]]:
    """Yield each key with its job's result or `Failure`, as the jobs finish."""
    if executor is None:
        return ((key, _attempt(job)) for key, job in jobs)
    return _run_on(executor, jobs)


def stop_if_abandoned() -> None:
    """End this thread's job if its caller was interrupted: Ctrl-C reaches the main thread only."""
    if (abandoned := _abandoned.get()) is not None and abandoned.is_set():
        raise CancelledError


@dataclass(frozen=True)
class _Stoppable:
    """A job that `stop_if_abandoned` can end. Another process gets the bare job."""

    job: Job
    abandoned: threading.Event

    def __call__(self) -> Any:
        token = _abandoned.set(self.abandoned)
        try:
            return self.job()
        finally:
            _abandoned.reset(token)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (self.job,)


def _run_on(executor: Any, jobs: Iterable[tuple[Key, Job]]) -> Generator[tuple[Key, Any]]:
    pending: dict[Future[Any], Key] = {}
    abandoned = threading.Event()
    # A process pool takes in more jobs than it has workers, and those cannot be cancelled.
    most = getattr(executor, "_max_workers", None) or _MOST_PENDING

    def finished(timeout: float) -> Iterator[tuple[Key, Any]]:
        wait(pending, timeout, FIRST_COMPLETED)
        # wait() does not see a future that an executor cancelled as it shut down.
        for future in [future for future in pending if future.done()]:
            yield pending.pop(future), _attempt(future.result)

    try:
        for key, job in jobs:
            try:
                pending[executor.submit(_Stoppable(job, abandoned))] = key
            except BrokenExecutor as error:
                yield key, Failure.of(error)
            yield from finished(0)
            while len(pending) >= most:
                yield from finished(1)
        while pending:
            yield from finished(1)
    finally:
        abandoned.set()
        for future in pending:
            future.cancel()


def _attempt(job: Job) -> Any:
    try:
        return job()
    except Exception as error:
        return Failure.of(error)
