"""How far the score and each feature have shifted since a model was developed."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pd_models.core.views import Effects, Obligors
from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.features.axes import coding_of
from pd_models.results.fitted import Fitted
from pd_models.risk.rating.scored import Scored
from pd_models.validation.stability import Shift, effective_size, shift
from pd_models.validation.stability_bins import Observed

SCORE = "(score)"


class Portfolio(NamedTuple):
    """Rows with their weights in the population. Those of a broken feed may have no PDs."""

    rows: pd.DataFrame
    pds: np.ndarray | None
    population: np.ndarray
    size: float  # in independent obligors

    @classmethod
    def of(cls, scored: Scored) -> Self:
        weights = scored.schema.weights_in(scored.rows)
        size = effective_size(scored.population, weights, scored.borrowers)
        return cls(scored.rows, scored.pds, scored.population, size)

    @classmethod
    def unscored(cls, fit: Fitted, rows: pd.DataFrame) -> Self:
        schema = fit.view(Obligors).schema
        population = fit.population(rows)
        size = effective_size(population, schema.weights_in(rows), schema.borrowers_in(rows))
        return cls(rows, None, population, size)

    def score(self) -> Observed:
        return Observed(pd.Series(self.pds), self.population, self.size)

    def feature(self, name: str, is_label: bool) -> Observed:
        values = columns.column(self.rows, name)
        values = values.astype("category") if is_label else _as_numbers(values)
        return Observed(values, self.population, self.size)


def stability_table(fit: Fitted, then: Portfolio, now: Portfolio) -> pd.DataFrame:
    kind = fit.view(Obligors)
    special = _special_codes(fit)
    unknown = Shift(np.nan, "", np.nan, "", np.nan, np.nan)
    shifts = {SCORE: unknown if now.pds is None else shift(then.score(), now.score())}
    for name in kind.features:
        is_label = name in kind.label_columns
        shifts[name] = shift(
            then.feature(name, is_label), now.feature(name, is_label), special=special.get(name, ())
        )
    return pd.DataFrame(list(shifts.values()), list(shifts))


def _as_numbers(values: pd.Series) -> pd.Series:
    """Text that is no number becomes a gap, so that a feed which is full of it shows as shifted."""
    if pd.api.types.is_numeric_dtype(values):
        return values
    try:
        return pd.Series(columns.numbers(values, gaps=True))
    except InputError:
        return pd.to_numeric(values.astype(object), errors="coerce")


def _special_codes(fit: Fitted) -> dict[str, list[float]]:
    """The codes that were declared for each feature, which its bins or its knots keep."""
    effects = fit.find(Effects)
    axes = [axis for term in effects.terms for axis in term.axes] if effects else []
    encoders = [
        *map(coding_of, axes),
        *fit.view(Obligors).schema.encoder.parts,
    ]
    return {
        each.column: list(codes) for each in encoders if (codes := getattr(each, "special", ()))
    }
