"""The stages of IFRS 9, by thresholds that the user sets."""

from typing import Any

import numpy as np
import pandas as pd

from pd_models.data.errors import InputError, check_count, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.results.fit import Fit
from pd_models.risk.sources import Source


@takes_tables
def stages(
    pds: Any,
    at_origination: Any,
    days_past_due: Any = 0,
    *,
    ratio: float,
    rise: float = 0.0,
    stage_2_days: int = 31,
    stage_3_days: int = 90,
) -> pd.DataFrame:
    """Each loan's ``stage``, for `expected_credit_loss`, and the ``reason`` for it.

    Parameters
    ----------
    pds, at_origination
        Each loan's PD over its remaining life: now, and as expected for those same periods when
        it was made. A row of `term_structure` stands for its ``cumulative_mean``.
    days_past_due
        For each loan.
    ratio, rise
        A loan is in stage 2 if its PD has grown ``ratio`` times or more, and by at least ``rise``.
        What is significant is the lender's policy, so ``ratio`` has no default.
    stage_2_days, stage_3_days
        From so many days past due, a loan is in that stage. The defaults are the usual ones.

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
    source = Source.of(pds, None, at_origination, days_past_due)
    now, then = source.means()[:, 0], source.fractions("at_origination", at_origination)
    days, least = (
        source.amounts("days_past_due", days_past_due),
        check_fraction("rise", rise, closed=True),
    )
    slack = 1 + 1e-12  # so that 0.3 is three times 0.1
    rules = {
        f"{stage_3_days} days past due or more": (days >= stage_3_days, 3),
        f"{stage_2_days} days past due or more": (days >= stage_2_days, 2),
        "the PD has risen": (
            (now > then) & (now * slack >= np.maximum(ratio * then, then + least)),
            2,
        ),
    }
    met, levels = zip(*rules.values())
    content = {"stage": np.select(met, levels, 1), "reason": np.select(met, list(rules), "")}
    return pd.DataFrame(content, source.rows.index)
