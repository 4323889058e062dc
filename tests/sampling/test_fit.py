import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytest
from pymc import dims

import pd_models as pdm
from tests.fits import FEATURES, firms, firms_fit, sample
from tests.support import assert_moments


@pytest.fixture(scope="module")
def own():
    with pm.Model() as model:
        pm.Deterministic("double", 2 * pm.Normal("small", 5, 1e-3, shape=2))
        pm.Gamma("large", 4, 2e-3)
    return model


@pytest.mark.parametrize("sampler", ["nuts", "drhmc", "dr"])
def test_any_model_can_be_fitted_and_a_seed_repeats_it(own, sampler):
    fit = sample(own, sampler, cores=2, progressbar=True)
    posterior = fit.idata.posterior
    assert_moments(posterior["double"][..., 1], 10, 2e-3)
    assert_moments(posterior["large"], 2000, 1000)
    assert list(fit.summary().index) == ["small[0]", "small[1]", "large"]
    assert posterior["large"].equals(sample(own, sampler, cores=1).idata.posterior["large"])
    assert not posterior["large"].equals(
        sample(own, sampler, random_seed=2).idata.posterior["large"]
    )
    with pytest.raises(pdm.InputError, match="needs a model from pd_models"):
        fit.predict(firms())


def test_an_unseeded_fit_records_the_seed_that_repeats_it(own):
    fit = sample(own, draws=3000, random_seed=None)
    again = sample(own, draws=3000, random_seed=fit.settings["random_seed"])
    assert fit.summary().equals(again.summary())


def test_a_fit_that_has_not_converged_says_so(own):
    with pytest.warns(pdm.ConvergenceWarning, match="Try more draws"):
        fit = sample(own, draws=20, chains=1)
    assert not fit.converged
    assert "Try more draws" in fit.summary()["warning"].iloc[0]
    assert "NOT CONVERGED" in repr(fit)
    assert "warning" not in firms_fit().summary()


def test_divergences_count_against_a_fit():
    idata = firms_fit().idata.copy(deep=True)
    idata.sample_stats["diverging"].values[0, :5] = True
    with pytest.warns(pdm.ConvergenceWarning, match="diverged.*target_accept"):
        pdm.Fit(firms_fit().model, idata)


def test_draws_of_another_model_are_refused(own):
    with pytest.raises(pdm.InputError, match="lacks 'small'"):
        pdm.Fit(own, firms_fit().idata)
    other = pdm.hierarchical_logit(pdm.datasets.simulate_portfolio(random_seed=2), FEATURES)
    with pytest.raises(pdm.InputError, match="fitted to other values"):
        pdm.Fit(other, firms_fit().idata)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "gibbs"}, "sampler must be one of"),
        ({"draws": 0}, "draws must be"),
        ({"chains": 2.5}, "chains must be"),
        ({"target_accept": 95}, "looks like per cent"),
        ({"sampler": "dr", "target_accept": 0.9}, "applies only to"),
    ],
)
def test_bad_options(own, options, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.fit(own, **options)


def test_compare_samplers_names_its_own_argument(own):
    with pytest.raises(pdm.InputError, match=r"samplers=\['dr'\]"):
        pdm.compare_samplers(own, sampler="dr")


def test_discrete_models_are_pointed_to_metropolis():
    with pm.Model() as model:
        pm.Poisson("count", 3)
    with pytest.raises(pdm.InputError, match="sampler='metropolis'"):
        pdm.fit(model)


def test_compare_samplers_marks_and_does_not_rank_an_unconverged_run(own):
    stuck = pm.Metropolis(model=own, scaling=1e-7, tune_interval=10**6)
    samplers = {"nuts": "nuts", "dr": "dr", "stuck": stuck}
    table = pdm.compare_samplers(own, samplers, random_seed=1, progressbar=False)
    assert table["converged"].tolist() == [True, True, False]
    assert sorted(table["rank"].iloc[:2]) == [1, 2]
    assert table["rank"].isna().tolist() == [False, False, True]
    assert table["acceptance"].between(0, 1).all()
    evaluations = float(table.fits["dr"].idata.sample_stats["n_evals"].sum())
    assert table.loc["dr", "ess_per_evaluation"] == table.loc["dr", "ess_bulk"] / evaluations
    assert table.loc["stuck", "ess_per_draw"] == pytest.approx(
        6 * table.loc["stuck", "ess_per_evaluation"]
    )
    times = table.autocorrelation_times()
    assert np.all(times["stuck"] > 20 * times["dr"])


@pytest.mark.parametrize("sampler", ["nuts", "drhmc", "dr"])
def test_a_model_written_with_named_dims_falls_back_on_pymcs_loop(sampler):
    with pytensor.config.change_flags(mode="FAST_COMPILE"), pm.Model(coords={"i": [0]}) as model:
        dims.Normal("x", 3, 2, dims="i")
        fit = sample(model, sampler, draws=2000, tune=200, chains=2, cores=1)
    assert_moments(fit.idata.posterior["x"][..., 0], 3, 2)


def test_nuts_takes_nutpies_public_route_if_its_private_fields_change(own, monkeypatch):
    monkeypatch.setattr(nutpie.compile_pymc, "CompiledPyMCModel", lambda renamed: None)
    with pytest.warns(UserWarning, match="NUTS is slower"):
        fit = sample(own)
    assert_moments(fit.idata.posterior["large"], 2000, 1000)
    assert "tree_depth" in fit.idata.sample_stats
