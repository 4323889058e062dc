"""The mean, sd and exact quantiles of very many rows' PDs, without ever holding a row's draws.

The effects are read a tile of draws at a time, which stays in the cache while it serves hundreds
of rows. Each row keeps the running sums of its PDs, and the logits that lie far from their mean.
A quantile is then selected among those few. How far is far comes from a pilot of the draws, and
affects only the time: a row whose tail proves too thin or too thick is done again.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from custom_steps.compiler.cache import inner, kernel
from pd_models.kernels.alignment import aligned_zeros
from pd_models.kernels.lanes import (
    WIDTH,
    Lanes,
    bits_above,
    filled,
    load,
    load_at,
    lowest_bit,
    maximum,
    minimum,
    power_of_two,
    prefetch,
    set_bits,
    store,
    store_at,
)
from pd_models.kernels.logit_kernel import ROUNDER
from pd_models.kernels.sparse_kernel import NEXT, OWN
from pd_models.kernels.sparse_logit import SparseDesign

_EXACT = {"error_model": "numpy", "fastmath": {"contract"}}
_FARTHEST = 690.0  # a logit whose odds a double still holds, times Padé's coefficients
_PILOT_TILES = 256 // WIDTH
_ROWS = 512  # that share a reading of the effects
_BLOCK = 16  # rows whose logits of one tile stay in the first-level cache
_MARGINS = (1.8, 6.0)  # draws that a tail aims to keep for each one that is needed, by attempt
_ROOM = 1.7  # for so many times that aim


class TiledEffects(NamedTuple):
    """Each array has a further cell of zeros, which the last cell's second weight meets."""

    means: np.ndarray  # by cell
    deviations: np.ndarray  # from those, as [tile, cell, lane]; the last tile is padded with zeros
    draws: int

    @classmethod
    def of(cls, effects: np.ndarray) -> "TiledEffects":
        """From ``effects[cell, draw]``. The first tiles take draws from all along the chains."""
        cells, draws = effects.shape
        means = effects.mean(axis=1)
        stride = max(draws // (_PILOT_TILES * WIDTH), 1)
        order = np.argsort(np.arange(draws) % stride, kind="stable")
        deviations = aligned_zeros((math.ceil(draws / WIDTH), cells + 1, WIDTH))
        for tile, chosen in zip(deviations, np.split(order, range(WIDTH, draws, WIDTH))):
            tile[:-1, : len(chosen)] = effects[:, chosen] - means[:, None]
        return cls(np.append(means, 0.0), deviations, draws)


@inner(inline="always")
def _deviations(cells: np.ndarray, weights: np.ndarray, row: int, tile: np.ndarray) -> Lanes:
    """Return the lanes of a row's logits less their mean."""
    own = filled(0.0)
    following = filled(0.0)
    for slot in range(cells.shape[1]):
        own = own + weights[row, slot, OWN] * load(tile, cells[row, slot])
        if weights[row, slot, NEXT] != 0:
            following = following + weights[row, slot, NEXT] * load(tile, cells[row, slot] + 1)
    return own + following


@inner(inline="always")
def _expit(logits: Lanes) -> Lanes:
    """``exp(−logit)`` is ``2ᵏ exp(r)``, for a whole k and an r of at most ln 2 / 2.

    There Padé's ``exp(r) = (even + odd) / (even − odd)`` is right to 18 digits, and its division
    merges with that of the PD.
    """
    x = maximum(-_FARTHEST, minimum(_FARTHEST, logits))
    rounded = x * (-1 / math.log(2)) + ROUNDER
    r = (rounded - ROUNDER) * -math.log(2) - x
    square = r * r
    even = ((square + 840.0) * square + 75600.0) * square + 665280.0
    odd = ((square * 42.0 + 10080.0) * square + 332640.0) * r
    return (even - odd) / (even - odd + power_of_two(rounded) * (even + odd))


@kernel(nogil=True, **_EXACT)
def _pilot(cells: np.ndarray, weights: np.ndarray, tiles: np.ndarray, squares: np.ndarray) -> None:
    """Add the squared deviations in these tiles to ``squares[row, lane]``."""
    for number in range(len(tiles)):
        tile = tiles[number]
        for row in range(len(cells)):
            deviations = _deviations(cells, weights, row, tile)
            store(squares, row, load(squares, row) + deviations * deviations)


@kernel(nogil=True, **_EXACT)
def _scan(
    cells: np.ndarray,
    weights: np.ndarray,
    tiles: np.ndarray,
    centres: np.ndarray,
    at_centres: np.ndarray,
    limits: np.ndarray,
    deviations: np.ndarray,
    sums: np.ndarray,
    tails: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add up the PDs less ``at_centres``, and their squares, in ``sums[power, row, lane]``.

    A logit whose squared deviation exceeds the row's limit is counted in ``counts[row, side]``,
    and its distance from the centre is kept in ``tails[row, side]`` while that has room.
    """
    plain = sums[0]
    squared = sums[1]
    far = np.empty(_BLOCK, np.int64)
    last = tails.shape[2] - 1
    for number in range(len(tiles)):
        tile = tiles[number]
        coming = tiles[min(number + 1, len(tiles) - 1)]
        for start in range(0, len(cells), _BLOCK):
            size = min(_BLOCK, len(cells) - start)
            for i in range(size):
                row = start + i
                prefetch(coming, min(row, len(coming) - 1), 0)
                lanes = _deviations(cells, weights, row, tile)
                store(deviations, i, lanes)
                far[i] = bits_above(lanes * lanes, limits[row])
                excess = _expit(lanes + centres[row]) - at_centres[row]
                store(plain, row, load(plain, row) + excess)
                store(squared, row, load(squared, row) + excess * excess)
            # A loop of its own, so that its unforeseeable branches do not stall the one above.
            for i in range(size):
                row = start + i
                bits = far[i]
                while bits:
                    deviation = deviations[i, np.uint64(lowest_bit(bits))]
                    side = np.uint64(deviation > 0)
                    count = counts[np.uint64(row), side]
                    tails[np.uint64(row), side, np.uint64(min(count, last))] = abs(deviation)
                    counts[np.uint64(row), side] = count + 1
                    bits &= bits - 1


@inner(inline="always")
def _count_above(table: np.ndarray, line: int, size: int, limit: float) -> int:
    count = 0
    for first in range(0, size, WIDTH):
        count += set_bits(bits_above(load_at(table, line, first), limit))
    return count


@kernel(nogil=True)
def _select(tails: np.ndarray, counts: np.ndarray, rank: int, out: np.ndarray) -> None:
    """Fill ``out[line]`` with the values of this rank from the top, from 0, and of the one before.

    It is a quickselect that moves nothing: each value between the bounds is tried as a pivot, and
    replaces one of them. A line is left alone if it has too few values, or had no room for all.
    """
    for line in range(len(tails)):
        size = counts[line]
        if not rank < size <= tails.shape[1] - WIDTH:
            continue
        store_at(tails, line, size, filled(0.0))  # so that whole lanes can be counted
        lower = 0.0
        upper = math.inf
        above_lower = size
        for first in range(0, size, WIDTH):
            values = load_at(tails, line, first)
            while True:
                between = bits_above(values, lower) & bits_above(upper - values, 0.0)
                if not between:
                    break
                pivot = tails[line, first + lowest_bit(between)]
                above = _count_above(tails, line, size, pivot)
                is_low = above >= rank
                lower = pivot if is_low else lower
                upper = upper if is_low else pivot
                above_lower = above if is_low else above_lower
        out[line, 0] = lower if above_lower == rank else upper  # else the two are tied
        out[line, 1] = upper


def _attempt(design: SparseDesign, effects: TiledEffects, tail: float, margin: float) -> np.ndarray:
    """The summaries, with NaN for each quantile that was not found."""
    rows = len(design.cells)
    draws = effects.draws
    position = tail * (draws - 1)  # of a quantile, between two draws counted from its own end
    rank = int(position) + 1
    aim = min(margin * (rank + 10), draws / 2)

    pilot = effects.deviations[:_PILOT_TILES]
    squares = np.zeros((rows, WIDTH))
    _pilot(design.cells, design.weights, pilot, squares)
    limits = ndtri(aim / draws) ** 2 * squares.sum(axis=1) / min(len(pilot) * WIDTH, draws)

    neighbouring = design.cells[..., None] + np.arange(2)
    centres = np.einsum("rsn,rsn->r", design.weights, effects.means[neighbouring])
    at_centres = expit(centres)
    scratch = aligned_zeros((_BLOCK, WIDTH))
    sums = aligned_zeros((2, rows, WIDTH))
    tails = np.empty((rows, 2, int(_ROOM * aim) + WIDTH))
    counts = np.zeros((rows, 2), np.int64)
    inputs = design.cells, design.weights, effects.deviations, centres, at_centres, limits
    _scan(*inputs, scratch, sums, tails, counts)

    distances = np.full((rows, 2, 2), np.nan)
    _select(tails.reshape(2 * rows, -1), counts.ravel(), rank, distances.reshape(-1, 2))
    inside, outside = np.moveaxis(expit(centres[:, None, None] + [[-1], [1]] * distances), 2, 0)
    plain, squared = sums.sum(axis=2)
    sds = np.sqrt(np.maximum(squared - plain**2 / draws, 0) / (draws - 1))
    quantiles = outside + (position % 1) * (inside - outside)
    return np.column_stack([at_centres + plain / draws, sds, quantiles])


def summarise_logits(design: SparseDesign, effects: TiledEffects, tail: float) -> np.ndarray:
    """Return the mean, sd, lower and upper quantile of ``expit(design @ effects)``, as columns.

    The interval leaves ``tail`` on each side. A row whose draws are far from normal may be left
    with NaN, for the caller to sort.
    """
    out = np.full((len(design.cells), 4), np.nan)
    for margin in _MARGINS:
        left = np.flatnonzero(np.isnan(out).any(axis=1))
        for start in range(0, len(left), _ROWS):
            rows = left[start : start + _ROWS]
            part = SparseDesign(design.cells[rows], design.weights[rows], design.size)
            out[rows] = _attempt(part, effects, tail, margin)
    return out
