"""What the user says of features: their bins' edges, and their special codes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError

type NumbersByFeature = Mapping[str, Sequence[float]]
"""Bin edges or special codes, as ``{feature: [number, ...]}``."""


class FeatureOptions(NamedTuple):
    """Sorted bin edges and special codes, by the name of a numeric column."""

    edges: Mapping[Any, list[float]] = {}
    special: Mapping[Any, list[float]] = {}

    @classmethod
    def of(
        cls,
        features: Sequence[pd.Series],
        edges: NumbersByFeature | None,
        special: NumbersByFeature | None,
    ) -> "FeatureOptions":
        """From a model's arguments of those names, which are checked against its features."""
        edges_of = by_number("edges", edges, features)
        codes_of = by_number("special", special, features)
        return cls(
            edges={name: _numbers("edges", name, given) for name, given in edges_of.items()},
            special={name: _numbers("special", name, given) for name, given in codes_of.items()},
        )


NO_OPTIONS = FeatureOptions()


def feature_named(option: str, name: str, features: Sequence[pd.Series]) -> pd.Series:
    """The feature that the argument ``option`` names, matched as a table's columns are."""
    names = pd.DataFrame(columns=[values.name for values in features])
    if not columns.has_column(names, name):
        listed = columns.listed(names.columns.tolist(), 25)
        raise InputError(f"{option} names {name!r}, but the features are {listed}.")
    return features[names.columns.get_loc(columns.column(names, name).name)]  # type: ignore[index]


def by_number(option: str, given: object, features: Sequence[pd.Series]) -> dict[Any, Any]:
    """The argument ``option``, keyed as in the table. It may name numeric features alone."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{option} must be a dictionary by feature, not {given!r}.")
    found = {}
    for name, value in (given or {}).items():
        values = feature_named(option, name, features)
        if columns.is_text(values):
            raise InputError(f"{option} is for numbers, and {values.name!r} holds categories.")
        found[values.name] = value
    return found


def _numbers(option: str, name: str, given: Sequence[float]) -> list[float]:
    try:
        values = np.unique(np.array(given, float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if option == "edges":  # the outer bins are open anyway
        values = values[~np.isinf(values)]
    if not np.isfinite(values).all():
        raise InputError(f"{option}[{name!r}] must be a list of finite numbers, not {given!r}.")
    return values.tolist()
