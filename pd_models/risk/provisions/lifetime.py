"""Each loan's PD to its own maturity."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pd_models.data.errors import InputError, each_warning_once, resolve_seed, tail_probabilities
from pd_models.data.frames import takes_tables
from pd_models.data.loan_names import remember_loans
from pd_models.data.periods import DateOrPeriod, Frequency
from pd_models.data.tables import Annotated
from pd_models.data.types import LabelsByRow
from pd_models.results.fit import Fit
from pd_models.risk.provisions.credit_loss import assumptions, tabulate
from pd_models.risk.provisions.provision import Provision
from pd_models.risk.provisions.scenarios import Scenarios
from pd_models.risk.provisions.stage_labels import Defaulted
from pd_models.risk.types import MacroPaths, Maturities, PeriodPDs


@takes_tables
def lifetime_pd(
    fit: Fit | PeriodPDs | Mapping[str, PeriodPDs],
    rows: pd.DataFrame | None,
    maturity: Maturities,
    *,
    as_of: DateOrPeriod | None = None,
    maturity_unit: str | None = None,
    defaulted: LabelsByRow | None = None,
    macro: MacroPaths | None = None,
    scenario_weights: Mapping[str, float] | None = None,
    frequency: str | None = None,
    prob: float = 0.95,
    random_seed: int | None = 0,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Each loan's chance of default between the reporting date and its own maturity.

    This is the PD that `stages` compares with the one that was expected at origination. It is the
    lifetime loss of `expected_credit_loss` at an exposure and an LGD of 1, without discounting.

    Parameters
    ----------
    fit
        A fit of `lifetime_logit`, `migration` or a cohort model, or plain PDs in any of the forms
        that `expected_credit_loss` takes.
    rows
        The book: a table with a row for each loan, whose columns other arguments may name. With
        None it is the fit's own open loans or grades.
    maturity
        Each loan's date of maturity, or its remaining life in the PDs' periods, which need not be
        whole. Give one value, one for each loan, or the name of a column of ``rows``. The limit
        is 1,200 periods.
    as_of
        The reporting date, or the name of a column of ``rows`` that holds it. By default it is
        found as in `expected_credit_loss`.
    maturity_unit
        The unit of ``maturity``, if it is not the PDs' period: ``"day"``, ``"month"``,
        ``"quarter"``, ``"half-year"`` or ``"year"``.
    defaulted
        Flags of the loans that are in default, or the name of a column of them. Such a loan has a
        PD of 1, and needs no grade, features or maturity. So has one that is rated as defaulted.
    macro
        The coming values of the fit's macro drivers, for one scenario or for several. By default
        the drivers' future is taken as unknown.
    scenario_weights
        The probability of each scenario, by its name. By default they are read from a column
        ``weight`` of ``macro``.
    frequency
        The period that each PD is for. By default it is the one that the fit or the table of PDs
        names, and otherwise a year.
    prob
        The probability that each equal-tailed interval covers, as a fraction.
    random_seed
        The seed of the factor's simulated paths. It is fixed by default, so that the result
        repeats, and None takes a fresh one.
    progressbar
        Whether to show progress while the PDs are computed from a fit.

    Returns
    -------
    DataFrame
        A row for each loan. ``mean``, ``sd``, ``lower`` and ``upper`` describe its lifetime PD,
        weighted over the scenarios. ``twelve_month`` is its mean PD over the next twelve months, or
        to its maturity if that is sooner. A column for each scenario holds the mean lifetime PD
        under it. ``attrs["left_out"]`` counts the input rows that are not in the result, by reason.

    Examples
    --------
    >>> book = pandas.DataFrame({"pd": [0.1, 0.19], "due": ["2027-12-31", "2026-06-30"]})
    >>> pdm.risk.lifetime_pd("pd", book, "due", as_of="2025-12-31")["mean"].round(6).tolist()
    [0.19, 0.1]
    """
    tail_probabilities(prob)
    if maturity is None:
        raise InputError("A lifetime PD needs each loan's maturity.")
    with each_warning_once():  # each scenario reads the same rows
        provision = Provision(
            pds=fit,
            exposure=1.0,
            lgd=1.0,
            stage=Defaulted(defaulted),
            remaining_periods=maturity,
            maturity_argument="maturity",
            maturity_unit=maturity_unit,
            rows=rows,
            as_of=as_of,
            scenarios=Scenarios.of(macro, scenario_weights, fit),
            declared_frequency=None if frequency is None else Frequency.named(frequency),
            seed=resolve_seed(random_seed),
        )
        losses = tabulate(provision, prob, progressbar, None)
    # A sum of chances may round to just over 1.
    table = Annotated(np.minimum(losses.drop(columns=["lifetime", "stage", "exposure"]), 1))
    table.attrs = losses.attrs | {"note": f"Each PD is to maturity.{assumptions(provision)}"}
    remember_loans(table, provision.book.rows)
    return table
