"""Tables and fits that are made once and shared."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import pd_models as pdm

FEATURES = ["x1", "x2", "x3", "x4"]
RATIOS = ["capital_ratio", "return_on_assets", "bad_loans", "assets", "ownership"]
GRADE_PDS = {"AAA": 0, "AA": 2e-4, "A": 6e-4, "BBB": 0.002, "BB": 0.008, "B": 0.04, "CCC-C": 0.25}
SHARED = {}


def shared(make):
    SHARED[make.__name__] = cache(make)
    return SHARED[make.__name__]


def sample(model, sampler=None, **options):
    return pdm.fit(model, sampler, **{"random_seed": 1, "progressbar": False} | options)


@cache
def saved_fit(name):
    """A short fit from the fixtures, for tests that need no accuracy. It compiles nothing."""
    with warnings.catch_warnings(action="ignore", category=pdm.ConvergenceWarning):
        return pdm.load(Path(__file__).parent / f"fixtures/format_1/{name}.nc")


@shared
def firms():
    return pdm.datasets.simulate_portfolio(random_seed=1)


@shared
def firms_fit():
    return sample(pdm.hierarchical_logit(firms(), FEATURES))


@shared
def cohorts():
    return pdm.datasets.agency_cohorts("sp", rating="BB")


@shared
def cohorts_fit():
    return sample(pdm.vasicek_ar1(cohorts()))


@shared
def grades():
    return pdm.datasets.sp_grades(year=2011)


@shared
def grades_fit():
    return sample(pdm.pd_curve(grades()))


@shared
def loans():
    return pdm.datasets.lending_club()


@shared
def loans_fit():
    return sample(pdm.logit(loans(), ["int_rate", "term", "revol_util"], preprocess="woe"))


@shared
def history_fit():
    return sample(pdm.rating_vasicek(pdm.datasets.agency_cohorts("sp")))


@shared
def rated():
    return pdm.datasets.simulate_ratings(80, random_seed=1)


@shared
def shadow_fit():
    return sample(pdm.shadow_rating(rated(), RATIOS, GRADE_PDS))


@cache
def messy():
    """Simulated, with outliers, gaps, a special code, text, and one pair."""
    rng, rows = np.random.default_rng(0), 2500
    z, months = rng.normal(size=rows), rng.integers(0, 60, rows).astype(float)
    kind, sector = rng.choice(["own", "rent", "it's unknown"], rows), rng.integers(1, 7, rows)
    months[rng.random(rows) < 0.08] = -7
    logits = -2.5 - z * (0.5 + (kind == "rent")) + 0.5 * (kind == "rent") + 1.5 * (months == -7)
    logits += rng.normal(0, 0.5, 7)[sector]
    income = np.where(rng.random(rows) < 0.05, np.nan, 50 * np.exp(2 * z))
    content = {"income": income, "months": months, "kind": kind, "sector": sector}
    return pd.DataFrame(content | {"default": rng.binomial(1, expit(logits))})


@cache
def messy_fit():
    options = {
        "interactions": [("income", "kind")],
        "special": {"months": [-7]},
        "sector": "sector",
    }
    return sample(pdm.additive_logit(messy(), ["income", "months", "kind"], **options))


@shared
def migration_fit():
    return sample(pdm.migration(pdm.datasets.agency_transitions()))


@shared
def histories():
    return pdm.loan_periods(pdm.datasets.simulate_loans(2000, random_seed=1))


@shared
def histories_fit():
    macro, features = (
        pdm.datasets.us_macro()[["year", "unemployment_change"]],
        ["score", "ltv", "product"],
    )
    return sample(pdm.lifetime_logit(histories(), features, prepaid="prepaid", macro=macro))
