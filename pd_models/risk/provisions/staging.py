"""The stages of IFRS 9, by thresholds that the user sets."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.core.book import Book
from pd_models.data.errors import InputError, check_count, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.data.types import Draws, NumberOrNumbers, Predictions
from pd_models.results.fit import Fit
from pd_models.risk.long_run import plain_pds


class _Rule(NamedTuple):
    is_met: np.ndarray
    stage: int
    reason: str


@takes_tables
def stages(
    pds: Predictions | Draws,
    at_origination: Predictions,
    days_past_due: NumberOrNumbers = 0,
    *,
    ratio: float,
    rise: float = 0.0,
    stage_2_days: int = 31,
    stage_3_days: int = 90,
) -> pd.DataFrame:
    """Each loan's stage under IFRS 9, from the rise in its PD and from its days past due.

    Days past due are looked at first, so the PD decides only for loans that are less overdue than
    ``stage_2_days``.

    Parameters
    ----------
    pds
        Each loan's PD over its remaining life as it is seen today, as a fraction. A table with one
        row of `term_structure` for each loan stands for its ``cumulative_mean``, and draws as [row,
        draw] stand for their mean.
    at_origination
        The PD that was expected for those same remaining periods when the loan was made, as a
        fraction. Give one value, one for each loan, or a table with a column ``cumulative_mean``.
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

    Returns
    -------
    DataFrame
        A row for each loan, with its ``stage`` of 1, 2 or 3, which `expected_credit_loss` takes,
        and the ``reason`` for it in words. The reason is empty in stage 1.

    Examples
    --------
    >>> pdm.risk.stages([0.02, 0.09, 0.02], 0.03, [0, 0, 95], ratio=2)["stage"].tolist()
    [1, 2, 3]
    """
    if not isinstance(ratio, int | float) or not ratio >= 1:
        raise InputError(f"ratio must be a number of 1 or more, such as 2, not {ratio!r}.")
    check_count("stage_3_days", stage_3_days, check_count("stage_2_days", stage_2_days))
    if isinstance(pds, Fit):
        raise InputError(
            "A fit's own PDs are for one period. Pass lifetime ones, from term_structure."
        )
    pds, at_origination = (
        given.get("cumulative_mean", given) if isinstance(given, pd.DataFrame) else given
        for given in (pds, at_origination)
    )
    book = Book.of_plain_values(None, pds, at_origination, days_past_due)
    now = plain_pds(book, pds).mean(axis=1)
    then = book.fractions("at_origination", at_origination)
    days = book.amounts("days_past_due", days_past_due)
    threshold = np.maximum(ratio * then, then + check_fraction("rise", rise, closed=True))
    slack = 1 + 1e-12  # so that 0.3 is three times 0.1
    rules = [  # the first that is met decides
        _Rule(days >= stage_3_days, 3, f"{stage_3_days} days past due or more"),
        _Rule(days >= stage_2_days, 2, f"{stage_2_days} days past due or more"),
        _Rule((now > then) & (now * slack >= threshold), 2, "the PD has risen"),
    ]
    met = [rule.is_met for rule in rules]
    content = {
        "stage": np.select(met, [rule.stage for rule in rules], 1),
        "reason": np.select(met, [rule.reason for rule in rules], ""),
    }
    return pd.DataFrame(content, book.index)
