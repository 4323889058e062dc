"""The coming years' PDs, along a model's simulated paths."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pd_models.data import columns, periods
from pd_models.data.errors import InputError, check_count, resolve_seed
from pd_models.data.tables import Annotated
from pd_models.likelihoods.binomial_mixture import count_summary
from pd_models.models.views import PDPaths
from pd_models.results.summaries import COLUMNS, summarise

type CohortSizes = int | Mapping[columns.Label, int] | pd.Series
_NO_MIGRATION = (
    " This ignores migration: obligors keep their grade, so later PDs are too low for good grades "
    "and too high for bad ones."
)


def _sizes(obligors: CohortSizes, grades: list[columns.Label] | None) -> list[int]:
    if not isinstance(obligors, Mapping | pd.Series):
        return [check_count("obligors", obligors, 0)] * len(grades or [None])
    given = {columns.label_key(grade): size for grade, size in obligors.items()}
    if grades is None or set(given) != set(map(columns.label_key, grades)):
        raise InputError(f"obligors must be one number, or one for each of the grades: {grades}.")
    return [check_count("obligors", given[columns.label_key(grade)], 0) for grade in grades]


def forecast_table(
    paths: PDPaths,
    horizon: int,
    obligors: CohortSizes | None,
    prob: float,
    random_seed: int | None,
    first_factor: float | None = None,
    macro: pd.DataFrame | None = None,
) -> pd.DataFrame:
    rng = np.random.default_rng(resolve_seed(random_seed))
    of_rows = paths.simulate(check_count("horizon", horizon), rng, first_factor, macro)
    years = pd.Index(
        periods.labels(paths.first_period + np.arange(horizon), paths.period), name=paths.period
    )
    sizes = None if obligors is None else _sizes(obligors, paths.labels)

    tables = []
    for grade in range(len(paths.labels or [None])):
        [pds] = of_rows(slice(grade, grade + 1))
        with np.errstate(divide="ignore"):
            cumulative = -np.expm1(np.cumsum(np.log1p(-pds), axis=0))
        parts = [
            pd.DataFrame(summarise(pds, prob), years, COLUMNS),
            pd.DataFrame(summarise(cumulative, prob), years, COLUMNS).add_prefix("cumulative_"),
        ]
        if sizes is not None:
            counts = [
                count_summary(sizes[grade], year, prob) for year in paths.scatter(grade, pds, rng)
            ]
            parts.append(pd.DataFrame(counts, years).add_prefix("defaults_"))
        tables.append(pd.concat(parts, axis=1))
    table = pd.concat(tables, keys=paths.labels, names=["rating"]) if paths.labels else tables[0]
    note = f"Each PD is for one {paths.period}." + (
        _NO_MIGRATION if horizon > 1 and not paths.migrates else ""
    )
    result = Annotated(table)
    result.attrs = {"note": note, "period": paths.period, "migration": paths.migrates}
    return result
