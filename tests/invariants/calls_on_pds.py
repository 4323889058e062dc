"""Calls on plain PDs, beside outcomes or exposures."""

import numpy as np
import pandas as pd

from pd_models import plots, risk, validation
from tests.invariants.call import (
    Call,
    counted,
    obligors_in,
    simulated_loss,
)
from tests.invariants.figures import Estimate
from tests.invariants.tables import exposures, scored
from tests.released_pickles import QUIET

CALLS = {}


# Outcomes against PDs
def against_outcomes(function, **options):
    def run(rows):
        weights = {"weights": rows["count"]} if "count" in rows else {}
        return function(rows["default"], rows["pd"], **options, **weights)

    return run


def bootstrap(*arguments, **options):
    table = validation.bootstrap(*arguments, resamples=400, random_seed=1, **options).summary
    return {
        metric: Estimate(row["mean"], row["sd"] / np.sqrt(400))
        for (metric, _), row in table.iterrows()
    }


METRICS = ["auc", "gini", "ks", "delong", "brier_score", "log_loss", "rmse"]
for name in [*METRICS, "correct_classification"]:
    run = against_outcomes(getattr(validation, name))
    CALLS[f"validation.{name}"] = Call(scored, run, weighs=True)
for name in ["calibration", "cap", "classification", "roc", "score_bands"]:
    run = against_outcomes(getattr(plots, name))
    CALLS[f"plots.{name}"] = Call(scored, run, weighs=True, costly=True)


def hosmer_lemeshow(rows):
    count = counted(rows)["count"]
    given = {"obligors": count} if "count" in rows else {}
    return validation.hosmer_lemeshow(rows["default"] * count, rows["pd"], groups=4, **given)


def posterior_predictive_p(rows):
    count = counted(rows)["count"]
    given = {"obligors": count} if "count" in rows else {}
    draws = pd.DataFrame(np.outer(rows["pd"], np.linspace(0.6, 1.1, 4000)), rows.index)
    share = validation.posterior_predictive_p(rows["default"] * count, draws, groups=4, **given)
    return Estimate(1 + share, np.sqrt(0.25 / 4000))  # the ceiling is then a share of 1 or more


def population_stability(rows):
    grades = rows["pd"].round(1).astype("category")
    then = scored()["pd"].head(200).round(1).astype("category")
    if "count" not in rows:
        return validation.population_stability(then, grades)
    now = rows["count"].groupby(grades).sum()
    return validation.population_stability(then.value_counts(), now, counts=True)


CALLS |= {
    "validation.bootstrap": Call(scored, against_outcomes(bootstrap), weighs=True, costly=True),
    "validation.score_bands": Call(
        scored, against_outcomes(validation.score_bands), size=obligors_in, weighs=True
    ),
    "validation.hosmer_lemeshow": Call(
        scored, hosmer_lemeshow, size=lambda test: obligors_in(test.table), weighs=True
    ),
    "validation.posterior_predictive_p": Call(
        scored, posterior_predictive_p, weighs=True, costly=True, slow=True
    ),
    "validation.population_stability: grades": Call(scored, population_stability, weighs=True),
    "validation.population_stability: scores": Call(
        scored, lambda rows: validation.population_stability(rows["pd"], scored()["pd"] * 1.1)
    ),
}


# Plain PDs and exposures. A Series that comes in an order of its own is matched by its index.
def portfolio_loss(rows):
    """A row's exposure is that of all its obligors."""
    count = counted(rows)["count"]
    options = {"rows": rows, "obligors": count, "scenarios": 20_000, "confidence": 0.9}
    return simulated_loss(risk.portfolio_loss("pd", rows["balance"] * count, **options, **QUIET))


PLAIN = {
    "risk.risk_weight": lambda rows: risk.risk_weight("pd", rows=rows),
    "risk.point_in_time": lambda rows: risk.point_in_time("pd", -1, rows=rows),
    "risk.stressed_pd": lambda rows: risk.stressed_pd("pd", 0.01, rows=rows),
    "risk.through_the_cycle": lambda rows: risk.through_the_cycle(rows["pd"], -1, rho=0.1),
    "risk.stages": lambda rows: risk.stages(rows["pd"], 5 / rows["balance"].sort_index(), ratio=2),
}
CALLS |= {name: Call(exposures, run, by_row=True) for name, run in PLAIN.items()}
CALLS |= {
    "risk.capital": Call(
        exposures,
        lambda rows: risk.capital("pd", rows["balance"].sort_index(), rows=rows, by="product"),
        by_group=True,
    ),
    "risk.portfolio_loss": Call(exposures, portfolio_loss, weighs=True, costly=True),
}
