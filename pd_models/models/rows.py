"""What a row of each kind of table stands for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pandas as pd

from pd_models.data import columns, periods
from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError
from pd_models.data.grades import Scale
from pd_models.data.outcomes import DefaultValue, default_flags
from pd_models.data.panel import PanelColumns


class Rows(Protocol):
    are_obligors: bool

    @property
    def as_found(self) -> bool:
        """Whether the training rows stand for the population: neither weighted nor oversampled."""

    @property
    def year(self) -> str | None:
        """The column of years, if the PDs depend on it."""

    @property
    def period(self) -> str:
        """What one PD covers: a year, a quarter or a month."""

    @property
    def label_columns(self) -> list[str]:
        """The columns that were learnt as labels, and are best read from a file as text."""

    def outcomes(self, table: pd.DataFrame) -> pd.DataFrame:
        """``obligors`` and ``defaults`` of each row that has been observed, and its ``group``."""

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Observed rows, without any totals, and indexed by what each stands for."""

    def obligors_in(self, table: pd.DataFrame) -> np.ndarray | None:
        """How many obligors each row stands for; None if the rows do not say."""

    def portfolio(self, training: pd.DataFrame | None) -> pd.DataFrame:
        """The rows that risk measures cover by default: the obligors, or one row a grade."""

    def grades(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's position among the model's grades."""


@dataclass(frozen=True)
class CountRows:
    """A row counts the obligors of a year, of a grade, or of both."""

    counts: CountColumns
    year: str | None = None
    scale: Scale | None = None
    period: str = "year"
    are_obligors = False
    as_found = True

    @property
    def label_columns(self) -> list[str]:
        return [self.scale.rating] if self.scale and not self.scale.score else []

    def years(self, table: pd.DataFrame) -> np.ndarray:
        return periods.ordinals(columns.column(table, self.year), self.period)

    def grades(self, table: pd.DataFrame) -> np.ndarray:
        return self.scale.codes(table) if self.scale else np.zeros(len(table), np.int64)

    def outcomes(self, table: pd.DataFrame) -> pd.DataFrame:
        group = (
            self.scale.labels_of(table)
            if self.scale
            else periods.labels(self.years(table), self.period)
        )
        obligors, defaults = self.counts.read(table)
        return pd.DataFrame(
            {"obligors": obligors, "defaults": defaults, "group": group}, table.index
        )

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        keys = [key for key in (self.year, self.scale and self.scale.label_column(table)) if key]
        table = self.counts.without_totals(table, keys)
        labels = [columns.column(table, key).to_numpy() for key in keys]
        return table.set_axis(pd.MultiIndex.from_arrays(labels) if labels[1:] else labels[0])

    def obligors_in(self, table: pd.DataFrame) -> np.ndarray | None:
        if not columns.has_column(table, self.counts.obligors):
            return None
        return columns.counts(columns.column(table, self.counts.obligors))

    def portfolio(self, training: pd.DataFrame | None) -> pd.DataFrame:
        if self.scale is None:
            return pd.DataFrame(index=["portfolio"])
        grades = self.scale.rows() if self.year or training is None else training
        return grades.rename_axis(self.scale.rating)


@dataclass(frozen=True)
class ObligorRows:
    """A row is one obligor, perhaps of a sector and a year."""

    default: str
    default_value: DefaultValue
    label_columns: list[str]
    sector_of: Callable[[pd.DataFrame], np.ndarray | None] = lambda table: None
    year: str | None = None
    as_found: bool = True
    features: Sequence[str] = ()
    # How many of the population each training row stands for.
    population: Callable[[pd.DataFrame], np.ndarray] = lambda table: np.ones(len(table))
    are_obligors = True

    @property
    def period(self) -> str:
        return "year"

    def grades(self, table: pd.DataFrame) -> np.ndarray:
        raise InputError("This needs a model of grades or cohorts, not one of obligors.")

    def outcomes(self, table: pd.DataFrame) -> pd.DataFrame:
        flags = default_flags(columns.column(table, self.default), self.default_value)
        content = {"obligors": 1, "defaults": flags, "group": self.sector_of(table)}
        return pd.DataFrame(content, table.index)

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table

    def obligors_in(self, table: pd.DataFrame) -> np.ndarray:
        return np.ones(len(table), np.int64)

    def portfolio(self, training: pd.DataFrame | None) -> pd.DataFrame:
        if training is None:
            raise InputError("This fit was saved without its rows. Pass the portfolio as rows=.")
        return training


@dataclass(frozen=True)
class PanelRows(ObligorRows):
    """A row is one loan in one period."""

    names: PanelColumns = field(kw_only=True)

    @property
    def period(self) -> str:
        return self.names.frequency

    def portfolio(self, training: pd.DataFrame | None) -> pd.DataFrame:
        return self.names.live(super().portfolio(training))
