"""Compiled chains on threads. They work in short batches, so that Ctrl-C can stop them."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from custom_steps.stepping import REJECTED
from pd_models.sampling.runs import Run

_BATCH_SECONDS = 0.1
_LARGEST_BATCH = 200


class ChainPool(ThreadPoolExecutor):
    """Threads that run chains. Each chain has its own generator, so the threads change no draw."""

    def __init__(self, run: Run, chains: Sequence[Any]) -> None:
        super().__init__(run.cores)
        self._chains = chains
        self._rngs = np.random.default_rng(run.seed).spawn(run.chains)
        self._interrupted = threading.Event()

    def on_every_chain(self, work: Callable[[Any, np.random.Generator], Any]) -> list[Any]:
        """Return ``work(chain, rng)`` for each chain. If one fails, the others are stopped."""
        try:
            futures = [self.submit(work, *pair) for pair in zip(self._chains, self._rngs)]
            # On some systems Ctrl-C cannot interrupt a wait, so each wait is short.
            while wait(futures, _BATCH_SECONDS).not_done:
                for future in futures:
                    if future.done():
                        future.result()
            return [future.result() for future in futures]
        except BaseException:
            self._interrupted.set()
            raise

    def stop_if_interrupted(self) -> None:
        if self._interrupted.is_set():
            raise KeyboardInterrupt

    def batches(self, draws: int) -> Iterator[int]:
        """Yield batch sizes that add up to ``draws``, each meant to take a tenth of a second.

        They follow the clock, so no draw may depend on them.
        """
        size = 4
        while draws:
            self.stop_if_interrupted()
            began = time.perf_counter()
            size = min(size, draws)
            yield size
            draws -= size
            pace = _BATCH_SECONDS / (time.perf_counter() - began + 1e-9)
            size = int(np.clip(size * pace, 1, _LARGEST_BATCH))


def stage_note(outcomes: np.ndarray) -> str:
    """Say, for the progress bar, what share of the moves each stage accepted."""
    shares = outcomes.sum(axis=0)[REJECTED + 1 :] / outcomes.sum()
    return "accepted by stage: " + ", ".join(f"{share:.0%}" for share in shares)
