"""From a table's columns to a design matrix: learnt on training rows, applied again to new ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, check_choice, warn
from pd_models.data.limits import FEATURES, check_features
from pd_models.data.records import Record
from pd_models.data.sample import BinomialCounts, Sample
from pd_models.data.spellings import ALWAYS_MISSING
from pd_models.features.binning import Binning
from pd_models.features.column_encoders import (
    CategoryWoe,
    ColumnEncoder,
    Dummies,
    Indicator,
    NumericWoe,
    Rank,
    Woe,
    learn_woe,
)
from pd_models.features.options import FeatureOptions, GroupsByFeature, NumbersByFeature

_MOST_DUMMIES = 200
_COLUMNS = FEATURES._replace(
    unit="numbers and dummies", remedy="Fit with preprocess='woe', which makes no dummies."
)
_BYTES_A_VALUE = 24  # in the table, the design and its standardised copy
Preprocess = str | Binning | None


@dataclass(frozen=True)
class Encoder(Record):
    """The encoders of all features."""

    parts: list[ColumnEncoder]
    preprocess: str | None

    @property
    def features(self) -> list[str]:
        return [part.column for part in self.parts]

    @property
    def names(self) -> list[str]:
        return [name for part in self.parts for name in part.names]

    @property
    def categorical(self) -> list[str]:
        """The features that were learnt as labels, whatever they look like."""
        kinds = Dummies | Indicator | CategoryWoe
        return [part.column for part in self.parts if isinstance(part, kinds)]

    @property
    def special(self) -> NumbersByFeature:
        return {part.column: part.special for part in self.parts if isinstance(part, NumericWoe)}

    @property
    def sources(self) -> list[str]:
        """The feature behind each of ``names``."""
        return [part.column for part in self.parts for _ in part.names]

    def bin_shares(self, sample: Sample) -> np.ndarray | None:
        """The population's share in each bin, if every feature is a weight of evidence."""
        binned = [part for part in self.parts if isinstance(part, Woe)]
        if not binned or len(binned) < len(self.parts):
            return None
        shares = sample.population / sample.population.sum()
        by_part = [
            np.bincount(part.bins(columns.column(sample.table, part.column)), shares, len(part.woe))
            for part in binned
        ]
        return np.concatenate(by_part)

    def transform(self, table: pd.DataFrame) -> np.ndarray:
        """The design matrix."""
        found = [columns.column(table, name) for name in self.features]
        design = np.empty((len(self.names), len(table))).T
        start = 0
        for part, values in zip(self.parts, found):
            end = start + len(part.names)
            design[:, start:end] = part.encode(values)
            warn_of_empty(values)
            start = end
        return design


def warn_of_empty(values: pd.Series) -> None:
    if len(values) > 1 and _is_empty(values):
        warn(f"Column {values.name!r} is empty in every row, so all are scored as gaps.")


def warn_of_constant(features: Sequence[pd.Series]) -> None:
    if constant := [values.name for values in features if _is_constant(values)]:
        warn(f"{columns.listed(constant)} is constant, so it has no effect on the PDs.")


def _is_constant(values: pd.Series) -> bool:
    """The first rows nearly always settle it."""
    return all(part.nunique(dropna=False) == 1 for part in (values.head(1000), values))


def _is_empty(values: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(values):
        return bool(values.isna().all())
    return all(columns.label_key(v).casefold() in ALWAYS_MISSING for v in values.dropna().unique())


def feature_columns(
    table: pd.DataFrame, features: Sequence[str], reserved: Sequence[str] = ()
) -> list[pd.Series]:
    """The features' columns. ``reserved`` names those with another role, such as the label."""
    if isinstance(features, str) or features is None:
        raise InputError(f"features must be a list of column names, such as [{features!r}].")
    found = [columns.column(table, name) for name in features]
    names = [values.name for values in found]
    taken = [columns.column(table, name).name for name in reserved]
    seen = set()
    for name in names:
        if name in taken:
            raise InputError(f"Column {name!r} has another role here. Remove it from features.")
        if name in seen:
            raise InputError(f"Column {name!r} is listed twice in features. Remove one.")
        seen.add(name)
    return found


def learn_encoder(
    sample: Sample,
    features: Sequence[str],
    preprocess: Preprocess,
    reserved: Sequence[str] = (),
    edges: NumbersByFeature | None = None,
    special: NumbersByFeature | None = None,
    groups: GroupsByFeature | None = None,
) -> Encoder:
    binning = preprocess if isinstance(preprocess, Binning) else Binning()
    route = "woe" if isinstance(preprocess, Binning) else preprocess
    check_choice("preprocess", route, [None, "rank", "woe"])
    found = feature_columns(sample.table, features, reserved)
    check_features(FEATURES, len(found), len(sample.table), _BYTES_A_VALUE)
    if route != "woe" and (edges is not None or special is not None):
        raise InputError("edges and special make bins, so they need preprocess='woe'.")
    if route != "woe" and groups is not None:
        raise InputError("groups makes bins, so it needs preprocess='woe'.")
    options = FeatureOptions.of(found, edges, special, groups)
    if route is None:
        encoder = Encoder([_as_given(values) for values in found], None)
        check_features(_COLUMNS, len(encoder.names), len(sample.table), _BYTES_A_VALUE)
        _refuse_redundant(encoder, sample.encoded(Encoder.transform, encoder))
        return encoder
    warn_of_constant(found)
    parts: list[ColumnEncoder] = []
    for values in found:
        if route == "rank" and not columns.is_text(values):
            parts.append(Rank.learn(values))
        else:  # categories have no rank, so both routes weigh their evidence
            require_both_outcomes(
                sample.outcomes, "Weight of evidence", "Fit with preprocess=None."
            )
            parts.append(learn_woe(values, sample.outcomes, binning, options))
    return Encoder(parts, route)


def require_both_outcomes(seen: np.ndarray | BinomialCounts, method: str, remedy: str) -> None:
    rate = seen.rate if isinstance(seen, BinomialCounts) else seen.mean()
    if rate in (0, 1):
        kind = "no default" if rate == 0 else "only defaults"
        raise InputError(
            f"{method} needs defaults and survivors, but the table has {kind}. {remedy}"
        )


def _as_given(values: pd.Series) -> ColumnEncoder:
    if not columns.is_text(values):
        return ColumnEncoder(values.name)
    levels = columns.levels(values)
    if len(levels) == 1:
        raise InputError(f"Column {values.name!r} is constant. Remove it from features.")
    if len(levels) > _MOST_DUMMIES:
        raise InputError(
            f"Column {values.name!r} has {len(levels):,} categories. Remove it if it is an "
            "identifier, or fit with preprocess='woe', which pools rare ones."
        )
    return Dummies(values.name, levels)


def _refuse_redundant(encoder: Encoder, design: np.ndarray) -> None:
    names = encoder.names
    for name, spread in zip(names, np.ptp(design, axis=0)):
        if spread == 0:
            raise InputError(f"Column {name!r} is constant. Remove it from features.")
    if len(names) > 1:
        is_collinear = np.abs(np.corrcoef(design.T)) > 1 - 1e-12
        for first, second in np.argwhere(np.triu(is_collinear, 1)):
            raise InputError(
                f"Column {names[second]!r} duplicates {names[first]!r}, up to units and origin. "
                "Remove one of them from features."
            )
