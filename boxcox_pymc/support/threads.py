"""Share the cores between our threads and the linear algebra library's."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, wraps
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = threading.Lock()
_limit: Any = None
_holders = 0


def once(function: Callable[[], Result]) -> Callable[[], Result]:
    """Like `functools.cache`, but other threads wait for the first, and do not repeat its work."""
    cached, lock = cache(function), threading.RLock()

    @wraps(function)
    def call() -> Result:
        with lock:
            return cached()

    call.cache_info = cached.cache_info  # type: ignore[attr-defined]
    return call


def available_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@once
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Spare our loops a page fault for every array that they make.

    glibc hands blocks above a threshold straight back to the system, and raises that threshold to
    the largest block that it has freed, up to 32 MB. Other allocators are not affected.
    """
    np.empty(30_000_000, np.uint8)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, so that sums round alike in every worker and cores are not shared.

    The limit is process-wide: it is lifted when the last of several threads leaves.
    """
    global _holders, _limit
    _keep_freed_memory()
    with _lock:
        if _holders == 0:
            _limit = _controller().limit(limits=1, user_api="blas")
            # threadpoolctl ignores every other thread until the one that set a limit has left one.
            with _controller().limit(limits=1, user_api="blas"):
                pass
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                with _limit:  # leaving it restores what the user had
                    pass


def map_in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], cores: int | None = None
) -> Iterator[Result]:
    """Like `map`, but a few items ahead on other threads: memory stays flat and Ctrl-C works."""
    cores, items = cores or available_cores(), iter(items)
    if len(first := list(islice(items, 2))) < 2:  # a thread would cost more than most such jobs
        with one_blas_thread():
            alone = list(map(function, first))
        yield from alone
        return
    with one_blas_thread(), ThreadPoolExecutor(cores) as pool:
        ahead: deque[Future[Result]] = deque()
        for item in chain(first, items):
            ahead.append(pool.submit(function, item))
            if len(ahead) > cores:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


def chunks(count: int, size: int) -> Iterator[slice]:
    """Consecutive slices, of at least one item, that cover ``range(count)``."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))
