"""The three models that are timed, each beside its hand-written twin."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd

import pd_models as pdm
from benchmarks import rivals
from pd_models.demo import FEATURES

SEEDS = (1, 2, 3)
PORTFOLIO = "Simulated paper-sized portfolio"


class Problem(NamedTuple):
    title: str
    table: pd.DataFrame
    ours: Callable  # builds the model
    theirs: Callable  # builds the hand-written model, given whether it is centred
    parameters: list[str]
    target_accept: float  # for the hand-written model
    features: list[str] | None = None
    sector: str | None = None


def _hierarchical(title, table, features, sector):
    factories = pdm.hierarchical_logit, rivals.hierarchical
    builders = [partial(factory, table, features, sector) for factory in factories]
    names = ["alpha_std", "beta_std", "mu_alpha_std", "sigma2_alpha"]
    return Problem(title, table, *builders, names, 0.8, features, sector)


def problems():
    firms = pdm.datasets.simulate_portfolio(random_seed=1)
    yield _hierarchical(PORTFOLIO, firms, ["x1", "x2", "x3", "x4"], "sector")
    # The hand-written model's dummies come last, and both must list the slopes in one order.
    features = sorted(FEATURES, key=lambda name: name == "term")
    yield _hierarchical("Lending Club", pdm.datasets.lending_club(), features, "addr_state")
    cohorts = pdm.datasets.agency_cohorts("sp", rating="BB")
    builders = partial(pdm.vasicek_ar1, cohorts), partial(rivals.one_factor, cohorts)
    yield Problem("Model III", cohorts, *builders, ["pd", "rho", "tau", "factor"], 0.95)
