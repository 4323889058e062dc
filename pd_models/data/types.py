"""Names for the kinds of value that users pass, so that signatures can say what they take.

Wherever a pandas table or column is named, one from Polars or Arrow is taken too.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

type Numbers = Sequence[float] | np.ndarray | pd.Series
"""A number for each row. Default flags, as 0 and 1 or as booleans, are numbers too."""

type NumberOrNumbers = float | Numbers
"""One number for all rows, or a number for each."""

type NumbersByRow = NumberOrNumbers | Mapping[Any, float] | str
"""One number for all rows, one for each, a mapping from the rows' labels, or a column's name."""

type Labels = Sequence[object] | np.ndarray | pd.Series
"""A label for each row, such as its grade or its segment."""

type LabelsByRow = Labels | Mapping[Any, object] | str
"""A label for each row, a mapping from the rows' own labels, or a column's name."""

type Predictions = NumberOrNumbers | pd.DataFrame
"""PDs or scores. A table from ``predict`` stands for its ``mean`` column."""

type Draws = np.ndarray | pd.DataFrame
"""Posterior draws as [row, draw], such as those of ``Fit.predict_draws``."""
