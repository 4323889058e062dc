"""The additive pieces of a logit, and the sparse design that they make of a table."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.records import Record
from pd_models.data.sample import BinomialCounts, Sample
from pd_models.features.axes import Axis, Location
from pd_models.kernels.penalised_logit import consecutive
from pd_models.kernels.sparse_logit import SparseDesign


class Slot(NamedTuple):
    """Two neighbouring entries in each row of a design."""

    cell: np.ndarray | int
    weight: np.ndarray | float
    next_weight: np.ndarray | float


@dataclass(frozen=True)
class Term(Record):
    """A table of effects: over one feature's cells, over a pair's, or the lone intercept."""

    axes: list[Axis]

    @property
    def columns(self) -> list[str]:
        return [axis.column for axis in self.axes]

    @property
    def name(self) -> str:
        return " × ".join(map(str, self.columns))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def labels(self) -> list[str]:
        return [" × ".join(cell) for cell in product(*(axis.labels for axis in self.axes))]

    def slots(self, locations: Sequence[Location]) -> Iterator[Slot]:
        """The intercept and a feature take one slot. A pair takes two, and is bilinear."""
        if not locations:
            yield Slot(0, 1.0, 0.0)
            return
        cell, onward = locations[-1]
        if len(locations) == 1:
            yield Slot(cell, 1 - onward, onward)
            return
        row, down = locations[0]
        for line, share in ((row, 1 - down), (row + (down > 0), down)):
            yield Slot(line * self.shape[1] + cell, share * (1 - onward), share * onward)


INTERCEPT = Term([])


def spans(terms: Sequence[Term]) -> list[slice]:
    """Where each term's cells lie among those of all."""
    return consecutive([term.size for term in terms])


def locate(axis: Axis, rows: pd.DataFrame) -> Location:
    return axis.locate(columns.column(rows, axis.column))


def design_of(terms: Sequence[Term], rows: pd.DataFrame) -> SparseDesign:
    locations = ([locate(axis, rows) for axis in term.axes] for term in terms)
    return assemble(terms, locations, len(rows))


def design_of_sample(terms: Sequence[Term], sample: Sample) -> SparseDesign:
    """The same, from the locations that the sample has kept."""
    locations = ([sample.encoded(locate, axis) for axis in term.axes] for term in terms)
    return assemble(terms, locations, len(sample.table))


def assemble(
    terms: Sequence[Term], locations: Iterable[Sequence[Location]], rows: int
) -> SparseDesign:
    """The design of rows with these locations on each term's axes."""
    width = sum(max(len(term.axes), 1) for term in terms)
    cells = np.empty((rows, width), np.uint32)
    weights = np.empty((rows, width, 2))
    filled = 0
    for term, span, located in zip(terms, spans(terms), locations):
        for slot in term.slots(located):
            cells[:, filled] = span.start + slot.cell
            weights[:, filled, 0] = slot.weight
            weights[:, filled, 1] = slot.next_weight
            filled += 1
    return SparseDesign(cells, weights, sum(term.size for term in terms))


def cell_shares(axis: Axis, location: Location, outcomes: BinomialCounts) -> np.ndarray:
    """Each cell's share of the obligors. A row between two knots is shared between them."""
    size = len(axis.labels)
    onward = outcomes.obligors * location.onward
    totals = np.bincount(location.cell, outcomes.obligors - onward, size)
    totals[1:] += np.bincount(location.cell, onward, size)[:-1]
    return totals / outcomes.obligors.sum()
