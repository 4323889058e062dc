"""The coming periods' PDs, along a model's simulated paths."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pd_models.data import columns, periods
from pd_models.data.errors import InputError, check_count, resolve_seed
from pd_models.data.tables import Annotated
from pd_models.likelihoods.binomial_mixture import count_summary
from pd_models.models.views import PDPaths, Predictor, with_marginals
from pd_models.results.summaries import COLUMNS, row_slices, summarise
from pd_models.results.threads import on_all_cores

type CohortSizes = int | Mapping[columns.Label, int] | pd.Series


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
    if isinstance(paths.labels, pd.Index):
        if obligors is not None:
            raise InputError("obligors is for cohorts. Here each row is one loan.")
        table = _of_loans(paths, paths.labels, of_rows, horizon, prob)
    else:
        sizes, tables = None if obligors is None else _sizes(obligors, paths.labels), []
        coming = pd.Index(
            periods.labels(paths.first_period + np.arange(horizon), paths.period), name=paths.period
        )
        for grade in range(len(paths.labels or [None])):
            [pds] = of_rows(slice(grade, grade + 1))
            with np.errstate(divide="ignore"):
                cumulative = -np.expm1(np.cumsum(np.log1p(-pds), axis=0))
            parts = [
                pd.DataFrame(summarise(pds, prob), coming, COLUMNS),
                pd.DataFrame(summarise(cumulative, prob), coming, COLUMNS).add_prefix(
                    "cumulative_"
                ),
            ]
            if sizes is not None:
                counts = [
                    count_summary(sizes[grade], p, prob) for p in paths.scatter(grade, pds, rng)
                ]
                parts.append(pd.DataFrame(counts, coming).add_prefix("defaults_"))
            tables.append(pd.concat(parts, axis=1))
        table = (
            pd.concat(tables, keys=paths.labels, names=["rating"]) if paths.labels else tables[0]
        )
    result = Annotated(table)
    note = f"Each PD is for one {paths.period}." + (paths.note if horizon > 1 else "")
    result.attrs = {"note": note, "period": paths.period, "migration": paths.migrates}
    return result


def _of_loans(
    paths: PDPaths, loans: pd.Index, of_rows: Predictor, horizon: int, prob: float
) -> pd.DataFrame:
    out, draws = np.empty((len(loans), horizon, 3, len(COLUMNS))), of_rows(slice(0, 1)).shape[2]

    def fill(part: slice) -> None:
        pds, marginal = with_marginals(of_rows, part)
        for i, values in enumerate([pds, marginal.cumsum(axis=1), marginal]):
            out[part, :, i] = summarise(values.reshape(-1, draws), prob).reshape(
                -1, horizon, len(COLUMNS)
            )

    on_all_cores(fill, row_slices(len(loans), horizon * draws))
    times, codes = np.unique(
        np.add.outer(paths.first_period, np.arange(horizon)), return_inverse=True
    )
    coming = pd.Index(periods.labels(times, paths.calendar))[codes.ravel()]
    index = pd.MultiIndex.from_arrays(
        [loans.to_flat_index().repeat(horizon), coming], names=[loans.name, paths.period]
    )
    names = [kind + name for kind in ("", "cumulative_", "marginal_") for name in COLUMNS]
    return pd.DataFrame(out.reshape(len(index), -1), index, names)
