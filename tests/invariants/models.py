"""Each model as a function of its table, and a fit of it that needs no sampler.

Graphs are interpreted, since compiling one takes seconds.
"""

import warnings

import arviz as az
import numpy as np

import pd_models as pdm
from tests import fits
from tests.invariants import tables
from tests.invariants.tables import FEATURES

POINTS = 10
CHAINS = 10  # each goes through all the points, since LOO asks for 100 draws
_FITS = {}


def weights_of(rows):
    """The keyword that names the column of weights, if the table has one."""
    return {"weights": "count"} if "count" in rows else {}


FACTORIES = {
    "additive_logit": (
        tables.obligors,
        lambda rows: pdm.additive_logit(rows, FEATURES, interactions=1, **weights_of(rows)),
    ),
    "hierarchical_logit": (tables.firms, lambda rows: pdm.hierarchical_logit(rows, fits.FEATURES)),
    "logit": (
        tables.obligors,
        lambda rows: pdm.logit(rows, FEATURES, preprocess="woe", **weights_of(rows)),
    ),
    "lifetime_logit": (
        tables.histories,
        lambda rows: pdm.lifetime_logit(rows, ["score", "product"], prepaid="prepaid"),
    ),
    "limited_logit": (
        tables.obligors,
        lambda rows: pdm.limited_logit(rows, FEATURES, preprocess="rank"),
    ),
    "binomial": (tables.cohorts, pdm.binomial),
    "vasicek": (tables.cohorts, pdm.vasicek),
    "vasicek_ar1": (tables.cohorts, pdm.vasicek_ar1),
    "rating_vasicek": (tables.rated_cohorts, pdm.rating_vasicek),
    "pd_curve": (tables.grades, pdm.pd_curve),
    "migration": (tables.moves, pdm.migration),
    "shadow_rating": (
        tables.rated,
        lambda rows: pdm.shadow_rating(
            rows, ["assets", "ownership"], fits.GRADE_PDS, **weights_of(rows)
        ),
    ),
}


def _interpreted(model, outputs):
    options = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    return model.compile_fn(outputs, inputs=model.value_vars, **options)


def _signs(model, start):
    """Effects are sampled along eigenvectors, whose signs rounding decides. These undo that."""
    signs = {name: np.ones(value.shape) for name, value in start.items()}
    by_cell = [model[name] for name, dims in model.named_vars_to_dims.items() if "cell" in dims]
    if not by_cell:
        return signs
    effects = _interpreted(model, model.replace_rvs_by_values(by_cell))

    def probe(point):
        values = np.concatenate(effects(point), axis=None)
        return values @ np.cos(np.arange(len(values)) ** 2)

    centre = probe(start)
    for name, value in start.items():
        for place, step in enumerate(np.eye(value.size)):
            moved = probe(start | {name: value + step.reshape(value.shape)})
            signs[name].flat[place] = -1 if moved < centre - 1e-12 else 1
    return signs


def points(model, count):
    """Fixed points around the model's start, on the scale on which it is sampled."""
    start = model.initial_point(random_seed=1)
    signs = _signs(model, start)
    rng = np.random.default_rng(0)
    return [
        {name: x + signs[name] * rng.normal(0, 0.3, x.shape) for name, x in start.items()}
        for _ in range(count)
    ]


def observed(model):
    return model.rvs_to_values[model.observed_RVs[0]].eval(mode="FAST_COMPILE")


def observations(model):
    return len(observed(model))


def log_densities(model):
    """Less the first, since a constant term has no bearing on the posterior."""
    density = _interpreted(model, model.logp())
    values = np.array([density(point) for point in points(model, 4)])
    return values[1:] - values[0]


def unsampled_fit(model):
    """A fit whose draws are `points`. Models that are the same get the same draws."""
    variables = model.unobserved_value_vars
    evaluate = _interpreted(model, variables)
    draws = zip(*map(evaluate, points(model, POINTS)))
    posterior = {
        variable.name: np.stack([values] * CHAINS)
        for variable, values in zip(variables, draws)
        if variable.name in model.named_vars
    }
    dims = {name: list(dims) for name, dims in model.named_vars_to_dims.items()}
    coords = {name: list(labels) for name, labels in model.coords.items() if labels is not None}
    with warnings.catch_warnings(action="ignore", category=pdm.ConvergenceWarning):
        return pdm.Fit(model, az.from_dict({"posterior": posterior}, coords=coords, dims=dims))


def fit_to(name, rows):
    """The `unsampled_fit` of one of the `FACTORIES`, shared by all who ask with the same table."""
    key = (name, rows.to_csv())
    if key not in _FITS:
        _, factory = FACTORIES[name]
        _FITS[key] = unsampled_fit(factory(rows))
    return _FITS[key]
