"""Tables of the coming periods' PDs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pd_models.core.paths import PDPaths, Scenario
from pd_models.core.views import Cohorts, Forecast
from pd_models.data import columns
from pd_models.data.errors import InputError, check_count, resolve_seed
from pd_models.data.limits import check_horizon, check_memory
from pd_models.data.loan_names import remember_loans
from pd_models.data.pd_tables import PeriodName
from pd_models.data.tables import Annotated
from pd_models.kernels.binomial_mixture import count_summary
from pd_models.kernels.threads import on_all_cores
from pd_models.results.fitted import Fitted
from pd_models.results.summaries import COLUMNS, summarise

type CohortSizes = int | Mapping[columns.Label, int] | pd.Series


def seeded_scenario(
    horizon: int,
    random_seed: int | None,
    macro: pd.DataFrame | None = None,
    first_factor: float | None = None,
) -> Scenario:
    rng = np.random.default_rng(resolve_seed(random_seed))
    return Scenario(check_horizon("horizon", horizon), rng, macro, first_factor)


def forecast_table(
    fitted: Fitted,
    horizon: int,
    obligors: CohortSizes | None,
    prob: float,
    random_seed: int | None,
    macro: pd.DataFrame | None,
) -> Annotated:
    """The table of `Fit.forecast`, for the fit's own grades or open loans."""
    forecast = fitted.view(Forecast)
    paths = forecast.paths(fitted.book(), seeded_scenario(horizon, random_seed, macro))
    if obligors is None:
        return term_table(paths, prob)
    if (cohorts := fitted.find(Cohorts)) is None:
        raise InputError("obligors is for cohorts. Here each row is one loan.")
    table = term_table(paths, prob)
    for name, values in default_counts(paths, cohorts.grades, obligors, prob).items():
        table[name] = values.to_numpy()
    return table


def term_table(paths: PDPaths, prob: float) -> Annotated:
    """A row for each of the book's rows in each period, with a summary of each measure."""
    subject = f"{len(paths.book):,} rows over {paths.horizon:,} periods"
    needed = 8 * 2 * len(COLUMNS) * len(paths.book) * paths.horizon
    check_memory(subject, needed, "Take fewer rows at a time, or look less far ahead.")
    prefixes = list(paths.measures(np.zeros(1, np.int64)))
    summaries = np.empty((len(paths.book), paths.horizon, len(prefixes), len(COLUMNS)))

    def fill(rows: np.ndarray) -> None:
        for i, values in enumerate(paths.measures(rows).values()):
            summary = summarise(values.reshape(-1, paths.draws), prob)
            summaries[rows, :, i] = summary.reshape(-1, paths.horizon, len(COLUMNS))

    on_all_cores(fill, paths.batches(paths.cells_for_hazards))
    names = [prefix + name for prefix in prefixes for name in COLUMNS]
    figures = pd.DataFrame(summaries.reshape(-1, len(names)), paths.index(), names, copy=False)
    period = PeriodName.of(paths.frequency, figures, paths.prepays)
    # `unstack` drops the attrs, but keeps the name of the index's last level.
    table = Annotated(figures.rename_axis([*figures.index.names[:-1], period]))
    note = f"Each PD is for one {paths.frequency}. {paths.note if paths.horizon > 1 else ''}"
    table.attrs = {
        "note": note.strip(),
        "period": period,
        "migration": paths.migrates,
        "left_out": paths.book.reasons(),
    }
    remember_loans(table, paths.book.rows)
    return table


def default_counts(
    paths: PDPaths, grades: list[columns.Label] | None, obligors: CohortSizes, prob: float
) -> pd.DataFrame:
    """For each row of `term_table`, the count of defaults in a cohort of the given size."""
    summaries = [
        count_summary(size, in_period, prob)
        for size, rates in zip(_sizes(obligors, grades), paths.cohort_rates())
        for in_period in rates
    ]
    return pd.DataFrame(summaries).add_prefix("defaults_")


def _sizes(obligors: CohortSizes, grades: list[columns.Label] | None) -> list[int]:
    if not isinstance(obligors, Mapping | pd.Series):
        return [check_count("obligors", obligors, 0)] * len(grades or [None])
    given = {columns.label_key(grade): size for grade, size in obligors.items()}
    if grades is None or set(given) != set(map(columns.label_key, grades)):
        raise InputError(f"obligors must be one number, or one for each of the grades: {grades}.")
    return [check_count("obligors", given[columns.label_key(grade)], 0) for grade in grades]
