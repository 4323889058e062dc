"""``pd-models demo``: the hierarchical logit on the bundled loans, through the public API."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib import pyplot

import pd_models as pdm

FEATURES = ["int_rate", "annual_inc", "revol_util", "term", "inq_last_6mths"]
PLOTS = ["states.png", "borrowers.png", "autocorrelation.png", "classification.png"]


def _show(heading: str, table: pd.DataFrame) -> None:
    text = table.to_string(float_format=lambda x: f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.4g}")
    print(f"\n{heading}\n{text}")


def demo(folder: Path) -> bool:
    """Print the results and write the plots. Returns whether all samplers converged."""
    loans = pdm.datasets.lending_club()
    train, test = pdm.validation.split(loans, "addr_state", random_seed=1)
    model = pdm.hierarchical_logit(train, FEATURES, sector="addr_state")
    print(f"Lending Club loans of 2016, with states as sectors; 70% are fitted.\n\n{model!r}")
    print("\nSampling.", flush=True)
    samplers = pdm.compare_samplers(model, ["nuts", "drhmc", "dr"], random_seed=1)
    fit = samplers.fits["nuts"]

    summary = fit.summary()
    summary.insert(1, "mean_by_drhmc", samplers.fits["drhmc"].summary()["mean"])
    _show("Estimates, apart from the states'", summary[~summary.index.str.startswith("alpha")])

    clean = train.groupby("addr_state")["default"].transform("sum") == 0
    examples = train[clean].drop_duplicates("addr_state").head(3)
    pds = examples[["addr_state", "int_rate"]].join(fit.predict(examples))
    _show("PDs of borrowers in states with no default, with 95% intervals", pds)

    fits = samplers.fits
    results: dict[str, Any] = {
        "Bayesian": fit,
        "classical logit": pdm.classical.logit(train, FEATURES),
    }
    predicted = {name: result.predict(test)["mean"] for name, result in results.items()}
    scores = {
        name: {
            "gini": pdm.validation.gini(test["default"], values),
            "log_loss": pdm.validation.log_loss(test["default"], values),
            **pdm.validation.rmse(test["default"], values).add_prefix("rmse_"),
        }
        for name, values in predicted.items()
    }
    _show(f"Scores on the {len(test):,} loans held out", pd.DataFrame(scores).T)
    _show("Samplers", samplers.astype(object).map(_cell).T)

    drawn: list[Any] = [
        pdm.plots.shrinkage(fit),
        pdm.plots.pd_density(fit, examples),
        pdm.plots.autocorrelation(fits, "sigma2_alpha", lags=15),
        pdm.plots.classification(test["default"], predicted),
    ]
    folder.mkdir(parents=True, exist_ok=True)
    for name, ax in zip(PLOTS, drawn):
        ax.figure.savefig(folder / name, dpi=130)
        pyplot.close(ax.figure)
    print(f"\nPlots are in {folder.resolve()}: {', '.join(PLOTS)}")
    return all(run.converged for run in fits.values())


def _cell(value: object) -> object:
    return f"{value:.4g}" if isinstance(value, float) else value
