"""A small simulated portfolio that is related to `fits.messy`, and fits that borrow for it."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import pd_models as pdm
from tests.fits import messy_fit, sample

OWN = ["income", "kind", "age"]


@cache
def neighbours(rows=600, seed=1):
    """The old model is right for them, but for their level. They have one more feature."""
    rng = np.random.default_rng(seed)
    content = {
        "income": 80 * np.exp(2 * rng.normal(size=rows)),
        "months": np.where(rng.random(rows) < 0.08, -7, rng.integers(0, 60, rows)),
        "kind": rng.choice(["own", "rent", "shared"], rows, p=[0.5, 0.45, 0.05]),
        "sector": rng.integers(1, 7, rows),
        "age": rng.uniform(20, 70, rows),
    }
    table = pd.DataFrame(content)
    table["old_pd"] = messy_fit().predict(table, plug_in=True)["plug_in"]
    return table.assign(default=rng.binomial(1, expit(logit(table["old_pd"]) - 0.5)))


FACTORIES = {
    "additive, a fit": lambda rows, **options: pdm.additive_logit(
        rows, OWN, prior=messy_fit(), **options
    ),
    "additive, a column": lambda rows, **options: pdm.additive_logit(
        rows, OWN, prior="old_pd", **options
    ),
    "woe, a fit": lambda rows, **options: pdm.logit(
        rows, OWN, prior=messy_fit(), preprocess="woe", **options
    ),
    "ranks, a column": lambda rows, **options: pdm.logit(
        rows, OWN, prior="old_pd", preprocess="rank", **options
    ),
}
CARDS = list(FACTORIES)[:3]


@cache
def borrowed_fit(name):
    return sample(FACTORIES[name](neighbours()))
