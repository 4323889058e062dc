"""The stages of IFRS 9, by thresholds that the user sets."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pd_models.core.book import Book
from pd_models.data.errors import InputError, check_count, check_fraction, collecting_warnings, warn
from pd_models.data.frames import takes_tables
from pd_models.data.loan_names import loan_column, loan_names, remember_loans
from pd_models.data.pd_tables import stated_frequency
from pd_models.data.types import Draws, LabelsByRow, NumbersByRow, Predictions
from pd_models.results.fit import Fit
from pd_models.risk.provisions.probation import Probation, with_probation
from pd_models.risk.provisions.stage_labels import read_flags
from pd_models.validation.arrays import draw_matrix

type Flags = LabelsByRow | Sequence[str] | pd.DataFrame


class _Rule(NamedTuple):
    is_met: np.ndarray
    stage: int
    reason: str


@takes_tables
def stages(
    pds: Predictions | Draws | str,
    at_origination: Predictions | str,
    days_past_due: NumbersByRow = 0,
    *,
    ratio: float,
    rise: float = 0.0,
    stage_2_days: int = 31,
    stage_3_days: int = 90,
    rows: pd.DataFrame | None = None,
    stage_2_flags: Flags | None = None,
    stage_3_flags: Flags | None = None,
    probation_months: Probation | None = None,
    previous: pd.DataFrame | pd.Series | None = None,
    months_passed: float | None = None,
) -> pd.DataFrame:
    """Each loan's stage under IFRS 9, from the rise in its PD, its days past due and its flags.

    A loan is in the highest stage whose rules it meets. Days past due and flags are looked at
    first, and a loan that they put in stage 3 needs no PD. A PD of 1 means default.

    Parameters
    ----------
    pds
        Each loan's PD over its remaining life as it is seen today, as a fraction, such as the
        result of `lifetime_pd`. A table with one row of `term_structure` for each loan stands for
        its ``cumulative_mean``, and draws as [row, draw] stand for their mean.
    at_origination
        The PD that was expected for those same remaining periods when the loan was made, as a
        fraction. Give one value, one for each loan, or a table like ``pds``.
    days_past_due
        The number of days for which a payment has been overdue: one value, or one for each loan. By
        default no loan is overdue.
    ratio
        A loan is in stage 2 if its PD is at least this many times the one at origination, and has
        also grown by ``rise``. What is significant is the lender's policy, so there is no default.
    rise
        The smallest increase of the PD that counts, as a difference of fractions: 0.005 is half a
        percentage point. By default the ratio alone decides.
    stage_2_days
        A loan that is this many days past due, or more, is in stage 2. The default is the usual
        rule of "more than 30 days".
    stage_3_days
        A loan that is this many days past due, or more, is in stage 3.
    rows
        The book: a table with a row for each loan. Any argument by loan may name one of its
        columns.
    stage_2_flags
        Flags that put a loan in stage 2, such as of forbearance or of a watch list. Give a flag for
        each loan, a table with a column for each kind, or the names of columns of ``rows``.
    stage_3_flags
        Flags that put a loan in stage 3, such as of unlikeliness to pay, in the same forms.
    probation_months
        The months for which a loan keeps its stage after it last met that stage's rules: one
        number, or one for each stage, as ``{2: 3, 3: 12}``. By default there is no probation.
    previous
        For probation, this function's result at the previous reporting date, or each loan's stage
        then. Loans are matched by name, as in `provision_movement`. By default no loan has a past.
    months_passed
        The months from the date of ``previous`` to today's.

    Returns
    -------
    DataFrame
        A row for each loan, with its ``stage`` of 1, 2 or 3, which `expected_credit_loss` takes,
        and the ``reason`` for it in words. The reason is empty in stage 1. With probation,
        ``months_since_stage_2`` and ``months_since_stage_3`` say how long ago the loan last met
        each stage's rules, if ever. The column of ``rows`` that names the loans is kept too.

    Examples
    --------
    >>> pdm.risk.stages([0.02, 0.09, 0.02], 0.03, [0, 0, 95], ratio=2)["stage"].tolist()
    [1, 2, 3]
    """
    if not isinstance(ratio, int | float) or not ratio >= 1:
        raise InputError(f"ratio must be a number of 1 or more, such as 2, not {ratio!r}.")
    check_count("stage_3_days", stage_3_days, check_count("stage_2_days", stage_2_days))
    if probation_months is None and (previous is not None or months_passed is not None):
        raise InputError("previous and months_passed play no part without probation_months=.")
    _warn_of_unlike_periods(pds, at_origination)
    pds = _lifetime_pds("pds", pds, rows)
    at_origination = _lifetime_pds("at_origination", at_origination, rows)
    flags = {2: _by_reason(stage_2_flags, 2), 3: _by_reason(stage_3_flags, 3)}
    by_loan = [pds, at_origination, days_past_due, *flags[2].values(), *flags[3].values()]
    book = Book.of_plain_values(rows, *by_loan)
    days = book.amounts("days_past_due", days_past_due)

    def rules_of(stage: int, least_days: int) -> list[_Rule]:
        overdue = _Rule(days >= least_days, stage, f"{least_days} days past due or more")
        flagged = [_Rule(read_flags(book, k, v), stage, k) for k, v in flags[stage].items()]
        return [overdue, *flagged]

    of_default = rules_of(3, stage_3_days)
    is_performing = ~np.any([rule.is_met for rule in of_default], axis=0)
    now = _fractions_where(book, is_performing, "pds", pds)
    then = _fractions_where(book, is_performing & (now < 1), "at_origination", at_origination)
    threshold = np.maximum(ratio * then, then + check_fraction("rise", rise, closed=True))
    slack = 1 + 1e-12  # so that 0.3 is three times 0.1
    rules = [  # the first that is met decides
        *of_default,
        _Rule(now == 1, 3, "the PD is 1"),
        *rules_of(2, stage_2_days),
        _Rule((now > then) & (now * slack >= threshold), 2, "the PD has risen"),
    ]
    met = [rule.is_met for rule in rules]
    content = {
        "stage": np.select(met, [rule.stage for rule in rules], 1),
        "reason": np.select(met, [rule.reason for rule in rules], ""),
    }
    table = pd.DataFrame(content, book.index)
    if probation_months is not None:
        names = loan_names(book.rows)
        table = with_probation(table, names, probation_months, previous, months_passed)
    if (loans := loan_column(book.rows)) is not None:
        table[loans.name] = loans.array
    remember_loans(table, book.rows)
    return table


def _warn_of_unlike_periods(pds: object, at_origination: object) -> None:
    """One month's PD would never seem to have risen, beside a whole life's."""
    with collecting_warnings():  # figures that were worked out from such PDs are expected here
        now, then = (
            None if "cumulative_mean" in getattr(given, "columns", ()) else stated_frequency(given)
            for given in (pds, at_origination)
        )
    if now != then:
        name = "pds" if now else "at_origination"
        warn(
            f"{name} holds PDs for one {now or then}, and the other may not. Both must cover the "
            "same periods: pass those of lifetime_pd."
        )


def _lifetime_pds(name: str, given: Any, rows: pd.DataFrame | None) -> Any:
    """One PD for each loan, from a table or from draws."""
    if isinstance(given, Fit):
        raise InputError("A fit's own PDs are for one period. Pass those of lifetime_pd.")
    if isinstance(given, pd.DataFrame) and "cumulative_mean" in given:
        if given.index.nlevels > 1 and given.index.droplevel(-1).has_duplicates:
            raise InputError(
                f"{name} has a row for each period of each loan. Pass the PDs of lifetime_pd."
            )
        has_periods = rows is not None and given.index.nlevels > rows.index.nlevels
        return (given.droplevel(-1) if has_periods else given)["cumulative_mean"]
    if np.ndim(given) < 2:
        return given
    if "mean" in getattr(given, "columns", ()):
        return given["mean"]
    means = draw_matrix(name, given).mean(axis=1)
    return pd.Series(means, given.index) if isinstance(given, pd.DataFrame) else means


def _by_reason(flags: Flags | None, stage: int) -> dict[str, Any]:
    """Each kind of flag, under the name that is given as its reason."""
    if flags is None:
        return {}
    if isinstance(flags, pd.DataFrame):
        return {str(name): values for name, values in flags.items()}
    if isinstance(flags, str):
        return {flags: flags}
    if isinstance(flags, list | tuple) and all(isinstance(name, str) for name in flags):
        return {str(name): name for name in flags}
    name = None if isinstance(flags, Mapping) else getattr(flags, "name", None)
    return {str(name or f"flagged for stage {stage}"): flags}


def _fractions_where(book: Book, needed: np.ndarray, name: str, given: Any) -> np.ndarray:
    values = np.zeros(len(book))
    if needed.any():
        values[needed] = book.part(needed).fractions(name, given)
    return values
