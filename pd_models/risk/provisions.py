"""Expected credit loss, as IFRS 9 and CECL ask for it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns, periods
from pd_models.data.errors import InputError, check_choice, tail_probabilities, warn
from pd_models.data.frames import takes_tables
from pd_models.data.tables import Annotated
from pd_models.results.fit import Fit
from pd_models.results.summaries import COLUMNS, summarise
from pd_models.results.threads import in_waves
from pd_models.risk import outlooks
from pd_models.risk.loan_losses import LoanLosses
from pd_models.risk.recovery import is_linked
from pd_models.risk.schedules import Schedule
from pd_models.risk.sources import with_total
from pd_models.sampling.progress import progress_bar

_OTHERS = ["twelve_month", "lifetime"]


class CreditLoss(Annotated):
    """The result of `expected_credit_loss`: a row a loan, with the ``totals`` beside it."""

    _metadata = ["totals"]  # noqa: RUF012
    totals: pd.DataFrame


@takes_tables
def expected_credit_loss(
    pds: Any,
    exposure: Any,
    lgd: Any,
    rate: Any = 0.0,
    stage: Any = 2,
    *,
    maturity: Any = None,
    amortisation: str = "bullet",
    rows: pd.DataFrame | None = None,
    macro: pd.DataFrame | Mapping[str, pd.DataFrame] | None = None,
    weights: Mapping[str, float] | None = None,
    by: Any = None,
    lgd_model: str = "fixed",
    frequency: str | None = None,
    prob: float = 0.95,
    random_seed: int | None = 0,
    progressbar: bool = True,
) -> CreditLoss:
    """Each loan's sum of marginal PD × LGD × exposure × discount, over its coming periods.

    Whatever is given by loan may be one value, one for each, or the name of a column of ``rows``.

    Parameters
    ----------
    pds
        A fit of `lifetime_logit`, `migration` or a cohort model. Or plain PDs, each conditional on
        survival: a row a loan and a column a period, or one a loan for every period. A dictionary
        of those holds scenarios.
    exposure, amortisation
        Today's balance, which stays (``"bullet"``), falls in equal steps (``"linear"``) or is
        repaid in equal payments at ``rate`` (``"annuity"``). Or a table of each period's exposure,
        with gaps after maturity.
    lgd, lgd_model
        The share that is lost at default: ``"fixed"``, or by ``"frye_jacobs"`` higher where the
        default rate is. Then ``lgd`` is the one expected with no ``macro``, or over plain
        scenarios.
    rate
        The effective yearly interest rate. Losses are discounted from the end of their period.
    stage
        1 counts the defaults of twelve months, and 2 those of the remaining life. In 3 the loan has
        defaulted, and loses ``lgd`` of today's balance.
    maturity
        The periods that are left. By default, as many as the tables of exposures or PDs have.
    rows
        The loans, as for `term_structure`.
    macro, weights
        One path of the fit's drivers; or several, in a dictionary or by a column ``scenario``. The
        scenarios' chances are a dictionary, or a column ``weight``. Their losses are weighted, not
        their paths.
    by
        Groups to total, such as products.
    frequency
        ``"year"``, ``"quarter"`` or ``"month"``, the periods' length: the fit's if it knows it, and
        else a year.
    prob, random_seed, progressbar
        The intervals' probability, the seed of the factor's paths, and whether to show progress.

    Returns
    -------
    CreditLoss
        A DataFrame with a row a loan: ``mean``, ``sd``, ``lower`` and ``upper`` at its stage; the
        mean ``twelve_month`` and ``lifetime`` losses; and each scenario's mean. Its ``totals`` has
        the same for the book and each group, from joint draws. Intervals reflect the parameters and
        the cycle, not which loans happen to default.

    References
    ----------
    Frye and Jacobs, "Credit loss and systematic loss given default".

    Examples
    --------
    >>> pdm.risk.expected_credit_loss(0.005, 1e6, 0.25, stage=1)["mean"].item()
    1250.0
    """
    check_choice("frequency", frequency, [None, *periods.PER_YEAR])
    tail_probabilities(prob)
    if isinstance(pds, Fit):
        outlook = outlooks.of_a_fit(pds, rows, macro, weights, frequency, random_seed)
    elif macro is not None:
        raise InputError("macro needs a fit. Give plain PDs by scenario as a dictionary.")
    else:
        first = exposure.iloc[:, 0] if isinstance(exposure, pd.DataFrame) else exposure
        outlook = outlooks.of_plain_pds(
            pds, rows, weights, frequency, [first, lgd, rate, stage, maturity, by]
        )
    source, per_year = outlook.source, periods.PER_YEAR[outlook.period]
    if clash := {*outlook.names} & {*COLUMNS, *_OTHERS}:
        raise InputError(f"A scenario is named {clash.pop()!r}, as a column of the result is.")
    given = source.series("stage", stage)
    stages = columns.counts(given)
    columns.refuse(given, (stages < 1) | (stages > 3), "no stage", "Give 1, 2 or 3.")
    if columns.has_column(source.rows, "stage") and isinstance(stage, int | float):
        warn(f"Every loan is put in stage {stage:g}. To use the rows' own, pass stage='stage'.")
    if maturity is None and np.ndim(exposure) != 2:
        maturity = outlook.lengths
    schedule = Schedule.of(source, exposure, maturity, rate, amortisation, per_year)
    if schedule.maturity is None and np.any(stages == 2):
        raise InputError("A lifetime loss needs maturity=, the periods that each loan has left.")
    if per_year == 1 and schedule.maturity is not None and schedule.maturity.max() > 50:
        warn(f"The longest life is {schedule.maturity.max():,} years. Is maturity in months?")
    if outlook.lengths is not None and schedule.maturity is not None:
        lives = source.series("maturity", schedule.maturity)
        columns.refuse(
            lives,
            lives > outlook.lengths,
            "more periods than pds",
            "Give a PD for every period of each loan's life.",
        )
    losses = LoanLosses(
        outlook, schedule, source.fractions("lgd", lgd), stages, is_linked(lgd_model)
    )
    table = _tabulate(losses, *source.groups(by), prob, progressbar)
    if schedule.maturity is None:
        table["lifetime"] = table.totals["lifetime"] = np.nan
    discounting = "discounted from its end" if schedule.rate.any() else "not discounted"
    total = table.totals.iloc[0]
    summary = f"Total {total['mean']:,.2f}" + (
        f", from {total['lower']:,.2f} to {total['upper']:,.2f}" if total["sd"] else ""
    )
    summary += f", in stage {' or '.join(map(str, np.unique(stages)))}"
    if schedule.maturity is not None:
        summary += f", over lives of up to {schedule.maturity.max():,} {outlook.period}s"
    table.attrs["note"] = f"{summary}. Each {outlook.period}'s loss is {discounting}.{outlook.note}"
    return table


def _tabulate(
    losses: LoanLosses, group: np.ndarray, labels: list[columns.Label], prob: float, show: bool
) -> CreditLoss:
    names = [*COLUMNS, *_OTHERS, *losses.outlook.names]
    by_loan, sums = np.empty((len(group), len(names))), np.zeros((group.max() + 1, losses.draws))

    def work(loans: np.ndarray, paths: slice) -> tuple[np.ndarray, np.ndarray]:
        draws, by_loan[loans, len(COLUMNS) :] = losses(loans, paths)
        by_loan[loans, : len(COLUMNS)] = summarise(draws, prob)
        return loans, draws

    with progress_bar("Expected credit loss", len(group), show and losses.draws > 1) as update:
        for loans, draws in in_waves(work, losses.parts()):
            for member in np.unique(group[loans]):
                sums[member] += draws[group[loans] == member].sum(axis=0)
            update(advance=len(loans))
    table = CreditLoss(by_loan, losses.outlook.source.rows.index, names)
    table.totals = with_total(table.groupby(group).sum().to_numpy(), labels).set_axis(names, axis=1)
    table.totals[COLUMNS] = summarise(with_total(sums, labels).to_numpy(), prob)
    return table
