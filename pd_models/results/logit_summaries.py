"""Summaries of very many rows' PDs, from their logits. Only each row's tails are sorted."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from custom_steps.compiler.cache import kernel
from pd_models.kernels.logit_kernel import smaller_odds

_MARGIN = 1.6  # draws kept in a tail, for each one that is needed


class _Scan(NamedTuple):
    """What one pass over the draws finds, for each row."""

    mean: np.ndarray  # of the PD
    sd: np.ndarray  # of the PD
    tails: np.ndarray  # the logits far from their mean, padded with that mean
    n_low: np.ndarray  # how many of those lie below the mean; 0 if `tails` had no room for all
    n_high: np.ndarray  # how many lie above it, likewise


@kernel(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def _scan(logits: np.ndarray, reach: float, work: np.ndarray, out: tuple) -> None:
    """Fill ``out`` from [row, draw] logits. A logit is in a tail if it is beyond ``reach`` sds.

    ``out`` is a `_Scan` as a plain tuple, whose type Numba works out faster.
    """
    draws = logits.shape[1]
    means, sds, tails, n_low, n_high = out
    room = tails.shape[1]
    for row in range(len(logits)):
        x = logits[row]
        total = 0.0
        squares = 0.0
        for i in range(draws):
            total += x[i]
            squares += x[i] * x[i]
        centre = total / draws
        limit = reach * math.sqrt(max(squares / draws - centre * centre, 0.0))
        smaller_odds(x, work, draws)
        total = 0.0
        squares = 0.0
        for i in range(draws):
            work[i] = (1.0 if x[i] > 0 else work[i]) / (1 + work[i])
            total += work[i]
        mean = total / draws
        for i in range(draws):
            squares += (work[i] - mean) * (work[i] - mean)
        count = np.uint64(0)
        low = 0
        for i in range(draws):  # without a branch, which no processor could predict
            work[count] = x[i]
            count += np.uint64(abs(x[i] - centre) > limit)
        kept = np.int64(count) if count <= room else 0
        for i in range(room):
            tails[row, i] = work[i] if i < kept else centre
            low += tails[row, i] < centre
        means[row] = mean
        sds[row] = math.sqrt(squares / (draws - 1))
        n_low[row] = low
        n_high[row] = kept - low


def summarise_logits(logits: np.ndarray, tail: float) -> np.ndarray:
    """Return the mean, sd, lower and upper quantile of each row's PD, as four columns.

    It equals ``summarise(expit(logits))``, for an interval that leaves ``tail`` on each side.
    """
    rows, draws = logits.shape
    # A quantile lies between two neighbouring draws, counted from its own end.
    position = tail * (draws - 1)
    needed = int(position) + 2
    neighbours = slice(needed - 2, needed)
    found = _Scan(
        mean=np.empty(rows),
        sd=np.empty(rows),
        tails=np.empty((rows, min(5 * needed, draws))),
        n_low=np.empty(rows, np.int64),
        n_high=np.empty(rows, np.int64),
    )
    reach = -ndtri(min(_MARGIN * needed / draws, 0.5))
    _scan(np.ascontiguousarray(logits), reach, np.empty(draws), tuple(found))
    found.tails.sort(axis=1)
    low = found.tails[:, neighbours].copy()
    high = found.tails[:, ::-1][:, neighbours].copy()
    # A row that is far from normal may have too few draws in a tail, and is sorted whole.
    skewed = np.minimum(found.n_low, found.n_high) < needed
    if skewed.any():
        ordered = np.sort(logits[skewed], axis=1)
        low[skewed] = ordered[:, neighbours]
        high[skewed] = ordered[:, ::-1][:, neighbours]
    lower, upper = (
        outer + (position % 1) * (inner - outer) for outer, inner in (expit(low.T), expit(high.T))
    )
    return np.column_stack([found.mean, found.sd, lower, upper])
