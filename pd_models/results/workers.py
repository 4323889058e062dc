"""The parts of one large job on the user's executor, which may be a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Protocol

import cloudpickle

from pd_models.data.errors import InputError, silenced
from pd_models.kernels.threads import one_blas_thread

# Every task that is under way holds a copy of the draws. A larger cluster gets more of them.
_TASKS_UNDER_WAY = 64
_BYTES_UNDER_WAY = 2**30


class DaskClient(Protocol):
    """What is used of ``distributed.Client``, which need not be installed."""

    def get_executor(self, *, pure: bool) -> Executor: ...

    def nthreads(self) -> dict[str, int]: ...


def check_executor(given: object) -> None:
    is_known = given is None or hasattr(given, "submit") or hasattr(given, "get_executor")
    if not is_known or isinstance(given, type):
        raise InputError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {given!r}."
        )
    if getattr(given, "status", None) == "closed":
        raise InputError("The Dask Client has been closed. Open another one.")


def as_executor(given: Executor | DaskClient) -> Executor:
    check_executor(given)
    return given.get_executor(pure=False) if hasattr(given, "get_executor") else given


def _run[T](pickled: bytes) -> T:  # type: ignore[type-var]
    with one_blas_thread():  # the workers already fill the cores
        return cloudpickle.loads(pickled)()


def on_workers[T](tasks: Iterable[Callable[[], T]], executor: Executor | DaskClient) -> Iterator[T]:
    """Each task's result, in order. The first error is raised, and the waiting tasks cancelled.

    Tasks may hold closures, which a pool of processes would refuse, so they are pickled here.
    """
    pool = as_executor(executor)
    threads = sum(executor.nthreads().values()) if hasattr(executor, "nthreads") else 0
    under_way = deque[Future]()
    try:
        with one_blas_thread():
            for task in tasks:
                pickled = cloudpickle.dumps(task)
                # A task holds the draws that it needs, which Dask takes for an oversight.
                with silenced(UserWarning, "Sending large graph"):
                    under_way.append(pool.submit(_run, pickled))
                most = min(_TASKS_UNDER_WAY, _BYTES_UNDER_WAY // len(pickled))
                if len(under_way) > max(most, 2 * threads, 1):
                    yield under_way.popleft().result()
            while under_way:
                yield under_way.popleft().result()
    finally:
        for future in under_way:
            future.cancel()
