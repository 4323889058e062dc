"""What cross-validation is told of a table's rows, by its own arguments or by the models."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pd_models.classical.result import ClassicalFit
from pd_models.classical.schemas import schema_of
from pd_models.core.schema import ObligorSchema
from pd_models.core.spec import PDModel
from pd_models.core.views import Obligors, RatedObligors
from pd_models.data import columns
from pd_models.data.borrowers import borrower_column, borrowers_in
from pd_models.data.errors import InputError, check_fraction, warn
from pd_models.data.outcomes import DefaultValue, training_flags
from pd_models.data.oversampled import oversampled_from
from pd_models.data.sample import Sample, read_weights
from pd_models.results.fit import Fit, fitted
from pd_models.validation.partitions import is_table_of_counts

_KEYWORDS = ("obligor", "weights", "population_rate")


@dataclass(frozen=True)
class Roles:
    """The columns of borrowers and of weights, and the population's rate, where they are known."""

    obligor: str | None = None
    weights: str | None = None
    population_rate: float | None = None
    features: frozenset[Hashable] | None = field(default=None, compare=False)
    default: Hashable = field(default=None, compare=False)

    def add_to(self, other: "Roles") -> bool:
        """Whether these say anything on which the others are silent."""
        return any(getattr(other, k) is None and getattr(self, k) is not None for k in _KEYWORDS)


def roles_of(result: object, table: pd.DataFrame) -> Roles:
    """Those of a model or a fit that a method made from this table.

    A column that the method made for itself, such as weights that balance the classes, has none.
    """
    match result:
        case PDModel():
            view = result.spec.rows.view
        case Fit():
            view = fitted(result).spec.rows.view
        case ClassicalFit() if (schema := schema_of(result)) is not None:
            return _roles_in(schema, schema.encoder.features, table)
        case _:
            return Roles()
    if isinstance(view, RatedObligors):  # its PDs are meant to be scored against defaults
        return replace(_roles_in(view.schema, view.features, table), default=None)
    return _roles_in(view.schema, view.features, table) if isinstance(view, Obligors) else Roles()


def _roles_in(schema: ObligorSchema, features: list[str], table: pd.DataFrame) -> Roles:
    def found(name: str | None) -> Any:
        has_it = name is not None and columns.has_column(table, name)
        return columns.column(table, name).name if has_it else None

    if schema.obligor is not None and found(schema.obligor) is None:
        warn(
            f"The model's borrowers are in {schema.obligor!r}, which the table lacks, so the folds "
            "may divide a borrower's rows. Add that column to the table."
        )
    names = frozenset(map(found, features))
    return Roles(
        obligor=found(schema.obligor),
        weights=found(schema.weights),
        population_rate=schema.population_rate,
        default=found(schema.default),
        features=None if None in names else names,
    )


@dataclass(frozen=True)
class Reading:
    """A table, under the roles that were stated for it."""

    table: pd.DataFrame
    default: Hashable
    defaulted: np.ndarray
    stated: Roles

    @classmethod
    def of(
        cls, table: pd.DataFrame, default: str, default_value: DefaultValue, stated: Roles
    ) -> Self:
        defaulted = training_flags(table, default, default_value)
        return cls(table, columns.column(table, default).name, defaulted, stated)

    def with_roles_of(self, models: Mapping[str, Roles]) -> Self:
        """What was left unsaid is taken from the models, which must not contradict each other."""
        unsaid = [keyword for keyword in _KEYWORDS if getattr(self.stated, keyword) is None]
        agreed = {keyword: _agreed(keyword, models) for keyword in unsaid}
        used = [roles.features for roles in models.values() if roles.features is not None]
        features = frozenset().union(*used) if len(used) == len(models) else None
        return replace(self, stated=replace(self.stated, features=features, **agreed))

    @cached_property
    def roles(self) -> Roles:
        """As stated, with any column that is named ``obligor``."""
        obligor = borrower_column(self.table, self.stated.obligor, [self.default])
        return replace(self.stated, obligor=obligor)

    @cached_property
    def sample(self) -> Sample:
        sample = Sample.of_obligors(
            self.table,
            self.defaulted,
            weights=read_weights(self.table, self.roles.weights),
            borrowers=borrowers_in(self.table, self.roles.obligor),
        )
        if self.roles.population_rate is None:
            return sample
        return oversampled_from(
            sample, check_fraction("population_rate", self.roles.population_rate)
        )

    @cached_property
    def counts(self) -> Hashable | None:
        """The column of weights, if this is a table of counts."""
        if self.sample.weights is None:
            return None
        weights = columns.column(self.table, self.roles.weights).name
        features = self.roles.features or self.table.columns.drop([self.default, weights])
        return weights if is_table_of_counts(self.sample, features) else None


def _agreed(keyword: str, models: Mapping[str, Roles]) -> Any:
    """The one value that any of the models have for this keyword, or None."""
    holders = {getattr(roles, keyword): name for name, roles in models.items()}
    holders.pop(None, None)
    if len(holders) > 1:
        found = " and ".join(f"{name!r} has {keyword}={value!r}" for value, name in holders.items())
        raise InputError(
            f"{found}, but all methods must be scored alike. Pass {keyword}= to cross_validate, to "
            "say which is meant."
        )
    return next(iter(holders), None)
