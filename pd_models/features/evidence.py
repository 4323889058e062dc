"""What supervised encoders learn from: the rows' outcomes, and what the user says of features."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError


class Evidence(NamedTuple):
    """By row. A row of weight 3 stands for three obligors."""

    defaults: np.ndarray
    obligors: np.ndarray

    @classmethod
    def of(cls, defaulted: np.ndarray, weights: np.ndarray | None = None) -> "Evidence":
        weights = np.ones(len(defaulted)) if weights is None else weights
        return cls(weights * defaulted, weights)

    @property
    def rate(self) -> float:
        return float(self.defaults.sum() / self.obligors.sum())

    def balanced(self, rate: float) -> np.ndarray:
        """Weights under which defaulters and survivors count alike, so that a thin tail is seen."""
        return self.defaults / rate + (self.obligors - self.defaults) / (1 - rate)

    def by_bin(self, bins: np.ndarray, count: int = 0) -> "Evidence":
        return Evidence(*(np.bincount(bins, values, count) for values in self))

    def where(self, rows: Any) -> "Evidence":
        return Evidence(self.defaults[rows], self.obligors[rows])


class FeatureOptions(NamedTuple):
    """Sorted bin edges and special codes, by the name of a numeric column."""

    edges: Mapping[Any, list[float]] = {}
    special: Mapping[Any, list[float]] = {}

    @classmethod
    def of(cls, features: Sequence[pd.Series], edges: Any, special: Any) -> "FeatureOptions":
        given = {"edges": edges, "special": special}
        by_name = {name: by_number(name, value, features) for name, value in given.items()}
        return cls(*({k: _numbers(name, k, v) for k, v in by_name[name].items()} for name in given))


NO_OPTIONS = FeatureOptions()


def feature_named(option: str, name: Any, features: Sequence[pd.Series]) -> pd.Series:
    names = pd.DataFrame(columns=[values.name for values in features])
    if not columns.has_column(names, name):
        listed = columns.listed(names.columns.tolist(), 25)
        raise InputError(f"{option} names {name!r}, but the features are {listed}.")
    return features[names.columns.get_loc(columns.column(names, name).name)]  # type: ignore[index]


def by_number(option: str, given: Any, features: Sequence[pd.Series]) -> dict[Any, Any]:
    """A dictionary by numeric feature, with the keys spelt as in the table."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{option} must be a dictionary by feature, not {given!r}.")
    found = {}
    for name, value in (given or {}).items():
        values = feature_named(option, name, features)
        if columns.is_text(values):
            raise InputError(f"{option} is for numbers, and {values.name!r} holds categories.")
        found[values.name] = value
    return found


def _numbers(option: str, name: Any, given: Any) -> list[float]:
    try:
        values = np.unique(np.array(given, float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if option == "edges":  # the outer bins are open anyway
        values = values[~np.isinf(values)]
    if not np.isfinite(values).all():
        raise InputError(f"{option}[{name!r}] must be a list of finite numbers, not {given!r}.")
    return values.tolist()
