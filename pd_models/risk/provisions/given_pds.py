"""PDs that the user gives in place of a fit: plain ones, or the library's own tables."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pd_models.core.book import Book
from pd_models.core.paths import PlainPaths
from pd_models.data import columns
from pd_models.data.errors import InputError, warn
from pd_models.data.loan_names import by_loan_name
from pd_models.data.pd_tables import PD_COLUMNS, PeriodName
from pd_models.data.periods import Frequency
from pd_models.data.reporting_dates import Start
from pd_models.results.fit import Fit
from pd_models.risk.long_run import frequency_of_pds, refuse_classical_fit
from pd_models.risk.provisions.period_tables import (
    ByPeriod,
    PeriodTable,
    Timeline,
    check_fractions,
    is_by_period,
    one_row,
)

_TINY = 1e-300
_MEANS = ["mean", "marginal_mean", "cumulative_mean"]
_CUMULATIVE = re.compile(r"(?i)(?<![a-z])(cum(ul(ative)?)?_?(pd)?|cpd)(?![a-z])")


@dataclass(frozen=True)
class GivenPDs:
    """One scenario's PDs, each for one period and given survival to its start."""

    pds: Any  # a `PeriodTable`; or by row, if they hold in every period
    not_prepaid: PeriodTable | None = None  # the share of each period's survivors that stay
    is_forecast: bool = False  # made for the loans as they were when its first period began

    @classmethod
    def read(cls, given: Any, as_of: object, rows: pd.DataFrame | None) -> "GivenPDs":
        refuse_classical_fit(given)
        if isinstance(given, Fit):
            raise InputError("Pass one fit as pds, and its scenarios as macro=.")
        if (terms := _term_structure_behind(given)) is not None:
            _check_unedited(terms)
            return cls._of_term_structure(by_loan_name(terms, rows))
        if isinstance(given, pd.DataFrame) and "mean" in given:
            if "twelve_month" in given:
                raise InputError("These PDs are for whole lives. Pass the fit that they are from.")
            given = given["mean"]
        elif (
            isinstance(given, pd.DataFrame)
            and given.shape[1] == 1
            and given.columns[0] in PD_COLUMNS
        ):
            given = given.iloc[:, 0]  # a column of a prediction, which is no period
        if isinstance(given, pd.Series) and isinstance(given.index.names[-1], PeriodName):
            given = _unstacked(given)
        elif is_by_period(given, as_of, None if rows is None else rows.index):
            given = one_row(given)
        if np.ndim(given) != 2:
            return cls(given)
        table = PeriodTable.read("pds", given)
        labels = " ".join(map(str, table.cells.columns))
        return cls(_hazards_of(table) if _CUMULATIVE.search(labels) else table)

    @classmethod
    def _of_term_structure(cls, terms: pd.DataFrame) -> "GivenPDs":
        """With the hazards and prepayments that give its mean chances of default back."""
        if terms.index.names[-1] not in list(Frequency):
            raise InputError("pds is one period of a term structure. Pass all its periods.")

        def wide(name: str) -> PeriodTable:
            return PeriodTable.read("pds", _unstacked(terms[name]))

        if "marginal_mean" not in terms:
            return cls(_hazards_of(wide("cumulative_mean")), is_forecast=True)
        pds = wide("mean")
        still_open = wide("marginal_mean").cells / pds.cells.clip(lower=_TINY)
        survivors = (still_open * (1 - pds.cells)).clip(lower=_TINY)
        kept = (still_open.shift(-1, axis=1) / survivors).fillna(1).where(pds.cells.notna())
        return cls(pds, replace(pds, cells=kept), is_forecast=True)

    @property
    def table(self) -> PeriodTable | None:
        return self.pds if isinstance(self.pds, PeriodTable) else None

    def on(self, book: Book, timeline: Timeline) -> "PDsByPeriod":
        if self.table is None:
            return PDsByPeriod(ByPeriod(book.fractions("pds", self.pds)[:, None]), None)
        hazards = self.table.by_period(book, timeline)
        check_fractions("pds", book, hazards.values)
        months = timeline.frequency.months
        whole_periods, months_more = divmod(self.table.months_past(timeline).item(), months)
        if whole_periods and self.is_forecast:
            warn(
                f"The term structure starts in {self.table.cells.columns[0]}, so its PDs are for "
                "the loans as they were then. Make it again, with this reporting date as as_of=."
            )
        passed = months_more / months
        if passed:  # each coming period lies partly in two of the table's
            following = np.c_[hazards.values[:, 1:], hazards.values[:, -1]]
            is_last = np.arange(following.shape[1]) + 1 == np.c_[hazards.lengths]
            later = np.where(is_last, hazards.values, following)
            hazards = hazards._replace(values=Start(0, passed).blended(hazards.values, later))
        if self.not_prepaid is None:
            return PDsByPeriod(hazards, None)
        return PDsByPeriod(hazards, 1 - self.not_prepaid.by_period(book, timeline).values)


@dataclass(frozen=True)
class PDsByPeriod:
    hazards: ByPeriod
    prepayments: np.ndarray | None

    def paths(self, book: Book, frequency: Frequency, horizon: int) -> PlainPaths:
        return PlainPaths(
            book=book,
            frequency=frequency,
            horizon=horizon,
            pds=self.hazards.values,
            prepayments=self.prepayments,
        )


def own_frequency(given: Any, read: GivenPDs, rows: pd.DataFrame | None) -> Frequency | None:
    """The period that these PDs say that they are for."""
    if read.table and read.table.frequency:
        return read.table.frequency
    return frequency_of_pds(given, rows, doubt=True)


def refuse_frozen_features(given: Any) -> None:
    """One period's PD of a loan that is up to date says next to nothing of its later ones."""
    if changing := getattr(given, "attrs", {}).get("changing"):
        raise InputError(
            f"These PDs hold for one period only, as {columns.listed(changing)} can change. Pass "
            "the fit itself, or its term_structure."
        )


def _hazards_of(cumulative: PeriodTable) -> PeriodTable:
    survival = 1 - cumulative.cells.apply(columns.numbers, gaps=True)
    hazards = 1 - survival / survival.shift(axis=1, fill_value=1).clip(lower=_TINY)
    loans = hazards.index.to_flat_index().to_series(name="pds")
    is_unsound = ((survival < 0) | (survival.diff(axis=1) > 1e-12)).any(axis=1).to_numpy()
    remedy = "Give fractions that never fall, or rename the columns if each is for one period."
    columns.refuse(loans, is_unsound, "cumulative PDs that fall or exceed 1", remedy)
    return replace(cumulative, cells=hazards.clip(0, 1))


def _check_unedited(terms: pd.DataFrame) -> None:
    """An overlay on one of its columns would be ignored, or would count only in part."""
    period = terms.attrs.get("period")
    if not isinstance(period, PeriodName) or not period.table.index.equals(terms.index):
        return
    means = [name for name in _MEANS if name in terms]
    edited = [name for name in means if not np.allclose(terms[name], period.table[name], 0.01)]
    if edited and any(np.array_equal(terms[name], period.table[name]) for name in means):
        raise InputError(
            f"Column {edited[0]!r} of the term structure was changed, and no longer agrees with "
            "the others. Pass your own PDs with a column for each period, as ['mean'].unstack()."
        )


def _unstacked(column: pd.Series) -> pd.DataFrame:
    """A column of a term structure as a table by period, with the loans in their own order."""
    if column.index.nlevels == 1:
        return one_row(column)
    if not column.index.is_unique:
        raise InputError("The loans of the term structure repeat. Give its rows a unique index.")
    return column.unstack().reindex(column.index.droplevel(-1).unique())


def _term_structure_behind(given: Any) -> pd.DataFrame | None:
    """The whole table, if it is given; or if a column of it is, which alone would mislead.

    Cumulative and marginal PDs are no hazards, and hazards leave out prepayment.
    """
    if isinstance(given, pd.DataFrame) and "cumulative_mean" in given:
        return given
    if not isinstance(given, pd.DataFrame | pd.Series):
        return None
    name = given.columns.name if given.ndim == 2 else given.index.names[-1]
    if not isinstance(name, PeriodName):
        return None
    stacked = given.stack().dropna() if given.ndim == 2 else given
    if stacked.index.nlevels != name.table.index.nlevels or not name.table.index.is_unique:
        return None
    terms = name.table.reindex(stacked.index)
    misleading = ["cumulative_mean", "marginal_mean", *(["mean"] if name.prepays else [])]
    is_column = (np.array_equal(terms[column], stacked) for column in misleading if column in terms)
    return terms if any(is_column) else None
