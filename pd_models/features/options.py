"""What the user says of features: their edges, special codes, groups and directions."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, check_choice
from pd_models.features.categories import NO_CELLS, DeclaredCells

type NumbersByFeature = Mapping[str, Sequence[float]]
"""Bin edges or special codes, as ``{feature: [number, ...]}``."""

type GroupsByFeature = Mapping[str, Sequence[Sequence[columns.Label]]]
"""Categories that share an effect, as ``{feature: [[category, ...], ...]}``."""

type Monotone = Mapping[str, str | Sequence[columns.Label]]
"""By feature, ``"up"``, ``"down"``, or its categories from the safest to the riskiest."""

DIRECTIONS = {"up": 1.0, "down": -1.0}


class FeatureOptions(NamedTuple):
    """Each is keyed by the name of a column, as the table spells it."""

    edges: Mapping[Any, list[float]] = {}  # sorted
    special: Mapping[Any, list[float]] = {}  # sorted
    cells: Mapping[Any, DeclaredCells] = {}
    directions: Mapping[Any, str] = {}
    linear: Collection[Any] = ()
    vintage: Collection[Any] = ()  # the column of years of origination, if there is one

    @classmethod
    def of(
        cls,
        features: Sequence[pd.Series],
        edges: NumbersByFeature | None,
        special: NumbersByFeature | None,
        groups: GroupsByFeature | None = None,
        monotone: Monotone | None = None,
    ) -> "FeatureOptions":
        """From a model's arguments of those names, which are checked against its features."""
        edges_of = by_number("edges", edges, features)
        codes_of = by_number("special", special, features)
        groups_of = _by_feature("groups", groups, features)
        monotone_of = _by_feature("monotone", monotone, features)
        cells = {}
        directions = {}
        for values in features:
            name = values.name
            order = None
            if name in monotone_of:
                directions[name], order = _direction_and_order(values, monotone_of[name])
            if name in groups_of and name in directions and order is None:
                order = _in_numeric_order(values, groups_of[name])
            if order is not None or name in groups_of:
                cells[name] = DeclaredCells.of(values, groups_of.get(name, []), order)
        for name in cells.keys() & {*edges_of, *codes_of}:
            raise InputError(
                f"{name!r} is declared as categories, so it takes no edges or special codes."
            )
        return cls(
            edges={name: _numbers("edges", name, given) for name, given in edges_of.items()},
            special={name: _numbers("special", name, given) for name, given in codes_of.items()},
            cells=cells,
            directions={name: directions[name] for name in monotone_of},
        )

    def with_categories(self, names: Iterable[str]) -> "FeatureOptions":
        """These columns hold categories too, unless the user has declared them to be numbers."""
        numbers = {*self.edges, *self.special, *self.directions}
        added = {name: NO_CELLS for name in names if name not in numbers}
        return self._replace(cells={**added, **self.cells})

    def is_category(self, values: pd.Series) -> bool:
        """What the user declares beats what the column looks like."""
        if values.name in self.cells:
            return True
        if values.name in {*self.edges, *self.special, *self.directions, *self.linear}:
            return not _can_be_a_number(values)
        return columns.is_text(values)


NO_OPTIONS = FeatureOptions()


def feature_named(option: str, name: str, features: Sequence[pd.Series]) -> pd.Series:
    """The feature that the argument ``option`` names, matched as a table's columns are."""
    names = pd.DataFrame(columns=[values.name for values in features])
    if not columns.has_column(names, name):
        listed = columns.listed(names.columns.tolist(), 25) or "none"
        raise InputError(f"{option} names {name!r}, but the features are {listed}.")
    return features[names.columns.get_loc(columns.column(names, name).name)]  # type: ignore[index]


def _by_feature(option: str, given: object, features: Sequence[pd.Series]) -> dict[Any, Any]:
    """The argument ``option``, keyed as in the table."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{option} must be a dictionary by feature, not {given!r}.")
    entries = (given or {}).items()
    return {feature_named(option, name, features).name: value for name, value in entries}


def by_number(option: str, given: object, features: Sequence[pd.Series]) -> dict[Any, Any]:
    """The same, for an argument that may name numeric features alone."""
    found = _by_feature(option, given, features)
    for values in features:
        if values.name in found and not _can_be_a_number(values) and columns.is_text(values):
            raise InputError(f"{option} is for numbers, and {values.name!r} holds categories.")
    return found


def _can_be_a_number(values: pd.Series) -> bool:
    """Numerals that came as text are numbers, for a user who gives them an option of numbers."""
    if isinstance(values.dtype, pd.CategoricalDtype) or columns.is_declared_text(values):
        return False
    if not pd.api.types.is_string_dtype(values):
        return not columns.is_text(values)
    return bool(pd.to_numeric(values.dropna(), errors="coerce").notna().all())


def _direction_and_order(values: pd.Series, given: object) -> tuple[str, list[Any] | None]:
    """An entry of ``monotone``. A number has no order to give."""
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping | set):
        return "up", list(given)
    check_choice(f"monotone[{values.name!r}]", given, DIRECTIONS)
    if _can_be_a_number(values):
        return str(given), None
    if not (isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered):
        raise InputError(
            f"{values.name!r} holds categories that have no order. List them from the safest to "
            f"the riskiest, as monotone={{{values.name!r}: [...]}}."
        )
    return str(given), values.dtype.categories.tolist()


def _in_numeric_order(values: pd.Series, groups: Any) -> list[float]:
    """The codes that occur or are grouped, for a number that is both grouped and monotone."""
    grouped = pd.Series(DeclaredCells.of(values, groups, None).levels, name=values.name)
    codes = np.union1d(columns.numbers(values, gaps=True), columns.numbers(grouped))
    return codes[~np.isnan(codes)].tolist()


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
