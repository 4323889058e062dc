"""The additive pieces of a logit, and the sparse design that they make of a table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.records import Record
from pd_models.features.axes import Axis
from pd_models.features.encoding import remembered
from pd_models.likelihoods.sparse_logit import SparseDesign

Location = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Term(Record):
    """A table of effects: over one feature's cells, over a pair's, or the lone intercept."""

    axes: list[Axis]

    @property
    def name(self) -> str:
        return " × ".join(str(axis.column) for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def labels(self) -> list[str]:
        return [" × ".join(cell) for cell in product(*(axis.labels for axis in self.axes))]

    def slots(self, located: Sequence[Location]) -> Iterator[tuple]:
        """Each is a cell, with the weights of that cell and of the next. A pair takes two."""
        if not located:
            yield 0, 1.0, 0.0
            return
        cell, onward = located[-1]
        if len(located) == 1:
            yield cell, 1 - onward, onward
            return
        row, down = located[0]
        for line, share in ((row, 1 - down), (row + (down > 0), down)):
            yield line * self.shape[1] + cell, share * (1 - onward), share * onward


def spans(terms: Sequence[Term]) -> list[slice]:
    """Where each term's cells lie among those of all."""
    ends = np.cumsum([term.size for term in terms]).tolist()
    return [slice(end - term.size, end) for term, end in zip(terms, ends)]


def locate(axis: Axis, rows: pd.DataFrame) -> Location:
    values = columns.column(rows, axis.column)
    return remembered(axis, [values], lambda: axis.locate(values))


def design_of(terms: Sequence[Term], rows: pd.DataFrame) -> SparseDesign:
    located = ([locate(axis, rows) for axis in term.axes] for term in terms)
    return assemble(terms, located, len(rows))


def assemble(terms: Sequence[Term], located: Iterator | Sequence, rows: int) -> SparseDesign:
    width, where = sum(max(len(term.axes), 1) for term in terms), spans(terms)
    cells, weights = np.empty((width, rows), np.uint32), np.empty((width, 2, rows))
    slot = 0
    for term, span, locations in zip(terms, where, located):
        for cell, weights[slot, 0], weights[slot, 1] in term.slots(locations):
            cells[slot] = span.start + cell
            slot += 1
    size = where[-1].stop + 1  # the last cell needs a next
    return SparseDesign(cells.T.copy(), weights.transpose(2, 0, 1).copy(), size)
