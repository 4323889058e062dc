"""BLAS's threads, which would only fight ours for the cores."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache

from loky import cpu_count
from threadpoolctl import ThreadpoolController

_pools = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager:
    """The limit is the whole process's, so only the main thread sets it.

    Threads that overlapped would each restore what the other had set, and leave it at one.
    """
    if threading.current_thread() is not threading.main_thread():
        return nullcontext()
    return _pools().limit(limits=1)


def in_waves[T](work: Callable[..., T], tasks: Iterable[tuple]) -> Iterator[T]:
    """Each task's result in order, from all cores. Few are under way, so that none pile up."""
    workers = cpu_count()
    waiting = deque[Future]()
    with one_blas_thread(), ThreadPoolExecutor(workers) as pool:
        for task in tasks:
            waiting.append(pool.submit(work, *task))
            if len(waiting) > 8 * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def in_turn[T](fill: Callable[[T], None], parts: Iterable[T]) -> None:
    for part in parts:
        fill(part)


def on_all_cores[T](fill: Callable[[T], None], parts: Iterable[T]) -> None:
    parts = list(parts)
    if len(parts) == 1:  # starting threads would take longer than scoring one borrower
        fill(parts[0])
    else:
        deque(in_waves(fill, zip(parts)), maxlen=0)
