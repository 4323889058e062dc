"""Tables and fits that are made once and shared."""

from functools import cache

import pd_models as pdm

FEATURES = ["x1", "x2", "x3", "x4"]
SHARED = {}


def shared(make):
    SHARED[make.__name__] = cache(make)
    return SHARED[make.__name__]


def sample(model, sampler="nuts", **options):
    return pdm.fit(model, sampler, **{"random_seed": 1, "progressbar": False} | options)


@shared
def firms():
    return pdm.datasets.simulate_portfolio(random_seed=1)


@shared
def firms_fit():
    return sample(pdm.hierarchical_logit(firms(), FEATURES))
