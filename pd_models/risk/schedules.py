"""What each loan stands to lose in each coming period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, check_choice
from pd_models.risk.sources import Source

_LONGEST = 1200


def by_period(name: str, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """A row a loan and a column a period, with 0 for the gaps at its end; and each row's length."""
    if "mean" in table or "cumulative_mean" in table:
        raise InputError(
            f"{name} must have a column a period. "
            "From a term structure, that is table['mean'].unstack()."
        )
    if table.columns.name == "draw" or any(columns.has_column(table, k) for k in ("loan", "id")):
        raise InputError(
            f"Each column of {name} must be a period: not a draw, nor the loans' names, "
            "which go in the index."
        )
    columns.check_table(table)
    values = np.column_stack([columns.numbers(column, gaps=True) for _, column in table.items()])
    lengths, loans = np.sum(~np.isnan(values), axis=1), table.index.to_series(name=name)
    inside = np.arange(values.shape[1]) < lengths[:, None]
    holes = (inside & ~np.isfinite(values)).any(axis=1) | (lengths == 0)
    columns.refuse(loans, holes, "a gap", "Fill it in. Only periods after maturity may be empty.")
    columns.refuse(loans, (values < 0).any(axis=1), "negative values", "Give values of 0 or more.")
    return np.where(inside, values, 0), lengths


@dataclass(frozen=True)
class Schedule:
    """``balances`` has one column, which amortises, or one for each period."""

    balances: np.ndarray
    maturity: np.ndarray | None
    rate: np.ndarray
    amortisation: str
    per_year: int

    @classmethod
    def of(
        cls,
        source: Source,
        exposure: Any,
        maturity: Any,
        rate: Any,
        amortisation: str,
        per_year: int,
    ) -> "Schedule":
        check_choice("amortisation", amortisation, ["bullet", "linear", "annuity"])
        left = None
        if maturity is not None:
            given = source.series("maturity", maturity)
            left = columns.counts(given)
            columns.refuse(
                given,
                (left < 1) | (left > _LONGEST),
                f"no life of 1 to {_LONGEST:,} periods",
                "Give a loan that is due 1.",
            )
        if np.ndim(exposure) == 2:
            if amortisation != "bullet":
                raise InputError(
                    "amortisation plays no part where each period's exposure is given."
                )
            table = pd.DataFrame(exposure)
            position = np.arange(len(table))
            order = source.series(
                "exposure",
                pd.Series(position, table.index)
                if isinstance(exposure, pd.DataFrame)
                else position,
            )
            balances, lengths = by_period("exposure", table.iloc[order.to_numpy()])
            if left is not None:
                columns.refuse(
                    given,
                    left > lengths,
                    "more periods than exposure",
                    "Give every period's exposure.",
                )
            owed = balances.shape[1] - np.argmax(balances[:, ::-1] > 0, axis=1)
            left, amortisation = (
                np.where(balances.any(axis=1), owed, 1) if left is None else left,
                "given",
            )
        else:
            balances = source.amounts("exposure", exposure)[:, None]
        if left is None and amortisation != "bullet":
            raise InputError("amortisation needs each loan's maturity.")
        return cls(balances, left, source.fractions("rate", rate), amortisation, per_year)

    def discounted(self, loans: np.ndarray, horizon: int) -> np.ndarray:
        """As [loan, period]: the balance at each period's start, discounted from its end."""
        passed, balances = np.arange(horizon), self.balances[loans]
        left = horizon if self.maturity is None else self.maturity[loans, None]
        growth = np.log1p(self.rate[loans, None]) / self.per_year
        if self.amortisation == "given":
            balances = balances[:, :horizon]
        elif self.amortisation != "bullet":
            force = np.maximum(growth * (self.amortisation == "annuity"), 1e-200)
            balances = (
                balances * np.expm1(-force * np.maximum(left - passed, 0)) / np.expm1(-force * left)
            )
        return balances * (passed < left) * np.exp(-growth * (passed + 1))
