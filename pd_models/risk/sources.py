"""One view of PDs, whether they come from a fit or are given as plain numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pd_models.classical.result import ClassicalFit
from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.likelihoods.vasicek import basel_correlation
from pd_models.models.cycle import Cycle
from pd_models.models.views import (
    Predictor,
)
from pd_models.results.fit import Fit, fitted
from pd_models.results.fitted import Fitted
from pd_models.results.summaries import row_slices, summary_table
from pd_models.validation.arrays import (
    as_series,
    check_aligned,
    correlations,
    draw_matrix,
    fractions,
    is_basel,
)


@dataclass(frozen=True)
class Source:
    """Long-run PDs as [row, draw]; plain PDs have one draw."""

    fit: Fitted | None
    form: str  # "series", "array" or "number": that of the input, and so of a plain result
    rows: pd.DataFrame
    pds: Predictor
    draws: int

    @classmethod
    def of(cls, pds: Any, rows: pd.DataFrame | None = None, *beside: Any) -> "Source":
        """``beside`` are the other per-row arguments, to whose length a single PD is repeated."""
        if isinstance(pds, Fit):
            fit = fitted(pds)
            rows = fit.book(rows)
            return cls(fit, "series", rows, fit.long_run(rows), fit.draws)
        if isinstance(pds, ClassicalFit):
            raise InputError("Pass a classical result's PDs, result.predict(rows), not the result.")
        if rows is not None:
            columns.check_table(rows)
        pds, *others = [pd.Series(v) if isinstance(v, Mapping) else v for v in (pds, *beside)]
        given: list[Any] = [rows, pds, *others]
        by_row = [value for value in given if np.ndim(value)]
        labelled = next(filter(_is_pandas, by_row), None)
        if rows is None:
            count = len(by_row[0]) if by_row else 1
            index = labelled.index if labelled is not None and len(labelled) == count else None
            rows = pd.DataFrame(index=pd.RangeIndex(count) if index is None else index)
        if isinstance(pds, str):
            pds = columns.column(rows, pds)
        elif _is_pandas(pds) and _is_reordering(pds.index, rows.index):
            pds = pds.reindex(rows.index)
        check_aligned(pds=pds, rows=rows)
        if np.ndim(pds) == 2 and "mean" not in getattr(pds, "columns", ()):
            values = draw_matrix("pds", pds)
        else:
            values = np.broadcast_to(fractions("pds", pds), len(rows))[:, None]
        form = "series" if labelled is not None else "array" if by_row else "number"
        return cls(None, form, rows, lambda part: values[part], values.shape[1])

    @property
    def period(self) -> str:
        return self.fit.spec.rows.period if self.fit else "year"

    def yearly(self) -> "Source":
        """For rules that are written for one-year PDs."""
        if self.period != "year":
            raise InputError(
                f"This needs one-year PDs, and the fit's are for one {self.period}. Pass the "
                "cumulative PDs at one year from term_structure, or fit yearly cohorts."
            )
        return self

    def series(self, name: str, given: Any) -> pd.Series:
        """A per-row argument: one value, one for each row, or the name of a column of the rows."""
        if isinstance(given, str):
            return columns.column(self.rows, given)
        given = pd.Series(given) if isinstance(given, Mapping) else given
        if np.ndim(given) == 0:
            return pd.Series(given, self.rows.index, name=name)
        if isinstance(given, pd.Series) and _is_reordering(given.index, self.rows.index):
            given = given.reindex(self.rows.index)
        if self.fit and _is_pandas(given) and not given.index.equals(self.rows.index):
            raise InputError(
                f"The rows of {name} do not line up with the fit's, which are indexed "
                f"{columns.listed(self.rows.index)}. Index it alike, or pass its table as rows=."
            )
        check_aligned(**{name: given, "the PDs": self.rows})
        return as_series(name, given).set_axis(self.rows.index)

    def amounts(self, name: str, given: Any) -> np.ndarray:
        values = self.series(name, given)
        result = columns.numbers(values)
        columns.refuse(values, result < 0, "negative values", "Give amounts of 0 or more.")
        return result

    def fractions(self, name: str, given: Any) -> np.ndarray:
        return fractions(name, self.series(name, given))

    def groups(self, by: Any) -> tuple[np.ndarray, list[columns.Label]]:
        """Each row's group, and the groups' names; no names if ``by`` is None."""
        if by is None:
            return np.zeros(len(self.rows), np.int64), []
        codes, labels = columns.factorize(self.series("by", by))
        if "total" in labels:
            raise InputError("A group is named 'total', which is the name of the sum. Rename it.")
        return codes, labels

    def cycle(self) -> tuple[Cycle, np.ndarray]:
        """The fit's cycle, and each row's grade in it."""
        assert self.fit
        return self.fit.view(Cycle), self.fit.spec.rows.grades(self.rows)

    def with_correlations(self, rho: Any) -> Callable[[slice], tuple[np.ndarray, np.ndarray]]:
        """PDs and correlations: the ones given; else those that the fit estimates; else Basel's."""
        given: Predictor | None = None
        if rho is None and self.fit and self.fit.find(Cycle):
            cycle, grade = self.cycle()
            given = by_grade(cycle.rho, grade)
        elif not is_basel(rho):
            given = correlations(self.series("rho", rho))[:, None].__getitem__

        def both(part: slice) -> tuple[np.ndarray, np.ndarray]:
            pds = self.pds(part)
            return pds, given(part) if given else basel_correlation(pds)

        return both

    def means(self) -> np.ndarray:
        """Each row's mean PD, as [row, 1]."""
        parts = row_slices(len(self.rows), self.draws)
        return np.vstack([self.pds(part).mean(axis=1, keepdims=True) for part in parts])

    def result(self, values: Predictor, prob: float) -> Any:
        """A table of mean, sd and interval for draws; for plain PDs, the form they came in."""
        if self.draws > 1:
            return summary_table(values, self.rows.index, self.draws, prob)
        plain = values(slice(None))[:, 0]
        if self.form == "series":
            return pd.Series(plain, self.rows.index)
        return plain if self.form == "array" else float(plain[0])


def by_grade(draws: np.ndarray, grade: np.ndarray) -> Predictor:
    return lambda part: draws[grade[part]]


def _is_pandas(value: Any) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame)


def _is_reordering(index: pd.Index, of: pd.Index) -> bool:
    return index.is_unique and of.is_unique and len(index) == len(of) and index.isin(of).all()


def with_total(by_group: np.ndarray, labels: list[columns.Label]) -> pd.DataFrame:
    """[group, draw] sums as a table whose first row is their total."""
    return pd.DataFrame(
        np.vstack([by_group.sum(axis=0), by_group[: len(labels)]]), ["total", *labels]
    )
