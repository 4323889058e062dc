"""Training and hold-out rows."""

from datetime import date

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.borrowers import borrower_column, borrowers_in
from pd_models.data.errors import InputError, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue, training_flags
from pd_models.data.oversampled import note_split
from pd_models.data.periods import days
from pd_models.data.sample import Sample, read_weights
from pd_models.features.cautions import warn_of_unnamed_borrowers
from pd_models.validation.partitions import is_table_of_counts, partition


@takes_tables
def split(
    obligors: pd.DataFrame,
    sector: str | None = None,
    *,
    test_size: float = 0.3,
    default: str = "default",
    default_value: DefaultValue = None,
    obligor: str | None = None,
    weights: str | None = None,
    random_seed: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Training and hold-out rows with the same default rate in each sector, to the nearest row.

    This is Mira and Tenconi's 70/30 split. It allows a sector with one default, which
    scikit-learn's stratified split refuses.

    Where borrowers have several rows, each goes whole to one side. The proportion then holds to the
    nearest borrower, among those who ever defaulted and among the others, in each sector.

    Parameters
    ----------
    obligors
        A table with one row an obligor, or with several rows for each borrower.
    sector
        The name of a column whose groups are each split in the same proportion. By default only the
        defaulters and the survivors are. A borrower counts in the sector of most of its rows.
    test_size
        The share of the rows to hold out, as a fraction.
    default
        The name of the column that says whether each obligor defaulted.
    default_value
        The label, or several labels, that mean default in that column. By default 1, true and yes
        do.
    obligor
        The name of the column that identifies each row's borrower. By default a column named
        ``obligor`` does, if there is one.
    weights
        The name of a column that says how many obligors each row stands for. In a table of counts,
        each row's obligors are dealt out between the two sides, which then hold their own counts.
        It is taken for one if no borrowers are named, the weights are whole, and at least half of
        the defaulters agree with some survivor in all other columns. Other rows are kept whole.
    random_seed
        A seed that makes the result repeat exactly. With None, each call draws afresh.

    Returns
    -------
    train : DataFrame
        The rows to fit to, in their original order and with their index.
    test : DataFrame
        The rows that are held out, likewise.

    Examples
    --------
    >>> train, test = pdm.validation.split(pdm.datasets.lending_club(), "addr_state", random_seed=1)
    >>> len(train), len(test)
    (6900, 2957)
    """
    share = check_fraction("test_size", test_size)
    rng = np.random.default_rng(random_seed)
    defaulted = training_flags(obligors, default, default_value)
    amounts = read_weights(obligors, weights)
    roles = [columns.column(obligors, name).name for name in (default, weights) if name is not None]
    sectors = np.zeros(len(obligors), int)
    if sector is not None:
        labels = columns.required_keys(columns.column(obligors, sector))
        sectors, _ = pd.factorize(labels, sort=True)
    taken = roles if sector is None else [*roles, sector]
    borrowers = borrowers_in(obligors, borrower_column(obligors, obligor, taken))
    if borrowers is None:
        warn_of_unnamed_borrowers(obligors)
    sample = Sample.of_obligors(obligors, defaulted, weights=amounts, borrowers=borrowers)
    counts = None
    if is_table_of_counts(sample, obligors.columns.drop(roles)):
        counts = columns.column(obligors, weights).name
    units = partition(sample, counts)
    division = units.hold_out(share, sectors, rng)
    if division.train.empty or division.test.empty:
        raise InputError(f"The table's {units.unit} are too few for test_size={share:g}.")
    trained = sample.outcomes.obligors.copy()
    trained[division.tested] *= 1 - division.shares
    rate = np.average(defaulted, weights=trained) if trained.any() else 0
    return note_split(division.train, float(rate)), note_split(division.test, float(rate))


@takes_tables
def split_histories(
    periods: pd.DataFrame,
    *,
    after: str | int | date | pd.Period | None = None,
    test_size: float = 0.3,
    loan: str = "loan",
    period: str = "period",
    random_seed: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split loans' histories into training and hold-out rows, by loan or at a date.

    Parameters
    ----------
    periods
        A table with a row for each loan and period, such as `loan_periods` makes.
    after
        A date such as ``"2023-12"``, or a number if the periods are counted. The rows of later
        periods are held out, so loans that are open then are censored in the training rows and
        enter late in the others. By default whole loans are held out at random.
    test_size
        The share of the loans to hold out, as a fraction. It plays no part with ``after``.
    loan
        The name of the column that identifies each loan.
    period
        The name of the column of calendar periods. It is read only with ``after``.
    random_seed
        A seed that makes the choice of loans repeat. With None, each call draws afresh.

    Returns
    -------
    train : DataFrame
        The rows to fit to, in their original order and with their index.
    test : DataFrame
        The rows that are held out, likewise.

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
        values = columns.column(periods, period)
        cut = pd.Series([after], name="after")
        counted = pd.api.types.is_numeric_dtype(values) and values.max() < columns.EARLIEST_YEAR
        read = columns.numbers if counted else days
        held_out = read(values) > read(cut)
    if held_out.all() or not held_out.any():
        raise InputError("That split leaves one of the two tables empty.")
    return periods[~held_out], periods[held_out]
