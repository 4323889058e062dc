"""Right draws raise no alarm, and wrong ones do."""

import pickle

import arviz as az
import numpy as np
import pymc as pm
import pytest

import pd_models as pdm
from benchmarks.funnels import CASES
from benchmarks.hamiltonian import run
from pd_models.results.diagnostics import divergent_share
from pd_models.results.fit import restored
from tests.fits import firms_fit, loans, sample
from tests.support import assert_mean

SCHOOLS = list(CASES.values())[1]
may_not_converge = pytest.mark.filterwarnings("ignore::pd_models.data.errors.ConvergenceWarning")


def with_stats(**stats):
    return az.from_dict({"sample_stats": stats})


def test_divergences_are_a_share_of_the_moves_not_of_the_draws():
    rate, last = np.zeros((2, 4, 1000))
    rate[0, :40] = 1 / 40
    assert divergent_share(with_stats(diverging=last > 0, divergence_rate=rate)) == 0.01 / 40


def test_beside_another_step_the_worse_of_the_two_counts():
    both = np.zeros((4, 1000, 2), bool)
    both[0, :40, 1] = True
    assert divergent_share(with_stats(diverging=both, divergence_rate=np.zeros((4, 1000)))) == 0.01


@may_not_converge
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_run_that_misses_a_funnels_neck_is_flagged(seed):
    fit = run(SCHOOLS.build(), "one stage", seed)
    stats = fit.idata.sample_stats
    assert any("transitions diverged" in problem for problem in fit.problems)
    assert (stats["divergence_rate"] >= stats["diverging"] / 40).all()
    assert (stats["divergence_rate"] > 0).sum() > stats["diverging"].sum() > 0


def test_one_that_reaches_it_is_not():
    fit = sample(SCHOOLS.build(), "drhmc", draws=2000)
    assert fit.converged
    assert_mean(SCHOOLS.neck(fit.idata.posterior), SCHOOLS.exact)


@may_not_converge
def test_nuts_counts_the_transitions_that_thinning_drops():
    model = pdm.limited_logit(loans().head(600), ["int_rate"])
    stats = sample(model, draws=300, target_accept=0.3).idata.sample_stats
    assert set(np.unique(stats["divergence_rate"])) == {0, 0.5, 1}
    assert (stats["divergence_rate"] > 0).sum() > stats["diverging"].sum()


@pytest.fixture(scope="module")
def with_useless_columns():
    rows = loans().head(600).assign(contract=[f"K{i}" for i in range(600)], country="XX")
    with pytest.warns(pdm.DataWarning):
        return sample(pdm.additive_logit(rows, ["int_rate", "contract", "country"]))


def test_a_column_with_no_effect_has_no_r_hat(with_useless_columns, tmp_path):
    fit = with_useless_columns
    fit.save(tmp_path / "fit.nc")
    for same in (fit, pdm.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert same.converged
        assert same.summary()["r_hat"].isna().tolist() == [False, False, True, True]
    assert "nan" not in repr(fit).lower()
    assert pdm.compare_samplers(fit.model, {"drhmc": fit})["rank"].tolist() == [1]


def test_nor_has_it_in_a_fit_that_was_saved_without_the_mark(with_useless_columns):
    fit = with_useless_columns
    idata = fit.idata.copy()
    del idata.posterior.attrs["constant_by_construction"]
    assert restored(idata, fit.model.spec, None, fit.parameters).converged


@pytest.mark.filterwarnings("ignore:PyTensor could not link to a BLAS")
def test_nor_has_a_correlation_matrix_its_diagonal():
    with pm.Model() as model:
        pm.LKJCorr("root", n=3, eta=2)
    fit = sample(model)
    assert fit.summary()["r_hat"].isna().any()
    assert pdm.Fit(
        model, az.from_dict({"posterior": {"root": fit.idata.posterior["root"].values}})
    ).converged


@pytest.mark.parametrize("stuck", ["level", "count"])
def test_a_variable_that_could_move_and_did_not_is_named(stuck, tmp_path):
    with pm.Model() as model:
        pm.Normal("level", shape=2)
        pm.Poisson("count", 3, shape=2)
    rng = np.random.default_rng(0)
    drawn = {"level": rng.normal(size=(4, 1000, 2)), "count": rng.poisson(3, (4, 1000, 2))}
    drawn[stuck][..., 1] = 3
    named = pytest.warns(pdm.ConvergenceWarning, match=rf"{stuck}\[1\] has the same value")
    with named:
        fit = pdm.Fit(model, az.from_dict({"posterior": drawn}))
    fit.save(tmp_path / "fit.nc")
    with named:
        assert pdm.load(tmp_path / "fit.nc").problems == fit.problems
    assert "more draws" not in " ".join(fit.problems)


def test_the_verdict_is_on_the_draws_that_the_fit_holds_now():
    fit = pickle.loads(pickle.dumps(firms_fit()))
    whole = fit.idata
    fit.idata = whole.isel(draw=slice(20))
    assert not fit.converged
    fit.idata = whole
    assert fit.converged
    whole.posterior["mu_alpha"].values[0] += 10
    assert "R-hat of mu_alpha" in fit.problems[0]


def test_a_discrete_variable_with_one_possible_value_is_no_alarm():
    with pm.Model() as model:
        pm.Bernoulli("flags", [0.5, 1, 0])
    flags = np.random.default_rng(0).binomial(1, [0.5, 1, 0], (4, 1000, 3))
    assert pdm.Fit(model, az.from_dict({"posterior": {"flags": flags}})).converged
    with pytest.warns(pdm.ConvergenceWarning, match=r"flags\[0\].*another of PyMC's step"):
        pdm.Fit(model, az.from_dict({"posterior": {"flags": flags | [1, 0, 0]}}))


def test_nor_is_an_intercept_that_calibration_has_fixed():
    with pytest.warns(pdm.DataWarning):
        fit = sample(pdm.additive_logit(loans().head(600).assign(country="XX"), ["country"]))
    assert pdm.calibrate(fit, 0.02).converged
