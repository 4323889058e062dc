"""Tables and fits that are made once and shared."""

import warnings
from functools import cache
from pathlib import Path

import pd_models as pdm

FEATURES = ["x1", "x2", "x3", "x4"]
SHARED = {}


def shared(make):
    SHARED[make.__name__] = cache(make)
    return SHARED[make.__name__]


def sample(model, sampler="nuts", **options):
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
