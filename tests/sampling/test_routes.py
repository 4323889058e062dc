"""``fit`` takes the route that suits the run, and only one that gives what PyMC gives."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.scalar as ps
import pytest
from scipy import special, stats

import pd_models as pdm
from benchmarks.routes import poisson
from custom_steps import DelayedRejectionHMC
from custom_steps.compiler import arithmetic
from custom_steps.compiler.machine import Code
from pd_models.kernels import logit
from pd_models.sampling.compiled_model import CompiledModel
from tests.fits import loans, sample
from tests.support import assert_moments

pytestmark = pytest.mark.filterwarnings("error:The fast code")
may_not_converge = pytest.mark.filterwarnings("ignore::pd_models.data.errors.ConvergenceWarning")


@pytest.fixture
def given_up():
    with (
        pytensor.config.change_flags(mode="FAST_COMPILE"),  # so that PyTensor compiles nothing
        pytest.warns(UserWarning, match="does not give what PyMC gives"),
    ):
        yield


def route(fit):
    return fit.idata.posterior.attrs["route"]


@pytest.mark.usefixtures("given_up")
@pytest.mark.parametrize("sampler", ["nuts", "drhmc", "dr"])
def test_a_wrong_density_is_replaced(sampler, monkeypatch):
    monkeypatch.setitem(arithmetic._FOLDED, ps.Add, Code.SUB)
    with pm.Model() as model:
        pm.Normal("level", 3, 0.5)
    fit = sample(model, sampler)
    assert route(fit) == "pytensor"
    assert_moments(fit.idata.posterior["level"], 3, 0.5)


@pytest.mark.usefixtures("given_up")
def test_so_is_one_that_is_wrong_only_where_the_mass_lies(monkeypatch):
    monkeypatch.setitem(arithmetic._DIRECT, ps.Expm1, Code.LOG1P)  # alike at zero
    with pm.Model() as model:
        level = pm.Normal("level", 10, 1, initval=0)
        pm.Potential("wall", -pytensor.tensor.expm1(pm.math.maximum(level - 5, 0)) / 100)
    grid = np.linspace(3, 16, 10_000)
    weights = stats.norm.pdf(grid, 10) * np.exp(-np.expm1(np.maximum(grid - 5, 0)) / 100)
    mean = np.average(grid, weights=weights)
    sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    assert_moments(sample(model, "drhmc").idata.posterior["level"], mean, sd)


@pytest.mark.usefixtures("given_up")
def test_so_is_a_wrong_deterministic(monkeypatch):
    monkeypatch.setitem(arithmetic._DIRECT, ps.Erf, Code.ERFC)
    with pm.Model() as model:
        pm.Deterministic("share", pm.math.invprobit(pm.Normal("z")) + pm.math.erf(model["z"]))
    drawn = sample(model).idata.posterior
    np.testing.assert_allclose(drawn["share"], stats.norm.cdf(drawn["z"]) + special.erf(drawn["z"]))


@pytest.mark.usefixtures("given_up")
def test_so_is_a_fused_likelihood_that_has_lost_a_row(monkeypatch):
    rows = loans().head(300)
    collapse = logit.collapse
    right = CompiledModel(pdm.logit(rows, ["int_rate"])).density(gradient=True)
    monkeypatch.setattr(
        logit, "collapse", lambda x, y, group, *rest: collapse(x[1:], y[1:], group[1:], 1)
    )
    repaired = CompiledModel(pdm.logit(rows, ["int_rate"])).density(gradient=True)
    np.testing.assert_allclose(repaired.evaluate(np.ones(2)), right.evaluate(np.ones(2)))


@pytest.fixture(scope="module")
def regression():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, 4))
    y = x.sum(axis=1) + rng.normal(size=1500)
    with pm.Model() as model:
        pm.Normal("y", x @ pm.Flat("slopes", shape=4), 1, observed=y)
    return model, np.linalg.lstsq(x, y)[0][0], np.linalg.inv(x.T @ x)[0, 0] ** 0.5


@may_not_converge
@pytest.mark.parametrize("sampler", ["nuts", "drhmc", "dr"])
def test_a_short_run_takes_the_tape_and_a_long_one_is_compiled_whatever_is_cached(
    regression, sampler
):
    model, mean, sd = regression
    brief = {"draws": 100, "tune": 50, "chains": 2}
    before = sample(model, sampler, **brief)
    long = sample(model, sampler, draws=5000)
    after = sample(model, sampler, **brief)
    assert [*map(route, (before, long, after))] == ["tape", "compiled", "tape"]
    assert before.idata.posterior["slopes"].equals(after.idata.posterior["slopes"])
    assert_moments(long.idata.posterior["slopes"][..., 0], mean, sd)


def funnel():
    with pm.Model() as model:
        effects = pm.Normal("effects", 0, pm.LogNormal("spread", 0, 2), shape=6)
        pm.Normal("y", effects[np.arange(3000) % 6], 300, observed=np.linspace(-1, 1, 3000))
    return model


@pytest.mark.slow
@may_not_converge
@pytest.mark.parametrize(
    ("sampler", "build"),
    [("nuts", poisson), ("dr", poisson), pytest.param("drhmc", funnel, marks=pytest.mark.slow)],
)
def test_few_draws_that_each_take_much_work_are_compiled_too(sampler, build):
    model = build()
    assert CompiledModel(model).density(gradient=True).break_even > 3 * 4 * 200
    first, second = (sample(model, sampler, draws=200, cores=cores) for cores in (1, 2))
    assert route(first) == "compiled"
    assert first.idata.posterior["spread"].equals(second.idata.posterior["spread"])


def test_a_step_changes_routes_on_the_way_and_each_chain_starts_afresh(regression):
    model = regression[0]
    step = DelayedRejectionHMC(model=model)
    runs = []
    for _ in range(2):
        step.setup_chain(np.random.default_rng(0), 1000, 10_000)
        point = model.initial_point()
        routes = []
        for _ in range(30):
            point = step.step(point)[0]
            routes.append(step._density.route)
        assert (routes[0], routes[-1]) == ("tape", "compiled")
        runs.append(point["slopes"])
    np.testing.assert_array_equal(*runs)
