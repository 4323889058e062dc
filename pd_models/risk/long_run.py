"""Each row's long-run PD for one period, whether it comes from a fit or is a plain number."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from pd_models.classical.result import ClassicalFit
from pd_models.core.book import Book, from_mapping, is_pandas
from pd_models.core.cycle import Cycle
from pd_models.core.views import Obligors, Predictor
from pd_models.data import columns
from pd_models.data.errors import InputError, collecting_warnings, warn
from pd_models.data.pd_tables import apparent_frequency, naming_period, stated_frequency
from pd_models.data.periods import Frequency
from pd_models.data.types import NumbersByRow
from pd_models.kernels.batches import row_slices
from pd_models.kernels.vasicek import basel_correlation
from pd_models.results.fit import Fit, fitted
from pd_models.results.fitted import Fitted
from pd_models.results.summaries import COLUMNS, summary_table
from pd_models.risk.types import PDs
from pd_models.validation.arrays import (
    check_aligned,
    correlations,
    draw_matrix,
    fractions,
    is_basel,
)


def refuse_classical_fit(given: object) -> None:
    if isinstance(given, ClassicalFit):
        raise InputError("Pass a classical result's PDs, result.predict(rows), not the result.")


def plain_pds(book: Book, given: Any) -> np.ndarray:
    """PDs as [row, draw], from one PD, one for each row, a column's name, or a table of draws."""
    refuse_classical_fit(given)
    pds = columns.column(book.rows, given) if isinstance(given, str) else from_mapping(given)
    if is_pandas(pds):
        pds = book.in_order(pds)
    check_aligned(pds=pds, rows=book.rows)
    if np.ndim(pds) == 2 and "mean" not in getattr(pds, "columns", ()):
        return draw_matrix("pds", pds)
    return np.broadcast_to(fractions("pds", pds), len(book))[:, None]


class VasicekParameters(NamedTuple):
    """Some rows' PDs and asset correlations, each as [row, draw], or as [row, 1] if it is fixed."""

    pds: np.ndarray
    rhos: np.ndarray

    @property
    def are_fixed(self) -> bool:
        return self.pds.shape[1] == 1

    def broadcast(self) -> "VasicekParameters":
        """The same values, in two arrays of one shape."""
        return VasicekParameters(*np.broadcast_arrays(self.pds, self.rhos))

    def at_means(self) -> "VasicekParameters":
        """Each row's parameters fixed at their posterior means."""
        return VasicekParameters(
            self.pds.mean(axis=1, keepdims=True), self.rhos.mean(axis=1, keepdims=True)
        )


type ParametersByRow = Callable[[slice], VasicekParameters]


@dataclass(frozen=True)
class LongRunPDs:
    """The PDs of one period, from which capital, grades and stress tests start.

    PDs over several periods are `PDPaths`.
    """

    book: Book
    pds: Predictor
    draws: int  # plain PDs have one
    frequency: Frequency
    fit: Fitted | None = None
    form: Literal["series", "array", "number"] = "series"  # of the input, and so of a plain result

    @classmethod
    def of(cls, pds: PDs, rows: pd.DataFrame | None = None, *beside: object) -> "LongRunPDs":
        """``beside`` are the other arguments by row, to whose length a single PD is repeated."""
        if isinstance(pds, Fit):
            fit = fitted(pds)
            book = fit.book(rows)
            return cls(book, fit.long_run(book.rows), fit.draws, fit.spec.rows.frequency, fit)
        book = Book.of_plain_values(rows, pds, *beside)
        values = plain_pds(book, pds)
        return cls(
            book,
            pds=lambda part: values[part],
            draws=values.shape[1],
            frequency=frequency_of_pds(pds, rows) or Frequency.YEAR,
            form=_form(rows, pds, *beside),
        )

    def yearly(self) -> "LongRunPDs":
        """These same PDs, after a check that they are for one year."""
        if self.frequency is not Frequency.YEAR:
            raise InputError(
                f"This needs one-year PDs, and these are for one {self.frequency}. Pass the "
                "cumulative PDs at one year from term_structure, as its column 'cumulative_mean' "
                "alone, or fit yearly cohorts."
            )
        return self

    def cycle(self) -> tuple[Cycle, np.ndarray]:
        """The fit's cycle, and each row's grade in it."""
        assert self.fit
        return self.fit.view(Cycle), self.fit.spec.rows.grades(self.book.rows)

    def with_correlations(self, rho: NumbersByRow | None) -> ParametersByRow:
        """The PDs with their correlations: those given, or else the fit's, or else Basel's."""
        if rho is None and self.fit and self.fit.find(Cycle):
            cycle, grade = self.cycle()
            estimated = cycle.rho
            return lambda part: VasicekParameters(self.pds(part), estimated[grade[part]])
        if not is_basel(rho):
            given = correlations(self.book.series("rho", rho))[:, None]
            return lambda part: VasicekParameters(self.pds(part), given[part])

        def with_basel_correlations(part: slice) -> VasicekParameters:
            pds = self.pds(part)
            return VasicekParameters(pds, basel_correlation(pds))

        return with_basel_correlations

    def population(self, given: NumbersByRow | None = None) -> np.ndarray:
        """How many obligors each row stands for: as given, or else as a fit reads the rows."""
        if given is not None:
            weights = self.book.amounts("weights", given)
            if self.fit:
                weights = self.fit.population(self.book.rows, weights)
        elif self.fit and self.fit.schema:
            weights = self.fit.population(
                None if self.book.rows is self.fit.table else self.book.rows
            )
        else:
            counts = self.fit.spec.rows.obligors_in(self.book.rows) if self.fit else None
            weights = np.ones(len(self.book)) if counts is None else counts
        if not weights.any():
            raise InputError("The rows stand for no obligors: every weight or count is zero.")
        return weights

    def weights(self) -> np.ndarray | None:
        """The rows' own weights, if they have the column that a fit of obligors was weighted by."""
        schema = self.fit.schema if self.fit else None
        return schema.weights_in(self.book.rows) if schema else None

    def exposures(self, given: NumbersByRow) -> np.ndarray:
        """Each row's whole exposure. Amounts of money are never reweighted."""
        with suppress(InputError):  # weights and outcomes serve here only for warnings
            self._warn_unless_a_portfolio(given)
        return self.book.amounts("exposure", given)

    def _warn_unless_a_portfolio(self, given: NumbersByRow) -> None:
        weights = self.weights()
        if isinstance(given, Real) and weights is not None and np.ptp(weights):
            warn(
                f"Every row is given an exposure of {given:g} in all, whatever its weight. If that "
                "is one obligor's, multiply it by the column of weights."
            )
        if self._is_oversampled():
            warn(
                "These rows hold more defaulters, or fewer, than the fit's population, so totals "
                "over them are not a portfolio's. Pass the whole portfolio as rows=."
            )

    def _is_oversampled(self) -> bool:
        obligors = self.fit.find(Obligors) if self.fit else None
        if obligors is None or not obligors.schema.offset:
            return False
        weights = self.weights()
        with collecting_warnings():  # rows that are in doubt get the caller's warning alone
            return not np.allclose(self.population(), 1 if weights is None else weights, rtol=0.01)

    def means(self) -> np.ndarray:
        parts = row_slices(len(self.book), self.draws)
        return np.concatenate([self.pds(part).mean(axis=1) for part in parts])

    def result(self, values: Predictor, prob: float) -> Any:
        """A table of mean, sd and interval for draws; for plain PDs, the form they came in."""
        if self.draws > 1:
            table = summary_table(values, self.book.index, self.draws, prob)
            return naming_period(table, self.frequency)
        plain = values(slice(None))[:, 0]
        if self.form == "series":
            table = naming_period(pd.DataFrame(plain, self.book.index), self.frequency)
            return table[0].rename(None)
        return plain if self.form == "array" else float(plain[0])


def frequency_of_pds(
    pds: object, rows: pd.DataFrame | None, *, doubt: bool = False
) -> Frequency | None:
    """The period that plain PDs are for, if anything shows it. They may be a column of ``rows``.

    With ``doubt`` there is a warning where they do not state that period themselves.
    """
    whole = pds
    if isinstance(pds, str) and rows is not None:
        is_of_a_result = pds in COLUMNS
        pds = columns.column(rows, pds)
        whole = rows if is_of_a_result else pds
    with collecting_warnings() as taken_as_yearly:
        if stated := stated_frequency(whole):
            return stated
    apparent = apparent_frequency(pds)
    for category, message in [] if apparent else taken_as_yearly:
        warn(message, category)
    if apparent and doubt:
        warn(
            f"These PDs state no period. They are taken as for one {apparent}, because of their "
            f"name or as they were predicted as such. Say so with frequency={apparent.value!r}."
        )
    return apparent


def _form(*given: Any) -> Literal["series", "array", "number"]:
    by_row = [value for value in map(from_mapping, given) if np.ndim(value)]
    if any(map(is_pandas, by_row)):
        return "series"
    return "array" if by_row else "number"
