"""Sectors: what their rows hint at, what experts say of them, and which one a row is in."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import digamma, polygamma

from pd_models.data import columns, labels
from pd_models.data.errors import InputError, check_fraction
from pd_models.likelihoods.approximation import group_hint, rough_logit, slope_hint
from pd_models.likelihoods.hint import Hint
from pd_models.models.obligor.sample import Sample

# The mean and sd of the PD of a sector's average obligor, by the sector's position.
ExpertViews = dict[int, list[float]]


class Sectors:
    """The training rows by sector, with a rough fit from which the hints come."""

    def __init__(self, sample: Sample, values: pd.Series, names: list[columns.Label]) -> None:
        sample.model.add_coord("sector", names)
        self.sample, self.of_row, self.count = sample, labels.positions(values, names), len(names)
        level, self._slopes = rough_logit(sample.x, sample.defaulted)
        logits = level + sample.x @ self._slopes
        offsets = group_hint(logits, sample.defaulted, self.of_row, self.count)
        self.rough_logits = logits + (offsets.shift / (1 + offsets.precision))[self.of_row]
        self.hint = offsets.less(-level).as_data()

    def slope_hint(self) -> Hint:
        rows = self.sample.x, self.rough_logits, self._slopes, self.sample.defaulted
        return slope_hint(*rows, self.of_row, self.count).as_data()

    def mean_hint(self, variance: Tensor, experts: ExpertViews) -> Hint:
        pooled = pytensor.shared(~np.isin(range(self.count), list(experts)))
        return self.hint.weighted(pooled).for_mean(variance)

    def excess(self, intercepts: Tensor) -> Tensor:
        """How far these intercepts lie above the rough fit's, on average."""
        precision, shift = self.hint.precision, self.hint.shift
        return ((precision * intercepts).sum() - shift.sum()) / precision.sum()

    def with_experts(
        self, experts: ExpertViews, mu: Tensor, sigma: Tensor, slopes: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Each intercept's prior mean and sd: the common ones, unless an expert has a view."""
        if not experts:
            return mu, sigma
        chosen, ones = pytensor.shared(np.array(list(experts))), pt.ones(self.count)
        means, sds = np.transpose([_logit_moments(*view) for view in experts.values()])
        typical = pytensor.shared(
            np.array([self.sample.x[self.of_row == i].mean(0) for i in experts])
        )
        own = slopes[chosen] if slopes.ndim == 2 else slopes
        return (
            (mu * ones)[chosen].set(pytensor.shared(means) - (typical * own).sum(axis=1)),
            (sigma * ones)[chosen].set(pytensor.shared(sds)),
        )


def sector_keys(values: pd.Series, names: list[columns.Label]) -> np.ndarray:
    """Each row's sector, spelt as in the fit; an unseen one in a spelling of its value."""
    position, keys = pd.factorize(columns.required_keys(values))
    unseen = np.array([labels.readings(key)[0] for key in keys], object)[position]
    known = labels.positions(values, names)
    labels.warn_of_unseen(
        values, known < 0, "Their effects are drawn from those of sectors at large."
    )
    return np.where(known < 0, unseen, np.array([*map(str, names)], object)[known])


def expert_views(
    given: Mapping[Any, tuple[float, float]], sectors: list[columns.Label]
) -> ExpertViews:
    views = {}
    for label, view in given.items():
        name = f"sector_priors[{label!r}]"
        [position] = labels.positions(pd.Series([label], name=name), sectors)
        if position < 0:
            raise InputError(f"{name} is not among the sectors, {columns.listed(sectors, 25)}.")
        if np.shape(view) != (2,):
            raise InputError(f"{name} must be the mean and sd of a PD, such as (0.01, 0.005).")
        mean, sd = (check_fraction(name, value) for value in view)
        if sd**2 >= mean * (1 - mean):
            limit = np.sqrt(mean * (1 - mean))
            raise InputError(f"{name}: a PD of mean {mean:g} has an sd below {limit:.3g}.")
        views[int(position)] = [mean, sd]
    return views


def _logit_moments(mean: float, sd: float) -> tuple[float, float]:
    """Mean and sd of the logit of a Beta variable."""
    a, b = np.array([mean, 1 - mean]) * (mean * (1 - mean) / sd**2 - 1)
    return digamma(a) - digamma(b), np.sqrt(polygamma(1, a) + polygamma(1, b))
