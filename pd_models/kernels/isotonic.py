"""Isotonic regression of many short series at once."""

import numpy as np


def nearest_rising(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted least-squares fit to ``values[..., cell, draw]`` that never falls along cells.

    At cell k it is the greatest over i ≤ k, of the least over j ≥ k, of the mean of cells i to j.
    """
    weights = (weights + 1e-9)[:, None]  # a cell may have no rows
    fitted = np.full_like(values, -np.inf)
    for first in range(len(weights)):
        sums = np.cumsum(weights[first:] * values[..., first:, :], axis=-2)
        means = sums / np.cumsum(weights[first:], axis=0)
        least = np.flip(np.minimum.accumulate(np.flip(means, -2), axis=-2), -2)
        fitted[..., first:, :] = np.maximum(fitted[..., first:, :], least)
    return fitted
