"""Many independent tasks on any executor, so that one failure costs no other."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any

from loky import ProcessPoolExecutor, cpu_count
from threadpoolctl import threadpool_limits

from pd_models.data.errors import DataWarning, InputError, collecting_warnings, warn
from pd_models.kernels.threads import one_blas_thread
from pd_models.results.workers import DaskClient, as_executor
from pd_models.sampling import fitting as sampling
from pd_models.sampling.progress import progress_bar

Task = Callable[[], Any]
_DIED = "The worker process died, perhaps for lack of memory."


@dataclass(frozen=True)
class Outcome:
    """A task's value and its warnings about the data; or its error."""

    value: Any = None
    warnings: tuple[str, ...] = ()
    error: str = ""


def _attempt(task: Task) -> Outcome:
    with collecting_warnings() as raised:  # they must travel back from this thread or process
        context = copy_context()
        context.run(sampling.default_cores.set, 1)  # the workers already fill the cores
        try:
            value = context.run(task)
        except Exception as error:
            return Outcome(error=str(error) if isinstance(error, InputError) else repr(error))
    return Outcome(value, tuple(message for kind, message in raised if kind is DataWarning))


@contextmanager
def _local_processes(workers: int) -> Iterator[Executor]:
    """loky starts workers without importing the caller's script, and can send them lambdas."""
    pool = ProcessPoolExecutor(workers, initializer=threadpool_limits, initargs=(1,))
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def run_tasks(
    tasks: Mapping[Hashable, Task],
    executor: Executor | DaskClient | None,
    label: str,
    show: bool,
    on_done: Callable[[Hashable, Outcome], None] = lambda key, outcome: None,
) -> dict[Hashable, Outcome]:
    """Every task's outcome, in the tasks' order. By default they run on local processes.

    A killed worker breaks a whole process pool. The tasks that it took down run again on fresh
    local processes, the likely culprits one at a time, so that only the culprit fails.
    """
    done: dict[Hashable, Outcome] = {}
    executor = None if executor is None else as_executor(executor)

    def finish(key: Hashable, outcome: Outcome) -> None:
        done[key] = outcome
        on_done(key, outcome)
        update(completed=len(done))

    def run(pool: Executor, keys: list[Hashable]) -> list[Hashable]:
        """Run these tasks, and return the keys of those that a broken pool left undone."""
        futures = {}
        try:
            for key in keys:
                futures[pool.submit(_attempt, tasks[key])] = key
        except BrokenExecutor:
            pass
        try:
            for future in as_completed(futures):
                error = future.exception()
                if not isinstance(error, BrokenExecutor):
                    outcome = Outcome(error=repr(error)) if error else future.result()
                    finish(futures[future], outcome)
        finally:
            for future in futures:
                future.cancel()
        return [key for key in keys if key not in done]

    def run_locally(keys: list[Hashable], workers: int) -> list[Hashable]:
        if not keys:
            return []
        with _local_processes(min(workers, len(keys))) as pool:
            return run(pool, keys)

    # Other libraries save and restore the warning filters, and get it wrong when threads overlap.
    with (
        progress_bar(label, len(tasks), show) as update,
        one_blas_thread(),
        warnings.catch_warnings(),
    ):
        left = run(executor, list(tasks)) if executor else run_locally(list(tasks), cpu_count())
        while left:
            suspects = left[: cpu_count()]
            left = left[cpu_count() :]
            for key in suspects:
                if run_locally([key], 1):
                    finish(key, Outcome(error=_DIED))
            left = run_locally(left, cpu_count())
    return {key: done[key] for key in tasks}


def values_of(outcomes: Mapping[Hashable, Outcome]) -> dict[Hashable, Any]:
    """The values, for callers whose result would mislead if a task were missing from it."""
    if failed := [key for key, outcome in outcomes.items() if outcome.error]:
        raise InputError(
            f"{len(failed)} of {len(outcomes)} fits failed. The first, {failed[0]!r}: "
            f"{outcomes[failed[0]].error}"
        )
    if warned := [key for key, outcome in outcomes.items() if outcome.warnings]:
        first = outcomes[warned[0]].warnings[0]
        warn(f"{len(warned)} of {len(outcomes)} fits warned. The first, {warned[0]!r}: {first}")
    return {key: outcome.value for key, outcome in outcomes.items()}
