"""Training and hold-out rows."""

from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue, training_flags
from pd_models.data.periods import days


@takes_tables
def split(
    obligors: pd.DataFrame,
    sector: str | None = None,
    *,
    test_size: float = 0.3,
    default: str = "default",
    default_value: DefaultValue = None,
    random_seed: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Training and hold-out rows with the same default rate in each sector, to the nearest row.

    This is Mira and Tenconi's 70/30 split. It allows a sector with one default, which
    scikit-learn's stratified split refuses.

    ``obligors`` is a table with a row an obligor. ``sector`` is a column within whose groups the
    rows are split. ``test_size`` is the share to hold out. ``default`` and ``default_value`` are as
    for `pd_models.logit`. ``random_seed`` is a seed that repeats the result.

    Examples
    --------
    >>> train, test = pdm.validation.split(pdm.datasets.lending_club(), "addr_state", random_seed=1)
    >>> len(train), len(test)
    (6900, 2957)
    """
    share = check_fraction("test_size", test_size)
    rng = np.random.default_rng(random_seed)
    strata = [training_flags(obligors, default, default_value)]
    if sector is not None:
        strata.insert(0, pd.factorize(columns.required_keys(columns.column(obligors, sector)))[0])
    # Systematic sampling along the sorted strata keeps each of them, and the totals, within a row.
    order = np.lexsort([rng.random(len(obligors)), *strata])
    held_out = np.empty(len(obligors), bool)
    held_out[order] = np.diff(np.floor(rng.random() + share * np.arange(len(order) + 1))) > 0
    if held_out.all() or not held_out.any():
        raise InputError(f"{len(obligors)} rows are too few for test_size={share:g}.")
    return obligors[~held_out], obligors[held_out]


@takes_tables
def split_histories(
    periods: pd.DataFrame,
    *,
    after: Any = None,
    test_size: float = 0.3,
    loan: str = "loan",
    period: str = "period",
    random_seed: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Training and hold-out rows of ``periods``, which has a row for each loan and period.

    The share ``test_size`` of the loans in the column ``loan`` is held out whole, as chosen by
    ``random_seed``. Given a date as ``after``, the rows with a later ``period`` are held out
    instead: loans that are open then are censored in the one table, and enter late in the other.

    Examples
    --------
    >>> train, test = pdm.validation.split_histories(histories, after="2023-12")
    >>> str(test["period"].min())
    '2024-01'
    """
    columns.check_table(periods)
    if after is None:
        codes, loans = pd.factorize(columns.required_keys(columns.column(periods, loan)))
        places = np.random.default_rng(random_seed).permutation(len(loans))
        held_out = places[codes] < round(check_fraction("test_size", test_size) * len(loans))
    else:
        values, cut = columns.column(periods, period), pd.Series([after], name="after")
        counted = pd.api.types.is_numeric_dtype(values) and values.max() < 1900
        read = columns.numbers if counted else days
        held_out = read(values) > read(cut)
    if held_out.all() or not held_out.any():
        raise InputError("That split leaves one of the two tables empty.")
    return periods[~held_out], periods[held_out]
