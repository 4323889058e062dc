"""``pd-models demo``: a scorecard, the samplers, and PDs over ten years, through the public API."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib import pyplot

import pd_models as pdm

FEATURES = ["int_rate", "annual_inc", "revol_util", "term", "inq_last_6mths"]
FILES = ["report.html", "effects.png", "samplers.png", "migration.png"]


def _show(heading: str, table: pd.DataFrame) -> None:
    def cell(value: object) -> object:
        if not isinstance(value, float):
            return value
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"

    print(f"\n{heading}\n{table.astype(object).map(cell).to_string()}", flush=True)


def _save(ax: Any, path: Path) -> None:
    ax.figure.savefig(path, dpi=130)
    pyplot.close(ax.figure)


def _scorecard(train: pd.DataFrame, test: pd.DataFrame, folder: Path) -> bool:
    print(
        "1. A scorecard from 22 raw columns of real Lending Club loans; 70% are fitted.", flush=True
    )
    fit = pdm.fit(pdm.additive_logit(train, list(train.columns.drop("default"))), random_seed=1)
    pds = {"scorecard": fit.predict(test)}
    pds["classical logit, 5 columns"] = pdm.classical.logit(train, FEATURES).predict(test)
    measures: dict[str, Any] = {"Gini": pdm.validation.gini, "log loss": pdm.validation.log_loss}
    scores = {
        k: {name: f(test["default"], p) for name, p in pds.items()} for k, f in measures.items()
    }
    _show(
        f"On the {len(test):,} loans held out (a Gini's error is about 0.04)", pd.DataFrame(scores)
    )
    riskiest = pds["scorecard"].nlargest(3, "mean")
    _show("The riskiest: PD, 95% interval, and reasons", riskiest.join(pdm.reasons(fit, test, 2)))

    importance = fit.idata.posterior["importance"].mean(["chain", "draw"]).to_series()
    _, grid = pyplot.subplots(2, 2, figsize=(12, 7), layout="constrained")
    for term, ax in zip(importance.nlargest(4).index, grid.flat):
        pdm.plots.effect(fit, term, ax=ax)
    _save(ax, folder / "effects.png")
    fit.report(folder / "report.html", holdout=test, title="Lending Club scorecard")
    return fit.converged


def _samplers(train: pd.DataFrame, folder: Path) -> bool:
    print("\n2. Three samplers, on a logit with an intercept for each state.", flush=True)
    model = pdm.hierarchical_logit(train, FEATURES, sector="addr_state")
    table = pdm.compare_samplers(model, ["nuts", "drhmc", "dr"], random_seed=1)
    _show("ESS is the number of independent draws that the worst parameter's are worth", table.T)
    _save(pdm.plots.autocorrelation(table, "sigma2_alpha", lags=15), folder / "samplers.png")
    return bool(table["converged"].all())


def _several_years(folder: Path) -> bool:
    print("\n3. PDs over several years, from S&P's rating moves of 2000 to 2025.", flush=True)
    macro = pdm.datasets.us_macro()[["year", "unemployment_change"]]
    fit = pdm.fit(pdm.migration(pdm.datasets.agency_transitions(), macro=macro), random_seed=1)
    tables = {
        name: pdm.risk.term_structure(fit, 10, macro=pdm.datasets.us_scenarios(name))
        for name in ("baseline", "severely adverse")
    }
    means = {
        k: table["cumulative_mean"].unstack(sort=False)[[2026, 2028, 2035]]
        for k, table in tables.items()
    }
    _show(
        "Per cent in default by the end of each year, under the Federal Reserve's scenarios",
        100 * pd.concat(means, axis=1),
    )
    _save(pdm.plots.transition_matrix(fit, 5), folder / "migration.png")
    return fit.converged


def demo(folder: Path) -> bool:
    """Print the results and write the files. Returns whether all fits converged."""
    folder.mkdir(parents=True, exist_ok=True)
    train, test = pdm.validation.split(pdm.datasets.lending_club(), "addr_state", random_seed=1)
    converged = [_scorecard(train, test, folder), _samplers(train, folder), _several_years(folder)]
    print(f"\nIn {folder.resolve()}: {', '.join(FILES)}")
    return all(converged)
