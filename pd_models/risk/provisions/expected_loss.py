"""Expected credit loss, as IFRS 9 and CECL ask for it."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from pd_models.core.book import Book, Grouping
from pd_models.core.views import Forecast
from pd_models.data import columns
from pd_models.data.errors import (
    InputError,
    check_choice,
    each_warning_once,
    resolve_seed,
    tail_probabilities,
    warn,
)
from pd_models.data.frames import takes_tables
from pd_models.data.keywords import renamed
from pd_models.data.periods import Frequency
from pd_models.data.tables import Annotated
from pd_models.data.types import LabelsByRow, NumbersByRow
from pd_models.results.fit import Fit, fitted
from pd_models.results.summaries import COLUMNS, summarise
from pd_models.results.threads import in_waves
from pd_models.risk.provisions import scenarios
from pd_models.risk.provisions.loan_losses import LoanLosses
from pd_models.risk.provisions.scenarios import Weighted
from pd_models.risk.provisions.schedules import Schedule
from pd_models.risk.recovery import is_linked
from pd_models.risk.types import MacroPaths, PeriodPDs
from pd_models.sampling.progress import progress_bar

_HORIZONS = ["twelve_month", "lifetime"]


class CreditLoss(Annotated):
    """The result of `expected_credit_loss`: a row a loan, with the ``totals`` beside it."""

    _metadata = ["totals"]  # noqa: RUF012
    totals: pd.DataFrame


@takes_tables
@renamed("rate", to="discount_rate")
@renamed("maturity", to="remaining_periods")
@renamed("weights", to="scenario_weights")
def expected_credit_loss(
    pds: Fit | PeriodPDs | Mapping[str, PeriodPDs],
    exposure: NumbersByRow | pd.DataFrame,
    lgd: NumbersByRow,
    rate: NumbersByRow = 0.0,
    stage: NumbersByRow = 2,
    *,
    maturity: NumbersByRow | None = None,
    amortisation: str = "bullet",
    rows: pd.DataFrame | None = None,
    macro: MacroPaths | None = None,
    weights: Mapping[str, float] | None = None,
    by: LabelsByRow | None = None,
    lgd_model: str = "fixed",
    frequency: str | None = None,
    prob: float = 0.95,
    random_seed: int | None = 0,
    progressbar: bool = True,
    discount_rate: NumbersByRow = 0.0,
    remaining_periods: NumbersByRow | None = None,
    scenario_weights: Mapping[str, float] | None = None,
) -> CreditLoss:
    """Each loan's expected credit loss, over twelve months or over its remaining life.

    The loss is a sum over the coming periods t:

        marginal PD in t × LGD × exposure at the start of t × discount factor from the end of t

    It is computed under each scenario, and those losses are then weighted. The scenarios' paths are
    never averaged.

    Parameters
    ----------
    pds
        A fit of `lifetime_logit`, `migration` or a cohort model, or plain PDs as fractions. A plain
        PD is the chance of default in one period, for a loan that is open at its start. Give a
        table with a row for each loan and a column for each period, or one PD for each loan that
        holds in every period, or the name of a column of ``rows``. For several scenarios, give a
        dictionary of plain PDs by scenario.
    exposure
        Each loan's balance today, in any one currency. Give one value, one for each loan, or the
        name of a column of ``rows``. You can instead give the exposure at the start of each period,
        as a table with a row for each loan and a column for each period, which may be empty after a
        loan's maturity.
    lgd
        The loss given default, as a fraction of exposure. Give one value, one for each loan, or the
        name of a column of ``rows``.
    rate
        The former name of ``discount_rate``. It still works, but give only one of the two.
    stage
        The stage under IFRS 9. Stage 1 provides for the defaults of the next twelve months, and
        stage 2, which is also the rule of CECL, for those of the remaining life. In stage 3 the
        loan has defaulted, and loses ``lgd`` times today's balance. Give one value, one for each
        loan, or the name of a column of ``rows``.
    maturity
        The former name of ``remaining_periods``. It still works, but give only one of the two.
    amortisation
        How today's balance is repaid. It stays constant (``"bullet"``), falls in equal steps
        (``"linear"``), or is repaid in equal instalments with interest at ``discount_rate``
        (``"annuity"``). Leave it out if you give each period's exposure.
    rows
        The book: a table with a row for each open loan, whose columns other arguments may name. A
        lifetime fit needs each loan's features and its age in the first coming period, and a fit of
        grades needs its rating. A lifetime fit also takes loan histories, and then uses the loans
        that are open at their end. By default the book is the fit's own open loans or grades.
    macro
        The coming values of the fit's macro drivers, with a row for each period. For several
        scenarios, give a dictionary of such paths, or one table with a column ``scenario``. By
        default the drivers' future is taken as unknown.
    weights
        The former name of ``scenario_weights``. It still works, but give only one of the two.
    by
        Each loan's group, such as its product, or the name of a column of ``rows`` that holds it.
        The result's ``totals`` then has a row for each group.
    lgd_model
        With ``"fixed"``, the LGD is the same in good and bad periods. With ``"frye_jacobs"`` it
        rises with the default rate, and ``lgd`` is then the LGD that is expected in a forecast
        without ``macro``, or on average over the scenarios of plain PDs.
    frequency
        The length of a period: ``"year"``, ``"quarter"`` or ``"month"``. By default it is the fit's
        own if the fit knows it, and otherwise a year.
    prob
        The probability that each equal-tailed interval covers, as a fraction.
    random_seed
        The seed of the factor's simulated paths. It is fixed by default, so that the result
        repeats, and None takes a fresh one.
    progressbar
        Whether to show progress while the losses are computed from a fit.
    discount_rate
        The effective yearly interest rate, as a fraction. It discounts each period's loss from the
        end of that period, and sets an annuity's instalments. By default nothing is discounted.
        Give one value, one for each loan, or the name of a column of ``rows``.
    remaining_periods
        Each loan's remaining life, as a whole number of the PDs' periods: months for a monthly fit,
        and years for a yearly one. Give one value, one for each loan, or the name of a column of
        ``rows``. By default a loan lives for as long as it has an exposure in a table by period, or
        else a PD in such a table. With neither table, stage 2 and amortisation need this argument.
    scenario_weights
        The probability of each scenario, by its name. The probabilities must add up to 1. By
        default they are read from a column ``weight`` of ``macro``.

    Returns
    -------
    CreditLoss
        A DataFrame with a row for each loan, in the currency of ``exposure``. The columns ``mean``,
        ``sd``, ``lower`` and ``upper`` describe the loss at the loan's stage. ``twelve_month`` and
        ``lifetime`` are the mean losses over those two horizons, and ``lifetime`` is NaN if the
        remaining lives are not known. A column for each scenario holds the mean loss under it.
        Intervals reflect the parameters and the cycle, and not which loans happen to default.

        Its ``totals`` has the same columns for the whole book and for each group, from joint draws.
        ``attrs["left_out"]`` counts the input rows that are not in the result, by reason, such as
        ``"defaulted"`` or ``"prepaid"``. It is empty if every row is there.

    References
    ----------
    Frye and Jacobs, "Credit loss and systematic loss given default".

    Examples
    --------
    >>> pdm.risk.expected_credit_loss(0.005, 1e6, 0.25, stage=1)["mean"].item()
    1250.0
    """
    declared = None if frequency is None else Frequency.named(frequency)
    linked = is_linked(lgd_model)
    tail_probabilities(prob)
    schedule_of = partial(
        Schedule.of,
        exposure=exposure,
        remaining_periods=remaining_periods,
        discount_rate=discount_rate,
        amortisation=amortisation,
    )
    weighted: Sequence[Weighted]
    # For an LGD that is linked to the default rate: the scenarios under which it averages `lgd`.
    reference: Sequence[Weighted] | None
    if isinstance(pds, Fit):
        fit = fitted(pds)
        forecast = fit.view(Forecast)
        book = fit.book(rows)
        schedule = schedule_of(book, _frequency_of_fit(fit.spec.rows.frequency, declared), None)
        seed = resolve_seed(random_seed)
        simulate = partial(scenarios.of_a_fit, forecast, book, schedule.horizon)
        with each_warning_once():
            weighted = simulate(macro, scenario_weights, seed)
            reference = simulate(None, None, seed) if linked else None
    elif macro is not None:
        raise InputError("macro needs a fit. Give plain PDs by scenario as a dictionary.")
    else:
        today = exposure.iloc[:, 0] if isinstance(exposure, pd.DataFrame) else exposure
        beside = [today, lgd, discount_rate, stage, remaining_periods, by]
        length = declared or Frequency.YEAR
        given = scenarios.of_plain_pds(pds, rows, scenario_weights, length, beside)
        book = given[0].paths.book
        schedule = schedule_of(book, length, scenarios.shortest(given))
        weighted = [each._replace(paths=each.paths.over(schedule.horizon)) for each in given]
        reference = weighted if linked else None

    stages = _stages(book, stage, schedule)
    losses = LoanLosses(weighted, schedule, book.fractions("lgd", lgd), stages, reference)
    table = _tabulate(losses, book, book.groups(by), prob, progressbar)
    if schedule.lives is None:
        table["lifetime"] = table.totals["lifetime"] = np.nan
    table.attrs = {"note": _note(table.totals.iloc[0], losses), "left_out": book.reasons()}
    return table


def _frequency_of_fit(own: Frequency, declared: Frequency | None) -> Frequency:
    if own.is_known:
        check_choice("frequency, for this fit,", declared and declared.value, [None, own.value])
        return own
    if declared is None:
        warn("The fit's periods are taken as years. If they are not, say so with frequency=.")
    return declared or Frequency.YEAR


def _stages(book: Book, stage: NumbersByRow, schedule: Schedule) -> np.ndarray:
    given = book.series("stage", stage)
    stages = columns.counts(given)
    columns.refuse(given, (stages < 1) | (stages > 3), "no stage", "Give 1, 2 or 3.")
    if columns.has_column(book.rows, "stage") and isinstance(stage, int | float):
        warn(f"Every loan is put in stage {stage:g}. To use the rows' own, pass stage='stage'.")
    if schedule.lives is None and np.any(stages == 2):
        raise InputError(
            "A lifetime loss needs each loan's maturity, as remaining_periods=. That is the "
            "number of periods that it has left."
        )
    return stages


def _tabulate(
    losses: LoanLosses, book: Book, groups: Grouping, prob: float, progressbar: bool
) -> CreditLoss:
    """Summarise the loans' losses batch by batch, and add up their draws by group."""
    if clash := {*losses.names} & {*COLUMNS, *_HORIZONS}:
        raise InputError(f"A scenario is named {clash.pop()!r}, as a column of the result is.")
    names = [*COLUMNS, *_HORIZONS, *losses.names]
    by_loan = np.empty((len(book), len(names)))
    by_group = np.zeros((groups.of_row.max() + 1, losses.draws))

    def work(loans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = losses.of(loans)
        by_loan[loans] = np.hstack(
            [summarise(found.draws, prob), found.by_horizon, found.by_scenario]
        )
        return groups.of_row[loans], found.draws

    with progress_bar(
        "Expected credit loss", len(book), progressbar and losses.draws > 1
    ) as update:
        for group, draws in in_waves(work, zip(losses.batches())):
            for member in np.unique(group):
                by_group[member] += draws[group == member].sum(axis=0)
            update(advance=len(group))
    table = CreditLoss(by_loan, book.index, names)
    sums = table.groupby(groups.of_row).sum().to_numpy()
    table.totals = groups.with_total(sums).set_axis(names, axis=1)
    table.totals[COLUMNS] = summarise(groups.with_total(by_group).to_numpy(), prob)
    return table


def _note(total: pd.Series, losses: LoanLosses) -> str:
    schedule = losses.schedule
    summary = f"Total {total['mean']:,.2f}"
    if total["sd"]:
        summary += f", from {total['lower']:,.2f} to {total['upper']:,.2f}"
    summary += f", in stage {' or '.join(map(str, np.unique(losses.stages)))}"
    if schedule.lives is not None:
        summary += f", over lives of up to {schedule.horizon:,} {schedule.frequency}s"
    discounting = "discounted from its end" if schedule.rate.any() else "not discounted"
    assumed = losses.scenarios[0].paths.note
    return f"{summary}. Each {schedule.frequency}'s loss is {discounting}. {assumed}".strip()
