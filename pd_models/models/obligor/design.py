"""What the models of obligor tables share: the label, the features and their coefficients."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from pytensor.tensor import TensorVariable
from scipy.special import logit

from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction, warn
from pd_models.data.outcomes import DefaultValue, default_flags, named_labels, training_flags
from pd_models.data.records import Record
from pd_models.features.encoding import Encoder, Preprocess, learn_encoder, require_both_outcomes
from pd_models.features.evidence import Evidence
from pd_models.likelihoods.hint import Hint
from pd_models.models.rows import ObligorRows
from pd_models.priors.base import REAL_LINE, Prior, as_prior, stacked
from pd_models.priors.random_effect import with_hint
from pd_models.priors.transforms import Rescaled


@dataclass(frozen=True)
class Design(Record):
    """How to read an obligor table, with the training mean and sd of each encoded feature."""

    default: str
    default_value: DefaultValue
    encoder: Encoder
    centre: np.ndarray
    scale: np.ndarray
    weights: str | None = None
    population_rate: float | None = None
    offset: float = 0.0  # the training rows' logit, less the population's

    @classmethod
    def learn(
        cls,
        table: pd.DataFrame,
        features: Sequence[str],
        default: str,
        default_value: DefaultValue,
        preprocess: Preprocess,
        reserved: Sequence[str] = (),
        *,
        weights: str | None = None,
        population_rate: float | None = None,
        edges: Any = None,
        special: Any = None,
    ) -> "Design":
        defaulted = training_flags(table, default, default_value)
        evidence, offset = Evidence.of(defaulted, _weights(table, weights)), 0.0
        if population_rate is not None:
            population_rate = check_fraction("population_rate", population_rate)
            require_both_outcomes(evidence, "A correction to population_rate", "Leave it out.")
            offset = float(logit(evidence.rate) - logit(population_rate))
        roles = [default, *reserved, *([] if weights is None else [weights])]
        encoder = learn_encoder(table, features, evidence, preprocess, roles, edges, special)
        matrix, shares = encoder.transform(table), evidence.obligors / evidence.obligors.sum()
        centre = shares @ matrix
        spread = np.sqrt([shares @ (values - mean) ** 2 for values, mean in zip(matrix.T, centre)])
        scale = np.where((np.ptp(matrix, axis=0) > 0) & (spread > 0), spread, 1.0)
        if default_value is not None:
            several = named_labels(default_value)
            default_value = several if several[1:] else several[0]
        return cls(default, default_value, encoder, centre, scale, weights, population_rate, offset)

    def rows(self, *labels: str, **roles: Any) -> ObligorRows:
        labelled = [*labels, *self.encoder.categorical]
        as_found = self.weights is None and self.population_rate is None
        roles.setdefault("features", [*self.encoder.features, *labels])
        return ObligorRows(
            self.default,
            self.default_value,
            labelled,
            **roles,
            as_found=as_found,
            population=self._population,
        )

    def _population(self, table: pd.DataFrame) -> np.ndarray:
        return self.evidence(table).obligors * np.exp(-self.offset * self.defaulted(table))

    def used_columns(self, table: pd.DataFrame, *others: str) -> pd.DataFrame:
        names = [self.default, *others, *self.encoder.features]
        names += [] if self.weights is None else [self.weights]
        return pd.concat([columns.column(table, name) for name in names], axis=1)

    def defaulted(self, table: pd.DataFrame) -> np.ndarray:
        return default_flags(columns.column(table, self.default), self.default_value)

    def evidence(self, table: pd.DataFrame) -> Evidence:
        return Evidence.of(self.defaulted(table), _weights(table, self.weights))

    def standardised(self, table: pd.DataFrame) -> np.ndarray:
        matrix = self.encoder.transform(table) - self.centre
        matrix /= self.scale
        return matrix

    def by_coefficient(self, name: str, given: Mapping[str, Any]) -> dict[int, Any]:
        """Re-key a dictionary by position. A text column's name stands for all of its dummies."""
        names, sources = self.encoder.names, self.encoder.sources
        unknown = [key for key in given if key not in names and key not in sources]
        if unknown:
            raise InputError(
                f"{name} names {columns.listed(unknown)}, but the features are "
                f"{columns.listed(names, 25)}."
            )
        found = {i: given[source] for i, source in enumerate(sources) if source in given}
        return found | {i: given[key] for i, key in enumerate(names) if key in given}

    def slope_priors(self, given: Any, defaults: Sequence[Prior]) -> list[Prior]:
        """One prior for each coefficient, from one for all or a dictionary by feature."""
        if not isinstance(given, Mapping):
            return [as_prior("beta_prior", given, default) for default in defaults]
        chosen = self.by_coefficient("beta_prior", given)
        return [
            as_prior("beta_prior", chosen.get(i), default) for i, default in enumerate(defaults)
        ]

    def describe(self) -> dict[str, str]:
        encoding = f" ({self.encoder.preprocess})" if self.encoder.preprocess else ""
        lines = {"features": (", ".join(map(str, self.encoder.features)) or "none") + encoding}
        if self.weights is not None:
            lines["weights"] = f"a row counts as that many obligors, by the column {self.weights!r}"
        if self.population_rate is not None:
            lines["population"] = f"PDs are corrected to a default rate of {self.population_rate:g}"
        return lines

    def describe_slopes(self, priors: Sequence[Prior], standardize: bool) -> dict[str, str]:
        unit = ", per sd of the feature" if standardize else ""
        if len({str(prior) for prior in priors}) == 1:
            return {"beta": f"{priors[0]}{unit}"}
        return {f"beta[{k}]": f"{prior}{unit}" for k, prior in zip(self.encoder.names, priors)}

    def add_slopes(
        self, priors: Sequence[Prior], standardize: bool, hint: Hint | None = None
    ) -> TensorVariable:
        """Add ``beta``, in the features' units. Returns the slopes on standardised features.

        The optional ``hint`` is at the latter's likelihood, as for a `RandomEffect`.
        """
        scale, joint = pytensor.shared(self.scale), stacked(priors)
        name, unit = ("beta_std", 1.0) if standardize else ("beta", scale)
        if joint is None:
            elements = [prior.to_pymc(f"{name}_{i}") for i, prior in enumerate(priors)]
            slopes = pm.Deterministic(name, pm.math.stack(elements), dims="feature")
        elif hint:
            slopes = with_hint(name, joint, hint.over(unit), dims="feature")
        elif not standardize and (joint.lower, joint.upper) == REAL_LINE:
            slopes = joint.to_pymc(name, dims="feature", default_transform=Rescaled(self.scale))
        else:
            slopes = joint.to_pymc(name, dims="feature")
        if standardize:
            pm.Deterministic("beta", slopes / scale, dims="feature")
        return slopes * unit

    def origin(self, slopes: TensorVariable) -> TensorVariable:
        """What the slopes add to the logit between features of zero and average features."""
        return (slopes * pytensor.shared(self.centre / self.scale)).sum(axis=-1)

    def add_intercept(
        self, name: str, prior: Prior, slopes: TensorVariable, standardize: bool, hint: Hint
    ) -> TensorVariable:
        """Add an intercept at features of zero. Returns the one at average features.

        ``hint`` is at the latter's likelihood, as for a `RandomEffect`.
        """
        origin = self.origin(slopes)
        if not standardize:
            return with_hint(name, prior, hint.less(origin)) + origin
        intercept = with_hint(f"{name}_std", prior, hint)
        pm.Deterministic(name, intercept - origin)
        return intercept


def _weights(table: pd.DataFrame, name: str | None) -> np.ndarray | None:
    if name is None:
        return None
    if not isinstance(name, Hashable):
        raise InputError("weights must be the name of a column. Add them to the table first.")
    values = columns.column(table, name)
    weights = columns.numbers(values)
    columns.refuse(values, weights < 0, "negative weights", "Give weights of 0 or more.")
    if not weights.any():
        raise InputError(f"Every weight in {name!r} is zero.")
    if weights.mean() < 0.1:
        warn(
            f"The weights in {name!r} add up to {weights.sum():.3g}, so the rows count as only "
            "that many obligors. If they are shares, scale them to a mean of 1."
        )
    return weights


def plus_product(intercepts: np.ndarray, x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Logits as [row, draw], from ``slopes[draw, feature]``."""
    logits = x @ slopes.T
    logits += intercepts
    return logits
