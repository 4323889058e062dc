"""Predictors that keep what is known of each row apart from the draws.

So any of their rows can be sent to another machine without the others, and a logit can show its
design and effects to the kernel that summarises many rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import expit

from pd_models.features.axes import Location
from pd_models.features.cells import Term, assemble, locate, spans
from pd_models.kernels.sparse_logit import SparseDesign

type Part = slice | np.ndarray  # of the rows
_LARGEST_COPY = 2**29  # bytes of draws, beyond which a dense product spares their transposed copy
_DENSE_ROWS = 256


class Divisible(ABC):
    """A `Predictor` from which some rows can be taken."""

    @abstractmethod
    def __call__(self, part: Part) -> np.ndarray:
        """A new array, as [row, draw]."""

    @abstractmethod
    def of_rows(self, part: Part) -> "Divisible":
        """The predictor of these rows, which holds nothing of the others."""


@dataclass(frozen=True)
class ByRow(Divisible):
    """``function(*inputs)``. Each input has an entry for each row, and the function has none."""

    function: Callable[..., np.ndarray]
    inputs: Sequence[np.ndarray | Divisible]

    def __call__(self, part: Part) -> np.ndarray:
        return self.function(*(x(part) if callable(x) else x[part] for x in self.inputs))

    def of_rows(self, part: Part) -> Self:
        return replace(
            self, inputs=[x.of_rows(part) if callable(x) else x[part] for x in self.inputs]
        )


class Linear(Divisible):
    """``design @ effects``."""

    @property
    @abstractmethod
    def effects(self) -> np.ndarray:
        """As [cell, draw]."""

    @abstractmethod
    def design(self, part: Part) -> SparseDesign: ...

    @abstractmethod
    def of_rows(self, part: Part) -> "Linear": ...

    def __add__(self, other: "Linear") -> "Linear":
        return _Sum(self, other)


@dataclass(frozen=True)
class _Sum(Linear):
    first: Linear
    second: Linear

    def __call__(self, part: Part) -> np.ndarray:
        total = self.first(part)
        total += self.second(part)
        return total

    @property
    def effects(self) -> np.ndarray:
        return np.vstack([self.first.effects, self.second.effects])

    def design(self, part: Part) -> SparseDesign:
        return self.first.design(part).beside(self.second.design(part))

    def of_rows(self, part: Part) -> Linear:
        return self.first.of_rows(part) + self.second.of_rows(part)


@dataclass(frozen=True)
class ByGroup(Linear):
    """Each row has the draws of its group."""

    group: np.ndarray
    draws: np.ndarray  # as [group, draw]

    @classmethod
    def constant(cls, draws: np.ndarray, rows: int) -> Self:
        return cls(np.zeros(rows, np.int8), draws[None])

    def __call__(self, part: Part) -> np.ndarray:
        return self.draws[self.group[part]]

    @property
    def effects(self) -> np.ndarray:
        return self.draws

    def design(self, part: Part) -> SparseDesign:
        return SparseDesign.dummies(self.group[part], len(self.draws))

    def of_rows(self, part: Part) -> Self:
        present, group = np.unique(self.group[part], return_inverse=True)
        return replace(self, group=group, draws=self.draws[present])


@dataclass(frozen=True)
class Slopes(Linear):
    """``features @ slopes``, with the slopes of each row's group."""

    features: np.ndarray
    group: np.ndarray
    slopes: np.ndarray  # as [group, draw, feature]

    @classmethod
    def common(cls, features: np.ndarray, slopes: np.ndarray) -> Self:
        return cls(features, np.zeros(len(features), np.int8), slopes[None])

    def __call__(self, part: Part) -> np.ndarray:
        features = self.features[part]
        if len(self.slopes) == 1:
            return features @ self.slopes[0].T
        group = self.group[part]
        total = np.empty((len(group), self.slopes.shape[1]))
        for own in np.unique(group):
            total[group == own] = features[group == own] @ self.slopes[own].T
        return total

    @property
    def effects(self) -> np.ndarray:
        return np.vstack(self.slopes.transpose(0, 2, 1))  # type: ignore[call-overload]

    def design(self, part: Part) -> SparseDesign:
        """Two neighbouring features share a slot."""
        features = self.features[part]
        rows, count = features.shape
        cells = count * self.group[part, None].astype(np.int64) + np.arange(0, count, 2)
        weights = np.pad(features, [(0, 0), (0, count % 2)]).reshape(rows, cells.shape[1], 2)
        return SparseDesign(cells.astype(np.uint32), weights, count * len(self.slopes))

    def of_rows(self, part: Part) -> Self:
        present, group = np.unique(self.group[part], return_inverse=True)
        return replace(self, features=self.features[part], group=group, slopes=self.slopes[present])


@dataclass(frozen=True)
class ByCell(Linear):
    """The sum of additive terms' effects. The design is assembled for a few rows at a time."""

    terms: Sequence[Term]
    locations: Sequence[Sequence[Location]]  # on each term's axes
    rows: int
    draws: np.ndarray  # as [draw, cell], which is how a posterior has them

    @classmethod
    def of_table(cls, terms: Sequence[Term], table: pd.DataFrame, draws: np.ndarray) -> Self:
        locations = [[locate(axis, table) for axis in term.axes] for term in terms]
        return cls(terms, locations, len(table), draws)

    def __call__(self, part: Part) -> np.ndarray:
        if len(self.draws) == 1:
            return self.of_rows(part)._of_one_draw()[:, None]
        design = self.design(part)
        if self.rows > 1 and self.draws.nbytes > _LARGEST_COPY:
            starts = range(0, max(len(design.cells), 1), _DENSE_ROWS)
            blocks = (design.matrix[start : start + _DENSE_ROWS].toarray() for start in starts)
            return np.vstack([block @ self.draws.T for block in blocks])
        if self.rows > 1 or not self.terms:
            return design.matrix @ self.effects
        # One borrower touches few cells, so the others' draws are not worth transposing.
        cells = np.minimum(design.cells[..., None] + np.arange(2), design.size - 1)
        return np.einsum("drsn,rsn->rd", self.draws.take(cells, axis=1), design.weights)

    def _of_one_draw(self) -> np.ndarray:
        """Looking its effects up takes less time than assembling a design would."""
        effects = np.append(self.draws[0], 0.0)  # the last cell has none after it
        total = np.zeros(self.rows)
        for term, span, located in zip(self.terms, spans(self.terms), self.locations):
            for slot in term.slots(located):
                cells = np.add(slot.cell, span.start, dtype=np.intp)
                total += slot.weight * effects.take(cells)
                total += slot.next_weight * effects[1:].take(cells)
        return total

    @cached_property
    def effects(self) -> np.ndarray:  # type: ignore[override]
        return np.ascontiguousarray(self.draws.T)

    def design(self, part: Part) -> SparseDesign:
        own = self.of_rows(part)
        return assemble(self.terms, own.locations, own.rows)

    def of_rows(self, part: Part) -> Self:
        locations = [[location.of_rows(part) for location in own] for own in self.locations]
        rows = len(range(self.rows)[part] if isinstance(part, slice) else part)
        return replace(self, locations=locations, rows=rows)


@dataclass(frozen=True)
class Repeated(Linear):
    """Rows that repeat fewer distinct ones, as a loan's periods do its spells."""

    distinct: Linear
    position: np.ndarray

    def __call__(self, part: Part) -> np.ndarray:
        present, position = np.unique(self.position[part], return_inverse=True)
        return self.distinct(present)[position]

    @property
    def effects(self) -> np.ndarray:
        return self.distinct.effects

    def design(self, part: Part) -> SparseDesign:
        return self.distinct.design(self.position[part])

    def of_rows(self, part: Part) -> Self:
        present, position = np.unique(self.position[part], return_inverse=True)
        return replace(self, distinct=self.distinct.of_rows(present), position=position)


@dataclass(frozen=True)
class Logistic(Divisible):
    """PDs that show their logits, from which many rows are summarised faster."""

    logits: Linear

    def __call__(self, part: Part) -> np.ndarray:
        return expit(self.logits(part))

    def of_rows(self, part: Part) -> Self:
        return replace(self, logits=self.logits.of_rows(part))
