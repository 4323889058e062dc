"""A fit that says it has converged has: no mode, variable or mismatch is overlooked."""

import pickle

import numpy as np
import preliz as pz
import pymc as pm
import pytest
from scipy import stats

import pd_models as pdm
from custom_steps import DelayedRejectionHMC
from tests.fits import FEATURES, cohorts, cohorts_fit, firms, firms_fit, sample
from tests.support import assert_mean


def two_wells(weight, distance):
    """Data are shared variables, so all of these share their compiled code."""
    with pm.Model() as model:
        share, centre = pm.Data("share", weight), pm.Data("centre", distance)
        x = pm.Flat("x", shape=2)
        wells = [pm.logp(pm.Normal.dist(side * centre), x).sum() for side in (1, -1)]
        pm.Potential(
            "mix", pm.math.logaddexp(wells[0] + np.log(share), wells[1] + np.log1p(-share))
        )
    return model


@pytest.mark.parametrize(("sampler", "chains"), [("nuts", 4), ("nuts", 1), ("drhmc", 4), ("dr", 4)])
@pytest.mark.parametrize("seed", range(3))
def test_modes_that_no_chain_crosses_are_found_and_weighed(sampler, chains, seed):
    with pytest.warns(pdm.ConvergenceWarning, match="2 modes, with roughly 80%, 20% of the mass"):
        fit = sample(two_wells(0.8, 20.0), sampler, chains=chains, draws=2000, random_seed=seed)
    assert pickle.loads(pickle.dumps(fit)).problems == fit.problems
    assert np.unique(np.sign(fit.idata.posterior["x"][:, 0, 0])).size == min(chains, 2)


def test_modes_that_the_chains_cross_converge_and_are_named():
    fit = sample(two_wells(0.6, 1.6), draws=10_000)
    assert "2 modes" in repr(fit)
    assert_mean(fit.idata.posterior["x"][..., 0] > 0, 0.4 + 0.2 * stats.norm.cdf(1.6))


def test_a_mode_of_no_weight_is_left_alone():
    assert "modes" not in sample(two_wells(1e-4, 20.0)).settings


@pytest.mark.slow
def test_pymcs_own_steps_start_apart_too():
    with pytest.warns(pdm.ConvergenceWarning, match="disagree"):
        sample(two_wells(0.5, 20.0), "metropolis", draws=500, tune=200, cores=1)


def test_a_step_that_visits_one_mode_of_two_is_flagged():
    with two_wells(0.8, 20.0) as model:
        pm.Dirichlet("shares", np.ones(3))
        step = DelayedRejectionHMC()
    with pytest.warns(pdm.ConvergenceWarning, match="80%, 20% of the mass, .* them 100%, 0%"):
        fit = sample(model, step, chains=1, draws=1000, tune=200)
    assert set(fit.idata.posterior.variables) == {
        "chain",
        "draw",
        "x",
        "x_dim_0",
        "shares",
        "shares_dim_0",
    }


def test_added_variables_count_and_are_summarised(tmp_path):
    with pdm.hierarchical_logit(firms(), FEATURES) as model:
        pm.Deterministic("twice", 2 * pm.Normal("extra"))
    idata = firms_fit().idata.filter(lambda node: node.name == "posterior").copy()
    stuck = 0 * idata.posterior["mu_alpha"] + idata.posterior["chain"]
    idata["posterior"] = idata.posterior.to_dataset().assign(extra=stuck, twice=2 * stuck)
    with pytest.warns(pdm.ConvergenceWarning, match="R-hat of extra"):
        fit = pdm.Fit(model, idata)
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(pdm.ConvergenceWarning, match="R-hat of extra"):
        assert pdm.load(tmp_path / "fit.nc").summary().loc["twice", "mean"] == 3
    assert "extra" in pickle.loads(pickle.dumps(fit)).model.named_vars


@pytest.mark.parametrize(
    ("model", "fit"),
    [
        (lambda: pdm.vasicek(cohorts()), cohorts_fit),
        (lambda: pdm.binomial(cohorts()), cohorts_fit),
        (lambda: pdm.vasicek_ar1(cohorts(), pz.Beta(1, 999)), cohorts_fit),
        (lambda: pdm.vasicek_ar1(cohorts().eval("obligors = 2 * obligors")), cohorts_fit),
        (lambda: pdm.hierarchical_logit(firms().eval("x2 = x2 ** 2"), FEATURES), firms_fit),
    ],
    ids=["no tau", "no factor", "prior", "obligors", "feature"],
)
def test_draws_of_a_model_with_the_same_names_are_refused(model, fit):
    with pytest.raises(pdm.InputError, match="not this model's"):
        pdm.Fit(model(), fit().idata)


def test_a_rebuilt_model_takes_its_own_draws():
    assert pdm.Fit(pdm.vasicek_ar1(cohorts()), cohorts_fit().idata).converged


def test_tree_depths_have_arvizs_names():
    found = cohorts_fit().idata.sample_stats
    assert (found["n_steps"] < 2 ** (found["tree_depth"] + 1)).all()
    assert not found["reached_max_treedepth"].any()


def test_a_skewed_mean_is_shown_beside_its_median():
    fit = sample(pdm.vasicek_ar1(pdm.datasets.agency_cohorts("sp", rating="A")))
    table = fit.summary()
    assert table.loc["pd", "median"] == fit.idata.posterior["pd"].median()
    assert table.to_numpy().dtype == float
    for shown in (repr(table), table._repr_html_(), repr(fit), fit._repr_html_()):
        assert "tail" in shown.replace("ess_tail", "")
