"""Each period's outcome, paired with its loan's features as they were some periods earlier.

The earlier row is a landmark, and the number of periods between the two is the horizon. An outcome
has a pair for each earlier row of its loan. Their weights fall as ``1 / √(rows apart)`` and add up
to 1, so that the outcome counts once.

There are too many pairs to write out. So an outcome takes one landmark at random from each band of
horizons, which gets the whole band's weight. A band that still has too many pairs is sampled, and
each pair that is kept has its weight divided by its chance. The draws are seeded, and go through
the loans in an order that depends on their histories alone.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data.sample import BinomialCounts
from pd_models.features.axes import Knots, Location
from pd_models.features.spells import Spells

_KNOTS = np.array([1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 60, 120, 240])  # and the bands' first horizons
_PAIRS_IN_A_BAND = 20_000  # with the event, and as many without it


def horizon_axis(longest: int) -> Knots:
    """Knots from 1 to the ``longest`` horizon, which lie closest where effects fade fastest."""
    knots = np.r_[_KNOTS[longest > 1.2 * _KNOTS], longest].astype(float)
    return Knots("horizon", knots, np.linspace(0, 1, len(knots)), [])


class Landmarks(NamedTuple):
    """A row a pair."""

    spell: np.ndarray  # that of the landmark, which has the features
    row: np.ndarray  # that of the outcome, which has the age and the period
    horizon: np.ndarray
    outcomes: BinomialCounts  # weighted

    @classmethod
    def of(cls, spells: Spells, events: np.ndarray, locations: Sequence[Location]) -> "Landmarks":
        """``locations`` are the spells', on each feature's axis."""
        rows = _in_order_of_content(spells, events, locations)
        spell = spells.spell_of_row[rows]
        ages = spells.ages.to_numpy()[spells.age_of_row[rows]]
        is_event = events[rows] > 0
        earlier_rows = _places_in_runs(spells.loan_of_spell[spell])
        # By the number of rows apart: the weight of all pairs that lie no further apart.
        weight_within = np.r_[0, np.cumsum(np.arange(1, earlier_rows.max() + 1) ** -0.5)]

        rng = np.random.default_rng(0)
        bands = []
        for nearest, beyond in pairwise([*_KNOTS[len(weight_within) > _KNOTS], len(weight_within)]):
            outcome = np.flatnonzero(earlier_rows >= nearest)
            furthest = np.minimum(earlier_rows[outcome], beyond - 1)
            landmark = outcome - rng.integers(nearest, furthest + 1)
            weights = weight_within[furthest] - weight_within[nearest - 1]
            weights /= weight_within[earlier_rows[outcome]]
            risks = _rough_risks(spell[landmark], is_event[outcome], locations)
            chances = _chances(weights, risks, is_event[outcome])
            kept = rng.random(len(chances)) < chances
            bands.append((landmark[kept], outcome[kept], weights[kept] / chances[kept]))

        landmark, outcome, weights = map(np.concatenate, zip(*bands))
        return cls(
            spell=spell[landmark],
            row=rows[outcome],
            horizon=ages[outcome] - ages[landmark],
            outcomes=BinomialCounts.of(is_event[outcome], weights),
        )


def _places_in_runs(labels: np.ndarray) -> np.ndarray:
    """How many equal labels lie just before each."""
    positions = np.arange(len(labels))
    is_first = np.diff(labels, prepend=-1) != 0
    return positions - np.maximum.accumulate(positions * is_first)


def _in_order_of_content(
    spells: Spells, events: np.ndarray, locations: Sequence[Location]
) -> np.ndarray:
    """The rows by loan and age, with the loans sorted by a hash of their histories.

    So neither the loans' names nor the order of rows or of features moves the random draws.
    """
    mix = pd.util.hash_array
    of_spell = np.zeros(len(spells.features), np.uint64)
    for cell, onward in locations:
        of_spell += mix(np.round(1000 * (cell + onward)).astype(np.uint64))
    of_row = of_spell[spells.spell_of_row]
    for values in (spells.age_of_row, spells.period_of_row, events):
        of_row = mix(of_row + values.astype(np.uint64))
    loans = spells.loan_of_spell[spells.spell_of_row]
    of_loan = np.zeros(loans.max() + 1, np.uint64)
    np.add.at(of_loan, loans, of_row)
    return np.lexsort([spells.age_of_row, loans, of_loan[loans]])


def _rough_risks(
    spell: np.ndarray, is_event: np.ndarray, locations: Sequence[Location]
) -> np.ndarray:
    """For each pair, the highest rate of events among the cells that its features lie in."""
    count = len(locations[0].cell)
    by_spell = BinomialCounts.of(is_event).by_bin(spell, count)
    highest = np.full(count, (is_event.sum() + 1) / len(is_event))
    for cell, _ in locations:
        events, pairs = by_spell.by_bin(cell)
        highest = np.maximum(highest, (events / np.maximum(pairs, 1))[cell])
    return highest[spell]


def _chances(weights: np.ndarray, risks: np.ndarray, is_event: np.ndarray) -> np.ndarray:
    """Of being kept. A survivor says the more, the likelier the event was, as it is in arrears."""
    chances = np.ones(len(weights))
    for own, sizes in ((is_event, weights), (~is_event, weights * risks)):
        if own.sum() > _PAIRS_IN_A_BAND:
            chances[own] = np.minimum(_PAIRS_IN_A_BAND * sizes[own] / sizes[own].sum(), 1)
    return chances
