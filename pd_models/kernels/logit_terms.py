"""A logit as a list of terms, and the fused likelihood of their sum.

A list holds one term of the features, and any number of `Intercepts`. The first kind knows which
kernel fits its design, and folds the intercepts into it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.math import variadic_add

from pd_models.data.sample import BinomialCounts
from pd_models.kernels.logit import logit_log_likelihood
from pd_models.kernels.skyline import Skyline
from pd_models.kernels.sparse_logit import KernelInputs, SparseDesign, SparseLogit, sparse_logits
from pd_models.kernels.spell_logit import SpellDesign, SpellLogit


def _data(array: np.ndarray) -> Tensor:
    return pytensor.shared(array, borrow=True)


class Groups(NamedTuple):
    of_row: np.ndarray
    size: int  # the number of groups

    def sums(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row, by_row, self.size)


@dataclass(frozen=True)
class Intercepts:
    """``effects[group of the row]``; or, with no groups, one number for every row."""

    effects: Tensor
    groups: Groups | None = None

    def by_row(self) -> Tensor:
        return self.effects if self.groups is None else self.effects[_data(self.groups.of_row)]


class FeatureTerm(ABC):
    @abstractmethod
    def by_row(self) -> Tensor:
        """Its part of each row's logit, as a plain graph."""

    @abstractmethod
    def log_likelihood(self, intercepts: list[Intercepts], outcomes: BinomialCounts) -> Tensor:
        """The sum over the rows, whose logits are this term plus the ``intercepts``."""


@dataclass(frozen=True)
class Linear(FeatureTerm):
    """``x @ slopes``. Slopes with two axes go by the groups of the logit's first intercepts."""

    x: np.ndarray
    slopes: Tensor
    groups: Groups | None = None

    def by_row(self) -> Tensor:
        if self.slopes.ndim == 1:
            return _data(self.x) @ self.slopes
        assert self.groups
        return (_data(self.x) * self.slopes[_data(self.groups.of_row)]).sum(axis=1)

    def log_likelihood(self, intercepts: list[Intercepts], outcomes: BinomialCounts) -> Tensor:
        # The kernel takes one grouping, so each combination of groups becomes a group.
        first, *others = intercepts
        effects = first.effects
        slopes = self.slopes
        group, groups = first.groups or Groups(np.zeros(len(self.x), np.int64), 1)
        for other in others:
            if other.groups is None:
                effects = effects + other.effects
                continue
            effects = (effects[..., None] + other.effects).ravel()
            if slopes.ndim == 2:
                slopes = pt.repeat(slopes, other.effects.shape[0], axis=0)
            group = group * other.groups.size + other.groups.of_row
            groups *= other.groups.size
        return logit_log_likelihood(
            effects, slopes, self.x, outcomes.defaults, group, groups, outcomes.obligors
        )


@dataclass(frozen=True)
class ByCell(FeatureTerm):
    """``design @ effects``, where every row has the first cell, which is the intercept."""

    design: SparseDesign
    effects: Tensor

    def by_row(self) -> Tensor:
        return sparse_logits(*self.design.kernel_inputs(self.effects))

    def log_likelihood(self, intercepts: list[Intercepts], outcomes: BinomialCounts) -> Tensor:
        effects = pt.specify_shape(self.effects, pytensor.shared(np.array(self.design.size)))
        for constant in intercepts:
            assert constant.groups is None
            effects = effects[0].inc(constant.effects)
        counts = _data(outcomes.defaults), _data(outcomes.obligors)
        total, _ = SparseLogit()(*self.design.kernel_inputs(effects), *counts)
        return total


@dataclass(frozen=True)
class BySpell(FeatureTerm):
    """``design @ effects`` over loans' histories. Only the periods may have intercepts."""

    design: SpellDesign
    effects: Tensor  # of the intercept's, the features' and the age's cells

    @cached_property
    def _of_spells(self) -> KernelInputs:
        return self.design.spells.design.kernel_inputs(self.effects)

    @cached_property
    def _by_age(self) -> Tensor:
        before = self.design.spells.design.size
        ages = np.pad(self.design.ages.design.matrix.toarray(), [(0, 0), (before, 0)])
        return Skyline(ages) @ self.effects

    def by_row(self) -> Tensor:
        by_spell = sparse_logits(*self._of_spells)
        spell = _data(self.design.spells.of_row)
        return by_spell[spell] + self._by_age[_data(self.design.ages.of_row)]

    def log_likelihood(self, intercepts: list[Intercepts], outcomes: BinomialCounts) -> Tensor:
        if intercepts:
            [by_period] = (term.effects for term in intercepts)
        else:
            by_period = pt.zeros(pytensor.shared(np.array(self.design.periods.distinct_rows)))
        padded, cells, weights = self._of_spells
        runs = _data(self.design.runs(outcomes.defaults))
        total, *_ = SpellLogit()(padded, self._by_age, by_period, cells, weights, runs)
        return total


type LogitTerm = Intercepts | FeatureTerm


def logits(terms: Sequence[LogitTerm]) -> Tensor:
    return variadic_add(*(term.by_row() for term in terms))


def log_likelihood(terms: Sequence[LogitTerm], outcomes: BinomialCounts) -> Tensor:
    """``Σ defaults × logit − obligors × log(1 + exp(logit))``, in one pass with its gradient."""
    [features] = (term for term in terms if isinstance(term, FeatureTerm))
    intercepts = [term for term in terms if isinstance(term, Intercepts)]
    return features.log_likelihood(intercepts, outcomes)
