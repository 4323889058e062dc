"""How a table of obligors is read: its outcome, its weights and its features."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.borrowers import borrower_column, borrowers_in
from pd_models.data.errors import check_fraction, warn
from pd_models.data.outcomes import DefaultValue, default_flags, named_labels, training_flags
from pd_models.data.oversampled import oversampled_from, seems_oversampled
from pd_models.data.records import Record
from pd_models.data.sample import Sample, read_weights
from pd_models.data.snapshots import date_columns
from pd_models.features.cautions import feature_cautions, leaking_sectors, unnamed_borrowers
from pd_models.features.design_effects import DesignEffects
from pd_models.features.encoding import (
    Encoder,
    Preprocess,
    feature_columns,
    learn_encoder,
)
from pd_models.features.feeds import Feed
from pd_models.features.options import GroupsByFeature, NumbersByFeature
from pd_models.kernels.threads import in_waves


@dataclass(frozen=True)
class ObligorSchema(Record, stored_as="Design"):
    default: str
    default_value: DefaultValue
    encoder: Encoder
    centre: np.ndarray  # the training mean of each encoded feature
    scale: np.ndarray  # and its sd
    weights: str | None = None
    population_rate: float | None = None
    offset: float = 0.0  # the logit of the training rows' default rate, less the population's
    obligor: str | None = None  # the column that names each row's borrower
    dates: Sequence[Hashable] = ()  # the columns that say which of its rows is the latest
    design_effects: DesignEffects | None = None  # where borrowers repeat
    bin_shares: np.ndarray | None = None  # of the population, in each bin of each feature in turn
    feeds: Sequence[Feed] = ()
    cautions: Sequence[str] = ()  # what the factory warned of, for the report

    @classmethod
    def learn(
        cls,
        table: pd.DataFrame,
        features: Sequence[str],
        default: str,
        default_value: DefaultValue,
        preprocess: Preprocess = None,
        reserved: Sequence[str] = (),
        *,
        weights: str | None = None,
        population_rate: float | None = None,
        obligor: str | None = None,
        edges: Mapping[str, Sequence[float]] | None = None,
        special: Mapping[str, Sequence[float]] | None = None,
        groups: GroupsByFeature | None = None,
        borrows: bool = False,
    ) -> tuple["ObligorSchema", Sample]:
        """The schema, and the table as it reads it. ``reserved`` columns may not be features.

        A model that ``borrows`` from another has bins even if it has no default.
        """
        defaulted = training_flags(table, default, default_value)
        weighted = read_weights(table, weights)
        names = [values.name for values in feature_columns(table, features)]
        roles = [default, *reserved, *([] if weights is None else [weights])]
        obligor = borrower_column(table, obligor, taken=[*roles, *names])
        sample = Sample.of_obligors(
            table,
            defaulted,
            weights=weighted,
            borrowers=borrowers_in(table, obligor),
        )
        _warn_of_shares(weighted, weights)
        if population_rate is not None:
            population_rate = check_fraction("population_rate", population_rate)
            sample = oversampled_from(sample, population_rate)
        roles += [] if obligor is None else [obligor]
        for_bins = sample.for_bins.with_both_outcomes if borrows else sample.for_bins
        encoder = learn_encoder(for_bins, features, preprocess, roles, edges, special, groups)
        centre, scale = _moments(sample.encoded(Encoder.transform, encoder), sample.outcomes.shares)
        if default_value is not None:
            labels = named_labels(default_value)
            default_value = labels if len(labels) > 1 else labels[0]
        schema = cls(
            default=default,
            default_value=default_value,
            encoder=encoder,
            centre=centre,
            scale=scale,
            weights=weights,
            population_rate=population_rate,
            offset=sample.offset,
            obligor=obligor,
            dates=[] if obligor is None else date_columns(table),
            bin_shares=encoder.bin_shares(sample) if sample.offset else None,
        )
        if sample.repeats_borrowers:
            effects = DesignEffects.of_line(sample, schema.standardised(sample), encoder.names)
            schema = replace(schema, design_effects=effects)
        return schema, sample

    @classmethod
    def of_roles(
        cls,
        table: pd.DataFrame,
        outcome: str,
        reserved: Sequence[str],
        weights: str | None,
        obligor: str | None,
    ) -> "ObligorSchema":
        """For a model that reads its features itself, and an outcome that is no flag of default."""
        _warn_of_shares(read_weights(table, weights), weights)
        roles = [outcome, *reserved, *([] if weights is None else [weights])]
        return cls(
            default=outcome,
            default_value=None,
            encoder=Encoder([], None),
            centre=np.zeros(0),
            scale=np.zeros(0),
            weights=weights,
            obligor=borrower_column(table, obligor, taken=roles),
        )

    def guarding_encoded(self, sample: Sample, sector: str | None = None) -> "ObligorSchema":
        """`guarding`, for the encoder's features."""
        encoder = self.encoder
        found = feature_columns(sample.table, encoder.features)
        return self.guarding(sample, found, encoder.categorical, encoder.special, sector)

    def guarding(
        self,
        sample: Sample,
        features: Sequence[pd.Series],
        categories: Collection[str],
        special: NumbersByFeature,
        sector: str | None,
    ) -> "ObligorSchema":
        """With the cautions about these features, and what new rows are to be checked against."""
        population = sample.population

        def feed_of(values: pd.Series) -> Feed:
            is_number = values.name not in categories
            return Feed.learn(values, population, is_number, special.get(values.name, ()))

        feeds = list(in_waves(feed_of, zip(features)))
        found = [*feature_cautions(features, sample.outcomes, self.design_effect)]
        if sector is not None:
            sectors = columns.column(sample.table, sector)
            found += leaking_sectors(sectors, sample.outcomes, self.design_effect)
        if self.obligor is None:
            found += unnamed_borrowers(sample.table)
        return replace(self, feeds=feeds).cautioned(found)

    def cautioned(self, messages: Iterable[str]) -> "ObligorSchema":
        """Warns of each, and keeps it."""
        messages = list(messages)
        for message in messages:
            warn(message)
        return replace(self, cautions=[*self.cautions, *messages])

    def check_feeds(self, rows: pd.DataFrame) -> None:
        for feed in self.feeds:
            feed.check(rows)

    @property
    def design_effect(self) -> float:
        return self.design_effects.overall if self.design_effects else 1.0

    def with_one_design_effect(self) -> "ObligorSchema":
        """With the overall design effect alone, for a model with sectors, years or a ceiling.

        The adjustment by term is centred on a plain logit's slopes, and would bias such a model's.
        """
        if (effects := self.design_effects) is None:
            return self
        alike = replace(effects, by_term={}, stretch=np.zeros_like(effects.stretch))
        return replace(self, design_effects=alike)

    def discounted(self, sample: Sample) -> Sample:
        """The rows as the likelihood counts them."""
        return sample.discounted(self.design_effect)

    def sample(self, table: pd.DataFrame, oversampled: bool | None = None) -> Sample:
        """Observed rows, with the weights and the borrowers of whichever columns they have."""
        defaulted = default_flags(columns.column(table, self.default), self.default_value)
        sample = Sample.of_obligors(
            table, defaulted, weights=self.weights_in(table), borrowers=self.borrowers_in(table)
        )
        if oversampled is None and self.population_rate and self.offset:
            oversampled = seems_oversampled(sample, self.population_rate, self.offset)
        return replace(sample, offset=self.offset) if oversampled else sample

    def weights_in(self, table: pd.DataFrame) -> np.ndarray | None:
        """None if the rows lack the column, or have it empty."""
        if self.weights is None or not columns.has_column(table, self.weights):
            return None
        is_empty = columns.column(table, self.weights).isna().all()
        return None if is_empty else read_weights(table, self.weights)

    def borrowers_in(self, table: pd.DataFrame) -> np.ndarray | None:
        return borrowers_in(table, self.obligor or borrower_column(table, None))

    def population_in(self, table: pd.DataFrame, weights: np.ndarray | None = None) -> np.ndarray:
        """How many of the population each row stands for. The rows need no outcomes.

        Any ``weights`` replace the rows' own. Oversampling that they leave is undone too.
        """
        weights = self.weights_in(table) if weights is None else weights
        as_they_stand = np.ones(len(table)) if weights is None else weights
        if not (self.population_rate and self.offset and columns.has_column(table, self.default)):
            return as_they_stand
        outcomes = columns.column(table, self.default)
        known = columns.label_keys(outcomes) != ""
        defaulted = np.zeros(len(table), np.int64)
        defaulted[known] = default_flags(outcomes[known], self.default_value)
        sample = Sample.of_obligors(
            table, defaulted, weights=weights, borrowers=self.borrowers_in(table)
        )
        if not as_they_stand.any() or not seems_oversampled(
            sample, self.population_rate, self.offset
        ):
            return as_they_stand
        remedy = "The rows seem oversampled, which cannot be undone without them. Drop those rows."
        columns.refuse(outcomes, ~known, "missing outcomes", remedy)
        return replace(sample, offset=self.offset).population

    def used_columns(self, *others: str) -> list[str]:
        roles = [name for name in (self.weights, self.obligor) if name is not None]
        return [self.default, *others, *self.encoder.features, *roles, *map(str, self.dates)]

    def standardised(self, sample: Sample) -> np.ndarray:
        """The encoded features, with mean 0 and sd 1 over the training rows."""
        matrix = sample.encoded(Encoder.transform, self.encoder) - self.centre
        matrix /= self.scale
        return matrix

    def describe(self) -> dict[str, str]:
        encoding = f" ({self.encoder.preprocess})" if self.encoder.preprocess else ""
        lines = {"features": (", ".join(map(str, self.encoder.features)) or "none") + encoding}
        if self.weights is not None:
            lines["weights"] = f"a row counts as that many obligors, by the column {self.weights!r}"
        if self.design_effects:
            lines["borrowers"] = self.design_effects.describe()
        if self.population_rate is not None:
            lines["population"] = f"PDs are corrected to a default rate of {self.population_rate:g}"
        return lines


def _warn_of_shares(weights: np.ndarray | None, name: str | None) -> None:
    if weights is not None and weights.mean() < 0.1:
        warn(
            f"The weights in {name!r} add up to {weights.sum():.3g}, so the rows "
            "count as only that many obligors. If they are shares, scale them to a mean of 1."
        )


def _moments(matrix: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's weighted mean and sd. A constant column gets an sd of 1."""
    means = shares @ matrix
    sds = np.sqrt([shares @ (values - mean) ** 2 for values, mean in zip(matrix.T, means)])
    return means, np.where((np.ptp(matrix, axis=0) > 0) & (sds > 0), sds, 1.0)
