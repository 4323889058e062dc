"""Summaries of very many rows' PDs, from their logits. Only each row's tails are sorted."""

import math

import numpy as np
from scipy.special import expit, ndtri

from custom_steps.compiler.cache import kernel
from pd_models.likelihoods.logit_kernel import smaller_odds

_MARGIN = 1.6  # draws kept in a tail, for each one that is needed


@kernel(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def _scan(
    logits: np.ndarray, reach: float, tails: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """By row of ``out``: the PD's mean and sd, and the count in each tail, or 0 if they overflow.

    A row of ``tails`` gets the logits beyond ``reach`` sds, and is filled up with their mean.
    """
    draws, room = logits.shape[1], tails.shape[1]
    for row in range(len(logits)):
        x, total, squares = logits[row], 0.0, 0.0
        for i in range(draws):
            total += x[i]
            squares += x[i] * x[i]
        centre = total / draws
        limit = reach * math.sqrt(max(squares / draws - centre * centre, 0.0))
        smaller_odds(x, work, draws)
        total, squares = 0.0, 0.0
        for i in range(draws):
            work[i] = (1.0 if x[i] > 0 else work[i]) / (1 + work[i])
            total += work[i]
        mean = total / draws
        for i in range(draws):
            squares += (work[i] - mean) * (work[i] - mean)
        count, low = np.uint64(0), 0
        for i in range(draws):  # without a branch, which no processor could predict
            work[count] = x[i]
            count += np.uint64(abs(x[i] - centre) > limit)
        kept = np.int64(count) if count <= room else 0
        for i in range(room):
            tails[row, i] = work[i] if i < kept else centre
            low += tails[row, i] < centre
        out[row, 0], out[row, 1] = mean, math.sqrt(squares / (draws - 1))
        out[row, 2], out[row, 3] = low, kept - low


def summarise_logits(logits: np.ndarray, tail: float) -> np.ndarray:
    """As ``summarise(expit(logits))``, for an interval that leaves ``tail`` on each side."""
    (rows, draws), position = logits.shape, tail * (logits.shape[1] - 1)
    needed = int(position) + 2
    tails, out = np.empty((rows, min(5 * needed, draws))), np.empty((rows, 4))
    reach = -ndtri(min(_MARGIN * needed / draws, 0.5))
    _scan(np.ascontiguousarray(logits), reach, tails, np.empty(draws), out)
    tails.sort(axis=1)
    low, high = tails[:, needed - 2 : needed], tails[:, ::-1][:, needed - 2 : needed]
    if (skewed := out[:, 2:].min(axis=1) < needed).any():
        ordered = np.sort(logits[skewed], axis=1)
        low, high = low.copy(), high.copy()
        low[skewed] = ordered[:, needed - 2 : needed]
        high[skewed] = ordered[:, ::-1][:, needed - 2 : needed]
    for column, (outer, inner) in enumerate([expit(low.T), expit(high.T)], start=2):
        out[:, column] = outer + (position % 1) * (inner - outer)
    return out
