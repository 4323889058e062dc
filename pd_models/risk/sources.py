"""One view of PDs, whether they come from a fit or are given as plain numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pd_models.classical.result import ClassicalFit
from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.inference.result import Fit
from pd_models.inference.summaries import summary_table
from pd_models.likelihoods.vasicek import basel_correlation
from pd_models.models.base import Predictor
from pd_models.validation.arrays import as_series, check_aligned, draw_matrix, fractions


@dataclass(frozen=True)
class Source:
    """Long-run PDs as [row, draw]; plain PDs have one draw."""

    given: Any
    rows: pd.DataFrame
    pds: Predictor
    draws: int

    @classmethod
    def of(cls, pds: Any, rows: pd.DataFrame | None = None, *beside: Any) -> "Source":
        """``beside`` are the other per-row arguments, to whose length a single PD is repeated."""
        if isinstance(pds, Fit):
            rows = pds.spec.portfolio(pds._table) if rows is None else rows
            columns.check_table(rows)
            predictor = pds._predictor(pds.spec.through_the_cycle(rows))
            return cls(pds, rows, predictor, pds.settings["chains"] * pds.settings["draws"])
        if isinstance(pds, ClassicalFit):
            raise InputError("Pass a classical result's PDs, result.predict(rows), not the result.")
        if rows is not None:
            columns.check_table(rows)
        pds = pd.Series(pds) if isinstance(pds, Mapping) else pds
        if np.ndim(pds) == 0:
            others: list[Any] = [rows, *beside]
            like = next((value for value in others if np.ndim(value)), None)
            if like is not None:
                pds = pd.Series([pds] * len(like), _index(like))
        if np.ndim(pds) == 2 and "mean" not in getattr(pds, "columns", ()):
            values = draw_matrix("pds", pds)
        else:
            values = fractions("pds", pds)[:, None]
        if rows is None:
            like = next(
                (v for v in [pds, *beside] if _is_pandas(v) and len(v) == len(values)), values
            )
            rows = pd.DataFrame(index=_index(like))
        check_aligned(pds=pds if np.ndim(pds) else values, rows=rows)
        return cls(pds, rows, lambda part: values[part], values.shape[1])

    def series(self, name: str, given: Any) -> pd.Series:
        """A per-row argument: one value, one for each row, or the name of a column of the rows."""
        if isinstance(given, str):
            return columns.column(self.rows, given)
        given = pd.Series(given) if isinstance(given, Mapping) else given
        if np.ndim(given) == 0:
            return pd.Series(given, self.rows.index, name=name)
        if isinstance(given, pd.Series) and self._is_reordering(given.index):
            given = given.reindex(self.rows.index)
        if (
            _is_pandas(given)
            and isinstance(self.given, Fit)
            and not given.index.equals(self.rows.index)
        ):
            raise InputError(
                f"The rows of {name} do not line up with the fit's, which are indexed "
                f"{columns.listed(self.rows.index)}. Index it alike, or pass its table as rows=."
            )
        check_aligned(**{name: given, "the PDs": self.rows})
        return as_series(name, given).set_axis(self.rows.index)

    def _is_reordering(self, index: pd.Index) -> bool:
        ours = self.rows.index
        return (
            index.is_unique
            and ours.is_unique
            and len(index) == len(ours)
            and index.isin(ours).all()
        )

    def amounts(self, name: str, given: Any) -> np.ndarray:
        values = self.series(name, given)
        result = columns.numbers(values)
        columns.refuse(values, result < 0, "negative values", "Give amounts of 0 or more.")
        return result

    def fractions(self, name: str, given: Any) -> np.ndarray:
        return fractions(name, self.series(name, given))

    def groups(self, by: Any) -> tuple[np.ndarray, list[str]]:
        """Each row's group, and the groups' names; no names if ``by`` is None."""
        if by is None:
            return np.zeros(len(self.rows), np.int64), []
        codes, labels = pd.factorize(columns.required_keys(self.series("by", by)))
        if "total" in labels:
            raise InputError("A group is named 'total', which is the name of the sum. Rename it.")
        return codes, list(labels)

    def correlations(self, rho: Any) -> Predictor:
        """As [row, draw]: the ones given; else a cohort fit's own; else Basel's for corporates."""
        fit = self.given if isinstance(self.given, Fit) else None
        if rho is None and fit and (cycle := fit.spec.cycle(fit._posterior)):
            own, grade = cycle.rho, fit.spec.grade_codes(self.rows)
            return lambda part: own[grade[part]]
        if rho is None or (isinstance(rho, str) and rho == "basel"):
            return lambda part: basel_correlation(self.pds(part))
        values = self.fractions("rho", rho)
        if (values == 1).any():
            raise InputError("rho must be below 1.")
        return lambda part: values[part, None]

    def result(self, values: Predictor, prob: float) -> Any:
        """A table of mean, sd and interval for draws; for plain PDs, the form they came in."""
        if self.draws > 1:
            return summary_table(values, self.rows.index, self.draws, prob)
        plain = values(slice(None))[:, 0]
        if _is_pandas(self.given):
            return pd.Series(plain, self.rows.index)
        return plain if np.ndim(self.given) else float(plain[0])


def _is_pandas(value: Any) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame)


def _index(value: Any) -> pd.Index:
    return value.index if _is_pandas(value) else pd.RangeIndex(len(value))


def with_total(by_group: np.ndarray, labels: list[str]) -> pd.DataFrame:
    """[group, draw] sums as a table whose first row is their total."""
    return pd.DataFrame(
        np.vstack([by_group.sum(axis=0), by_group[: len(labels)]]), ["total", *labels]
    )
