"""Names for the kinds of value that the risk functions take."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pd_models.data.periods import DateOrPeriod
from pd_models.data.types import Draws, NumberOrNumbers, NumbersByRow
from pd_models.results.fit import Fit

type PDs = Fit | Draws | NumbersByRow
"""A fit, its draws as [row, draw], a table from ``predict``, or plain PDs by row."""

type PeriodPDs = NumberOrNumbers | str | pd.DataFrame
"""Plain PDs for the coming periods: a column for each period, or one PD by row for them all."""

type LoanTerms = NumbersByRow | pd.DataFrame | Mapping[str, NumbersByRow | pd.DataFrame]
"""Exposures or LGDs: by row, with a column for each period, or either of those by scenario."""

type Maturities = NumbersByRow | DateOrPeriod | Sequence[DateOrPeriod]
"""Dates of maturity, or remaining lives: one for all rows, one for each, or a column's name."""

type MacroPaths = pd.DataFrame | Mapping[str, pd.DataFrame]
"""One path of the macro drivers, or a path for each scenario."""

type MasterScale = Mapping[Any, float] | pd.Series | pd.DataFrame
"""Each grade's upper bound on the PD, best grade first, or a table with a column ``upper``."""
