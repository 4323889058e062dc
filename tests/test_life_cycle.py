"""Every model through the same life."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest

import pd_models as pdm
from custom_steps.compiler.fingerprint import fingerprint
from custom_steps.compiler.graph import shared_inputs
from pd_models import models
from pd_models.results.storage import data_hash
from tests.fits import GRADE_PDS, sample
from tests.support import assert_mean, assert_same_posterior
from tests.zoo import MODELS, OTHER_DATA, fitted

UNCOMPILED = {"compile_kwargs": {"mode": "FAST_COMPILE"}}
SLOW = set(MODELS) - {"additive_logit", "binomial", "logit", "pd_curve", "vasicek_ar1"}


def test_no_model_is_left_out():
    assert sorted(MODELS) == sorted(models.MODELS)


@pytest.mark.slow
def test_pymcs_compiled_samplers_reach_the_same_posterior():
    fit = fitted("logit")
    own = pm.sample(2000, chains=4, model=fit.model, target_accept=0.9, random_seed=1, quiet=True)
    for other in (pdm.Fit(fit.model, own), sample(fit.model, "metropolis", draws=4000, cores=1)):
        assert_same_posterior(fit, other, fit.parameters)


@pytest.mark.parametrize("name", MODELS)
def test_shared_inputs_have_distinct_names_as_nutpie_under_jax_needs(name):
    model = MODELS[name]()
    names = [v.name for v in shared_inputs([model.logp(), *model.unobserved_value_vars])]
    assert None not in names
    assert len(set(names)) == len(names)


@pytest.mark.filterwarnings("error::pymc.exceptions.ImplicitFreezeWarning")
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] if n in SLOW else []) for n in MODELS]
)
def test_life_cycle(name, tmp_path):
    fit = fitted(name)
    model, [observed] = MODELS[name](), [rv.name for rv in fit.model.observed_RVs]
    outcomes = fit.model.spec.rows.sample(fit.data).as_counted()
    assert fit.model.spec.title in repr(model)
    assert observed in pm.model_to_graphviz(model).source

    prior = pm.sample_prior_predictive(20, model=model, random_seed=1, **UNCOMPILED)
    simulated = prior.prior_predictive[observed].values
    simulated = simulated[..., -1] if name == "migration" else simulated  # the defaults
    most = len(GRADE_PDS) - 1 if name == "shadow_rating" else outcomes["obligors"].to_numpy()
    assert np.all((simulated >= 0) & (simulated <= most))
    assert set(fit.parameters) <= set(prior.prior)

    for sampler in ("dr", "drhmc"):
        assert_same_posterior(fit, sample(model, sampler), fit.parameters)

    # Compiling PyMC's own samplers for every model would take minutes, so they run interpreted.
    brief = {"draws": 6, "tune": 6, "chains": 1, "cores": 1, "random_seed": 1}
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        own = pm.sample(model=model, quiet=True, max_treedepth=2, **brief)
        for wrap in (lambda: pdm.Fit(model, own), lambda: sample(model, "metropolis", **brief)):
            with pytest.warns(pdm.ConvergenceWarning):
                assert wrap().predict()["mean"].between(0, 1).all()

    thinned = fit.idata.isel(draw=slice(None, None, 10))
    pm.compute_log_likelihood(thinned, model=model, progressbar=False, **UNCOMPILED)
    assert thinned.log_likelihood[observed].shape == (4, 100, len(outcomes))
    assert -np.inf < az.loo(thinned).elpd < 0

    predicted = fit.predict()
    assert predicted.index.equals(fit.data.index)
    options = {"model": model, "random_seed": 1, "progressbar": False} | UNCOMPILED
    replicas = pm.sample_posterior_predictive(thinned, **options).posterior_predictive[observed]
    replicas = replicas[..., -1] if name == "migration" else replicas
    if name == "shadow_rating":  # each replica's PD is that of its grade
        replicas = replicas.copy(data=np.take([*GRADE_PDS.values()], replicas))
    assert_mean(replicas.values.sum(axis=-1), predicted["mean"] @ outcomes["obligors"])

    fit.save(tmp_path / "fit.nc")
    loaded = pdm.load(tmp_path / "fit.nc")
    assert loaded.predict().equals(predicted)
    assert loaded.summary().equals(fit.summary())
    assert repr(loaded.model) == repr(model)
    loaded.report(tmp_path / "report.html", holdout=fit.data.head(100))
    assert data_hash(fit.data) in (tmp_path / "report.html").read_text(encoding="utf-8")


def digests(model):
    compiled = [[model.logp()], model.unobserved_value_vars]
    return [fingerprint([*model.value_vars, *shared_inputs(g)], g) for g in compiled]


@pytest.mark.parametrize("name", MODELS)
def test_two_data_sets_share_their_compiled_functions(name):
    first, second = digests(MODELS[name]()), digests(OTHER_DATA[name]())
    assert None not in first
    assert first == second
