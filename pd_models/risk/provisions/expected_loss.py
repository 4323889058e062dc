"""Expected credit loss, as IFRS 9 and CECL ask for it."""

from collections.abc import Mapping
from concurrent.futures import Executor

import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import each_warning_once, resolve_seed, tail_probabilities, warn
from pd_models.data.frames import takes_tables
from pd_models.data.keywords import renamed
from pd_models.data.periods import DateOrPeriod, Frequency
from pd_models.data.types import LabelsByRow, NumbersByRow
from pd_models.results.fit import Fit
from pd_models.results.workers import DaskClient, check_executor
from pd_models.risk.provisions.credit_loss import CreditLoss, tabulate
from pd_models.risk.provisions.provision import Provision
from pd_models.risk.provisions.scenarios import Scenarios
from pd_models.risk.recovery import is_linked
from pd_models.risk.types import LoanTerms, MacroPaths, Maturities, PeriodPDs


@takes_tables
@renamed("rate", to="discount_rate")
@renamed("maturity", to="remaining_periods")
@renamed("weights", to="scenario_weights")
def expected_credit_loss(
    pds: Fit | PeriodPDs | Mapping[str, PeriodPDs],
    exposure: LoanTerms,
    lgd: LoanTerms,
    rate: NumbersByRow = 0.0,
    stage: NumbersByRow | pd.DataFrame = 2,
    *,
    maturity: Maturities | None = None,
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
    remaining_periods: Maturities | None = None,
    scenario_weights: Mapping[str, float] | None = None,
    as_of: DateOrPeriod | None = None,
    maturity_unit: str | None = None,
    executor: Executor | DaskClient | None = None,
) -> CreditLoss:
    """Each loan's expected credit loss, over twelve months or over its remaining life.

    The loss is a sum over the coming periods t:

        marginal PD in t × LGD × exposure at the start of t × discount factor from the end of t

    It is computed under each scenario, and those losses are then weighted. The scenarios' paths are
    never averaged. A table with a column for each period is matched with the coming periods by its
    labels, and one row of such a table serves all loans.

    Parameters
    ----------
    pds
        A fit of `lifetime_logit`, `migration` or a cohort model, or plain PDs as fractions. A plain
        PD is the chance of default in one period, for a loan that is open at its start. Give a
        table with a row for each loan and a column for each period, or one PD for each loan that
        holds in every period, or the name of a column of ``rows``. For several scenarios, give a
        dictionary of plain PDs by scenario. A table from ``predict`` or `term_structure` is taken
        whole, with its own period.
    exposure
        Each loan's balance today, in any one currency. Give one value, one for each loan, or the
        name of a column of ``rows``. You can instead give the exposure at the start of each period,
        as a table with a row for each loan and a column for each period, which may be empty after a
        loan's maturity. A dictionary by scenario may hold any of these.
    lgd
        The loss given default, as a fraction of exposure, in any of the forms of ``exposure``: by
        loan, by period, or by scenario.
    rate
        The former name of ``discount_rate``. It still works, but give only one of the two.
    stage
        The stage under IFRS 9. Stage 1 provides for the defaults of the next twelve months, and
        stage 2, which is also the rule of CECL, for those of the remaining life. In stage 3 the
        loan has defaulted, and loses ``lgd`` times today's balance, so it needs no PD, grade or
        maturity. Give one value, one for each loan, the name of a column of ``rows``, or the result
        of `stages`.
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
        that are open at the reporting date. By default the book is the fit's own open loans or
        grades.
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
        The period that each PD is for: ``"year"``, ``"half-year"``, ``"quarter"`` or ``"month"``.
        By default it is the one that the fit or the table of PDs names, and otherwise a year.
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
        Each loan's date of maturity, or its remaining life in the PDs' periods, which need not be
        whole. Give one value, one for each loan, or the name of a column of ``rows``. By default a
        loan lives for as long as it has an exposure in a table by period, or else a PD in such a
        table. With neither table, stage 2 and amortisation need this argument. The limit is 1,200
        periods.
    scenario_weights
        The probability of each scenario, by its name. The probabilities must add up to 1. By
        default they are read from a column ``weight`` of ``macro``.
    as_of
        The reporting date, or the name of a column of ``rows`` that holds it. PDs and scenarios
        start on the next day. By default it is read from a column ``as_of`` or ``reporting_date``.
        Without one, the forecast starts in the period that the rows name, or where the fit ends.
    maturity_unit
        The unit of ``remaining_periods``, if it is not the PDs' period: ``"day"``, ``"month"``,
        ``"quarter"``, ``"half-year"`` or ``"year"``.
    executor
        Where the loans' draws are worked through: a ``concurrent.futures.Executor`` or a Dask
        ``Client``. The book is checked and the economy simulated here, so the results are the
        same. By default it is done on this machine's cores.

    Returns
    -------
    CreditLoss
        A DataFrame with a row for each loan, in the currency of ``exposure``. The columns ``mean``,
        ``sd``, ``lower`` and ``upper`` describe the loss at the loan's stage. ``twelve_month`` and
        ``lifetime`` are the mean losses over those two horizons, and ``lifetime`` is NaN if the
        remaining lives are not known. A column for each scenario holds the mean loss under it.
        The last two columns are the ``stage`` and today's ``exposure``. Intervals reflect the
        parameters and the cycle, and not which loans happen to default.

        Its ``totals`` has the same losses for the whole book and for each group, from joint draws,
        with the number of ``loans``, their ``exposure``, and the ``coverage``, which is the mean
        loss over that exposure. Its ``reconciliation`` has the ``rows`` and the ``exposure`` that
        are provided for, those left out for each reason, and their sum, which is the input's.
        ``attrs["left_out"]`` has the same counts, and ``attrs["as_of"]`` the reporting date.

    References
    ----------
    Frye and Jacobs, "Credit loss and systematic loss given default".

    Examples
    --------
    >>> pdm.risk.expected_credit_loss(0.005, 1e6, 0.25, stage=1)["mean"].item()
    1250.0
    """
    tail_probabilities(prob)
    check_executor(executor)
    with each_warning_once():  # each scenario reads the same rows
        provision = Provision(
            pds=pds,
            exposure=exposure,
            lgd=lgd,
            stage=stage,
            remaining_periods=remaining_periods,
            maturity_unit=maturity_unit,
            rows=rows,
            as_of=as_of,
            scenarios=Scenarios.of(macro, scenario_weights, pds, exposure, lgd),
            declared_frequency=None if frequency is None else Frequency.named(frequency),
            seed=resolve_seed(random_seed),
            discount_rate=discount_rate,
            amortisation=amortisation,
            is_linked=is_linked(lgd_model),
            by=by,
        )
        if columns.has_column(provision.book.rows, "stage") and isinstance(stage, int | float):
            warn(f"Every loan is put in stage {stage:g}. To use the rows' own, pass stage='stage'.")
        return tabulate(provision, prob, progressbar, executor)
