"""How far a loan's passing risk and its lasting risk overlap.

A poor score raises the chance of falling behind, so it says less of a loan that is behind already.
A sum of effects cannot express that. One further feature does, as in Tukey's test of additivity:

    overlap = Σ over features j ≠ k of passing[j] × lasting[k]

Both come from a first fit without it. A feature's lasting effect is its mean over the later half
of the horizon's knots, and its passing effect is what the earlier half adds to that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from pd_models.data.records import Record
from pd_models.features.axes import Location


@dataclass(frozen=True)
class Overlap(Record):
    passing: list[np.ndarray]  # by feature and cell
    lasting: list[np.ndarray]

    @classmethod
    def learn(
        cls,
        effects: Sequence[np.ndarray],
        shares: Sequence[np.ndarray],
        changes: Sequence[bool],
    ) -> "Overlap":
        """From each feature's ``effects[knot, cell]``, and its cells' ``shares`` of the rows.

        Only a feature that ``changes`` has a passing effect.
        """
        passing = []
        lasting = []
        variance = 1e-6
        for by_knot, of_rows, moves in zip(effects, shares, changes):
            half = len(by_knot) // 2
            early = by_knot[: max(half, 1)].mean(axis=0)
            late = by_knot[half:].mean(axis=0)
            passing.append((early - late) * moves)
            lasting.append(late)
            variance += of_rows @ passing[-1] ** 2
        return cls([effect / np.sqrt(variance) for effect in passing], lasting)

    def of(self, locations: Sequence[Location]) -> np.ndarray:
        """For rows with these locations on the features' axes."""
        passing = np.array(list(map(_at, self.passing, locations)))
        lasting = np.array(list(map(_at, self.lasting, locations)))
        return np.sum(passing * (lasting.sum(axis=0) - lasting), axis=0)

    def extremes(self, feature: int) -> np.ndarray:
        """The overlap in one feature's cells, as [4, cell], at the extremes of all the others.

        Whatever the others' values, its steps from cell to cell lie between the steps of these.
        """

        def range_of_others(effects: list[np.ndarray]) -> np.ndarray:
            ranges = np.array([[own.min(), own.max()] for own in effects])
            return ranges.sum(axis=0) - ranges[feature]

        corners = product(range_of_others(self.passing), range_of_others(self.lasting))
        own_passing = self.passing[feature]
        own_lasting = self.lasting[feature]
        return np.array([own_passing * late + own_lasting * early for early, late in corners])


def _at(by_cell: np.ndarray, location: Location) -> np.ndarray:
    return np.interp(location.cell + location.onward, np.arange(len(by_cell)), by_cell)
