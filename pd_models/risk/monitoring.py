"""The yearly review of a scorecard on new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.tables import Tables
from pd_models.likelihoods.vasicek import basel_correlation
from pd_models.models.rows import ObligorRows
from pd_models.models.views import Loans
from pd_models.results.fit import Fit, fitted
from pd_models.risk.grading import positions, resolve_scale
from pd_models.risk.sources import Source
from pd_models.validation.backtests import AMBER, RED, backtest, portfolio_backtest
from pd_models.validation.discrimination import delong
from pd_models.validation.stability import population_stability

_DRIFT, _SHIFT = 0.1, 0.25


@dataclass(frozen=True, repr=False)
class Monitoring(Tables):
    """The result of `monitor`, which describes its tables."""

    portfolio: pd.DataFrame
    grades: pd.DataFrame
    discrimination: pd.DataFrame
    concentration: pd.DataFrame
    stability: pd.DataFrame


@takes_tables
def monitor(
    fit: Fit, rows: pd.DataFrame, scale: Any = 10, *, development: pd.DataFrame | None = None
) -> Monitoring:
    """Review a model of obligors on a later year's rows, whose outcomes are known.

    All levels behind the lights are conventions, not rules: a p-value is amber below 0.05 and red
    below 0.001, and a stability index amber above 0.1 and red above 0.25.

    Parameters
    ----------
    fit, rows
        The model, and the year's obligors. Each row counts once.
    scale
        As for `risk.master_scale`. A number proposes one from the development rows. Grades are
        tested against the scale's ``pd`` if it has one, and else against their borrowers' mean.
    development
        The rows to compare with, by default the fitted ones. Their AUC flatters the model, so pass
        the hold-out of the time if there was one.

    Returns
    -------
    Monitoring
        ``portfolio`` and ``grades``: tests as in `validation.backtest`. ``discrimination``: the AUC
        then and now, and a one-sided DeLong test of its fall. ``concentration``: the grades'
        Herfindahl index and largest share. ``stability``: the index of the score and each feature.

    Examples
    --------
    >>> pdm.monitor(loans_fit, loans.tail(3000)).stability.index.tolist()
    ['(score)', 'int_rate', 'term', 'revol_util']
    """
    inside = fitted(fit)
    if not isinstance(kind := inside.spec.rows, ObligorRows) or inside.find(Loans):
        raise InputError(
            f"This needs a model with one row an obligor, not {inside.spec.title}. "
            "Use fit.report(path, holdout=rows)."
        )
    if development is None and inside.table is None:
        raise InputError(
            "This fit was saved without its rows. Pass them to monitor, as development=."
        )
    samples = {"development": fit.data if development is None else development, "now": rows}
    pds = {name: Source.of(fit, table).means()[:, 0] for name, table in samples.items()}
    scored = {name: kind.outcomes(table).assign(pd=pds[name]) for name, table in samples.items()}
    then, now = scored.values()
    bounds = resolve_scale(scale, then["pd"].to_numpy())
    for table in (then, now):
        table["grade"] = positions(bounds, table["pd"].to_numpy())
    sums = (
        now.groupby("grade")[["obligors", "defaults", "pd"]]
        .sum()
        .reindex(range(len(bounds)), fill_value=0)
        .set_axis(bounds.index)
    )
    tested = bounds.get("pd", (sums["pd"] / sums["obligors"]).fillna(bounds.mean(axis=1)))
    if "pd" in bounds:
        now = now.assign(pd=tested.to_numpy()[now["grade"]])
    portfolio = portfolio_backtest(
        now.assign(rho=basel_correlation(now["pd"])), np.full(len(now), "portfolio")
    )

    def feature(table: pd.DataFrame, name: str) -> Any:
        values = columns.column(table, name)
        if name in kind.label_columns:
            return values.astype("category")
        return columns.numbers(values, gaps=True)

    pairs = {"(score)": [table["pd"] for table in scored.values()]}
    pairs |= {name: [feature(table, name) for table in samples.values()] for name in kind.features}
    indices = pd.Series({name: population_stability(*pair) for name, pair in pairs.items()})
    return Monitoring(
        portfolio,
        backtest(sums["defaults"], tested, sums["obligors"]),
        _discrimination(*scored.values()),
        pd.DataFrame({name: _concentration(table["grade"]) for name, table in scored.items()}).T,
        pd.DataFrame({"psi": indices, "light": _lights(indices > _SHIFT, indices > _DRIFT)}),
    )


def _lights(red: Any, amber: Any) -> np.ndarray:
    return np.select([red, amber], ["red", "amber"], "green")


def _discrimination(*samples: pd.DataFrame) -> pd.DataFrame:
    found = np.full((2, 2), np.nan)
    for estimate, table in zip(found, samples):
        if 2 <= table["defaults"].sum() <= len(table) - 2:
            test = delong(table["defaults"], table["pd"])
            estimate[:] = test.estimate, test.se
    (then, now), se = found[:, 0], np.hypot(*found[:, 1])
    p_value = ndtr((now - then) / max(se, 1e-300))
    light = "" if np.isnan(p_value) else _lights(p_value < RED, p_value < AMBER).item()
    content = {"development": then, "now": now, "change": now - then, "se": se, "p_value": p_value}
    return pd.DataFrame(content | {"light": light}, ["auc"])


def _concentration(grades: pd.Series) -> dict[str, float]:
    shares = grades.value_counts(normalize=True)
    return {"herfindahl": shares @ shares, "largest_share": shares.max()}
