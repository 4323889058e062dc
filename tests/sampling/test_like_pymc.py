"""On anyone's model, ``fit`` records what ``pm.sample`` would, or refuses."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.sparse
import pytest
from scipy import sparse

import pd_models as pdm
from tests.fits import sample
from tests.support import assert_mean, assert_moments

COORDS = {"year": [0, 1], "grade": list("ABC")}


@pytest.fixture(autouse=True)
def _pytensor_interprets():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.mark.parametrize(
    ("derived", "dims"),
    [(lambda x: 2 * x, ("grade", "year")), (lambda x: x[0], "year"), (lambda x: x[0, :1], "grade")],
    ids=["swapped", "another dim", "too short"],
)
def test_dims_that_do_not_fit_are_refused(derived, dims):
    with pm.Model(coords=COORDS) as model:
        pm.Deterministic("derived", derived(pm.Normal("x", dims=("year", "grade"))), dims=dims)
    with pytest.raises(pdm.InputError, match=r"'derived' has the shape .* but its dims"):
        sample(model)


def test_dims_that_fit_keep_their_labels_and_types():
    with pm.Model(coords=COORDS) as model:
        x = pm.Normal("x", np.arange(6.0).reshape(2, 3), dims=("year", "grade"))
        pm.Deterministic("turned", x.T, dims=("grade", "year"))
        pm.Deterministic("high", x > 2, dims=("year", "grade"))
    drawn = sample(model).idata.posterior
    assert (drawn["turned"] == drawn["x"]).all()
    assert drawn["high"].equals(drawn["x"] > 2)


def test_a_random_deterministic_has_fresh_noise_that_a_seed_repeats():
    with pm.Model() as model:
        level = pm.Normal("level", 0, 0.1)
        ahead = pm.Deterministic("ahead", level + pm.Normal.dist(0, 1))
        pm.Deterministic("twice", 2 * ahead)
        pm.Deterministic("other", pm.Normal.dist(0, 1))
    drawn, again, another = (sample(model, random_seed=seed).idata.posterior for seed in (1, 1, 2))
    assert_moments(drawn["ahead"], 0, 1.01**0.5)
    assert_mean(drawn["ahead"] * drawn["other"], 0)
    assert drawn["twice"].equals(2 * drawn["ahead"])
    assert drawn["ahead"].equals(again["ahead"])
    assert not drawn["other"].isin(another["other"]).any()


def test_deterministics_whose_lengths_vary_are_refused_even_if_their_sum_does_not():
    with pm.Model() as model:
        x = pm.Normal("x", shape=4)
        pm.Deterministic("gains", x[x > 0])
        pm.Deterministic("losses", x[x <= 0])
    with pytest.raises(pdm.InputError, match="'gains' changes from draw to draw"):
        sample(model)


def test_a_model_with_nothing_to_sample_is_refused():
    with pm.Model() as model:
        pm.Normal("y", observed=1.0)
    with pytest.raises(pdm.InputError, match="no free variable"):
        sample(model)


def test_codes_that_count_from_one_are_refused():
    with pm.Model() as model:
        codes = pm.Data("codes", np.array([1, 2, 3]))
        pm.Normal("y", pm.Normal("effects", shape=3)[codes], observed=np.ones(3))
    with pytest.raises(pdm.InputError, match="reads outside an array: index 3"):
        sample(model)


def test_data_of_different_lengths_are_refused():
    with pm.Model() as model:
        x = pm.Data("x", np.ones(7))
        pm.Normal("y", pm.Normal("slope") * x, observed=pm.Data("seen", np.ones(5)))
    with pytest.raises(pdm.InputError, match="lengths agree"):
        sample(model)


def test_a_sparse_design():
    design = pytensor.sparse.as_sparse_variable(sparse.csr_matrix(np.eye(3)))
    with pm.Model() as model:
        means = pytensor.sparse.structured_dot(design, pm.Normal("slopes", shape=(3, 1)))
        pm.Normal("y", means[:, 0], observed=np.ones(3))
    assert_moments(sample(model, "drhmc").idata.posterior["slopes"][..., 0, 0], 0.5, 0.5**0.5)


@pytest.mark.filterwarnings("ignore::pd_models.data.errors.ConvergenceWarning")
def test_a_step_of_pymcs_repeats_its_run_when_it_is_used_again():
    with pm.Model() as model:
        pm.Normal("x", shape=2)
        step = pm.Metropolis()
    first, second = (sample(model, step, draws=20, tune=200, chains=2, cores=1) for _ in range(2))
    assert first.idata.posterior["x"].equals(second.idata.posterior["x"])


def test_a_seed_of_128_bits_is_taken_and_saved(tmp_path):
    with pm.Model() as model:
        pm.Normal("x")
    sample(model, random_seed=2**127 + 1).save(tmp_path / "fit.nc")
    assert pdm.load(tmp_path / "fit.nc").settings["random_seed"] == 2**127 + 1
