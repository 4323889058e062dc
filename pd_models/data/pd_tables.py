"""Tables of PDs that say which period each PD is for, wherever they are passed."""

import re
from collections import deque
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pd_models.data.errors import warn
from pd_models.data.periods import Frequency
from pd_models.data.tables import Annotated


class _Issued(NamedTuple):
    frequency: Frequency
    pds: np.ndarray


# A column that is copied to another table loses its attrs, so only its digits can tell its period.
_LATEST: deque[_Issued] = deque(maxlen=8)
PD_COLUMNS = ("mean", "plug_in", "lower", "upper")  # of a prediction; each may be used as the PD
_PERIOD_WORDS = {
    Frequency.MONTH: r"monthly|per month|1 ?m|(1|one) month",
    Frequency.QUARTER: r"quarterly|per quarter",
    Frequency.HALF_YEAR: r"half ?yearly|semi ?annual",
}


class PeriodName(str):
    """A period's name, such as "month", that remembers the table of PDs for which it was written.

    pandas hands a table's ``attrs`` on to its columns, but also to whatever is computed from them,
    such as ``1 − (1 − pds) ** 12``. The remembered table tells the two apart.
    """

    table: pd.DataFrame
    prepays: bool  # whether the table allows for early repayment

    @classmethod
    def of(cls, frequency: Frequency, table: pd.DataFrame, prepays: bool = False) -> Self:
        name = cls(frequency.value)
        name.table = pd.DataFrame(table, copy=False)
        name.prepays = prepays
        return name

    def __deepcopy__(self, memo: dict) -> Self:  # pandas copies attrs in every operation
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)

    def is_source_of(self, pds: pd.Series | pd.DataFrame) -> bool:
        """Whether these are the table's own figures, or some of them."""
        values = pd.Series(np.ravel(pds)).dropna()
        whole = self.table[[pds.name]] if pds.ndim == 1 and pds.name in self.table else self.table
        return bool(values.isin(np.ravel(whole)).all())


def naming_period(table: pd.DataFrame, frequency: Frequency) -> pd.DataFrame:
    """A table of one period's PDs. It says so, unless that period is a year."""
    if frequency is Frequency.YEAR:
        return table
    if issued := [name for name in PD_COLUMNS if name in table]:
        _LATEST.append(_Issued(frequency, table[issued].to_numpy(copy=True)))
    named = Annotated(table)
    named.attrs = {
        "note": f"Each PD is for one {frequency}.",
        "period": PeriodName.of(frequency, table),
    }
    return named


def stated_frequency(pds: object) -> Frequency | None:
    """The period that these PDs are for, if they come from a table that says so."""
    if not isinstance(pds, pd.Series | pd.DataFrame):
        return None
    name = pds.attrs.get("period")
    if name not in list(Frequency) or not Frequency(name).is_known:
        return None
    if pds.ndim == 2 and "cumulative_mean" in pds:
        return Frequency(name)
    figures = pds["mean"] if pds.ndim == 2 and "mean" in pds else pds
    if figures.ndim == 1 and str(figures.name).startswith("cumulative_"):
        return None
    if isinstance(name, PeriodName) and name.is_source_of(figures):
        return Frequency(name)
    if not isinstance(name, PeriodName) and pds.ndim == 2:  # a whole table that was stored
        return Frequency(name)
    if name != Frequency.YEAR:
        warn(
            f"These PDs were worked out from PDs for one {name}, and are taken as yearly. If they "
            f"are yearly, pass .to_numpy(). If not, say so with frequency={str(name)!r}, where the "
            "function has that option."
        )
    return None


def apparent_frequency(pds: object) -> Frequency | None:
    """For PDs that state none: that of a recent table with the same figures, or their name's."""
    if not isinstance(pds, pd.Series | np.ndarray | list) or np.ndim(pds) != 1:
        return None
    some = pd.to_numeric(pd.Series(pds[:: max(len(pds) // 5, 1)]), errors="coerce").astype(float)
    telling = some[some.notna() & (some != some.round(10))]  # a round PD may be anyone's
    for issued in _LATEST if len(telling) else ():
        if all(np.any(np.abs(issued.pds - value) <= 1e-12 * value) for value in telling):
            return issued.frequency
    name = " ".join(re.findall("[a-z0-9]+", str(getattr(pds, "name", "")).lower()))
    named = (each for each, words in _PERIOD_WORDS.items() if re.search(rf"\b({words})\b", name))
    return next(named, None)
