"""How a table of obligors is read: its outcome, its weights and its features."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import logit

from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction, warn
from pd_models.data.outcomes import DefaultValue, default_flags, named_labels, training_flags
from pd_models.data.records import Record
from pd_models.data.sample import Sample
from pd_models.features.encoding import Encoder, Preprocess, learn_encoder, require_both_outcomes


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
        edges: Mapping[str, Sequence[float]] | None = None,
        special: Mapping[str, Sequence[float]] | None = None,
    ) -> tuple["ObligorSchema", Sample]:
        """The schema, and the table as it reads it. ``reserved`` columns may not be features."""
        defaulted = training_flags(table, default, default_value)
        sample = Sample.of_obligors(table, defaulted, weights=_read_weights(table, weights))
        if sample.weights is not None and sample.weights.mean() < 0.1:
            warn(
                f"The weights in {weights!r} add up to {sample.weights.sum():.3g}, so the rows "
                "count as only that many obligors. If they are shares, scale them to a mean of 1."
            )
        if population_rate is not None:
            population_rate = check_fraction("population_rate", population_rate)
            require_both_outcomes(
                sample.outcomes, "A correction to population_rate", "Leave it out."
            )
            offset = float(logit(sample.outcomes.rate) - logit(population_rate))
            sample = replace(sample, offset=offset)
        roles = [default, *reserved, *([] if weights is None else [weights])]
        encoder = learn_encoder(sample, features, preprocess, roles, edges, special)
        centre, scale = _moments(sample.encoded(Encoder.transform, encoder), sample.outcomes.shares)
        if default_value is not None:
            labels = named_labels(default_value)
            default_value = labels if len(labels) > 1 else labels[0]
        schema = cls(
            default, default_value, encoder, centre, scale, weights, population_rate, sample.offset
        )
        return schema, sample

    def sample(self, table: pd.DataFrame, training: bool = False) -> Sample:
        """The weights and the oversampling are the ``training`` rows'. Other rows count once."""
        defaulted = default_flags(columns.column(table, self.default), self.default_value)
        if not training:
            return Sample.of_obligors(table, defaulted)
        weights = _read_weights(table, self.weights)
        return Sample.of_obligors(table, defaulted, weights=weights, offset=self.offset)

    def used_columns(self, *others: str) -> list[str]:
        weights = [] if self.weights is None else [self.weights]
        return [self.default, *others, *self.encoder.features, *weights]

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
        if self.population_rate is not None:
            lines["population"] = f"PDs are corrected to a default rate of {self.population_rate:g}"
        return lines


def _moments(matrix: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's weighted mean and sd. A constant column gets an sd of 1."""
    means = shares @ matrix
    sds = np.sqrt([shares @ (values - mean) ** 2 for values, mean in zip(matrix.T, means)])
    return means, np.where((np.ptp(matrix, axis=0) > 0) & (sds > 0), sds, 1.0)


def _read_weights(table: pd.DataFrame, name: str | None) -> np.ndarray | None:
    if name is None:
        return None
    if not isinstance(name, Hashable):
        raise InputError("weights must be the name of a column. Add them to the table first.")
    values = columns.column(table, name)
    weights = columns.numbers(values)
    columns.refuse(values, weights < 0, "negative weights", "Give weights of 0 or more.")
    if not weights.any():
        raise InputError(f"Every weight in {name!r} is zero.")
    return weights
