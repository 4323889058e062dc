import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import pd_models as pdm
from pd_models.data.errors import collecting_warnings
from pd_models.data.records import from_plain, to_plain
from tests.support import Z

QUANTILES = {0.25: 0.0075, 0.5: 0.01, 0.75: 0.0125, 0.99: 0.02}


def papers(bandwidth=0.005, **options):
    return pdm.ExpertPrior(QUANTILES, 1e-4, 0.3, bandwidth, **options)


@st.composite
def priors(draw):
    count = draw(st.integers(0, 4))
    masses, widths = (
        np.array(draw(st.lists(st.floats(0.02, 1), min_size=count + 1, max_size=count + 1)))
        for _ in range(2)
    )
    masses /= masses.sum()
    edges = draw(st.floats(-1, 1)) + np.cumsum([0, *widths])
    share = draw(st.none() | st.floats(0.15, 0.85))
    mean = None if share is None else masses @ (edges[:-1] + share * widths)
    bandwidth = draw(st.just(0.0) | st.floats(1e-3, 1)) * (edges[-1] - edges[0])
    quantiles = dict(zip(np.cumsum(masses)[:-1], edges[1:-1]))
    with collecting_warnings():  # of long tails
        return pdm.ExpertPrior(quantiles, edges[0], edges[-1], bandwidth, mean=mean)


def integral(prior, function, end):
    edges = np.array([prior.lower, *prior.quantiles.values(), prior.upper])
    kinks = np.concatenate([edges, edges - prior.bandwidth, edges + prior.bandwidth])
    kinks = np.concatenate([kinks, 2 * prior.lower - kinks, 2 * prior.upper - kinks])
    inside = np.unique(kinks[(kinks > prior.lower) & (kinks < end)].round(9))
    return quad(function, prior.lower, end, points=inside, limit=200)[0]


@given(priors())
def test_the_density_integrates_to_the_cdf_and_to_one(prior):
    middle = 0.6 * prior.lower + 0.4 * prior.upper
    assert integral(prior, prior.pdf, prior.upper) == pytest.approx(1, abs=1e-6)
    assert integral(prior, prior.pdf, middle) == pytest.approx(prior.cdf(middle), abs=1e-6)
    assert prior.pdf([prior.lower - 1e-6, prior.upper + 1e-6]).tolist() == [0, 0]


@given(priors(), st.floats(0, 1))
def test_ppf_inverts_cdf_and_draws_stay_in_range(prior, level):
    assert prior.cdf(prior.ppf(level)) == pytest.approx(level, abs=1e-9)
    draws = prior.rvs(500, random_seed=0)
    assert prior.lower <= draws.min() <= draws.max() <= prior.upper


@given(priors())
def test_without_smoothing_the_statements_are_met_exactly(prior):
    raw = prior.with_bandwidth(0)
    np.testing.assert_allclose(
        raw.cdf(list(raw.quantiles.values())), list(raw.quantiles), atol=1e-12
    )
    if prior.stated_mean is not None:
        assert raw.mean() == pytest.approx(prior.stated_mean, abs=1e-8)


@pytest.mark.parametrize("mean", [None, 0.01])
def test_smoothing_is_the_reflected_convolution(mean):
    raw, h = papers(0, mean=mean), 0.005

    def smoothed(x):
        jumps = [(edge - x) / h for edge in [1e-4, *QUANTILES.values(), 0.3]]
        integrand = lambda u: 0.75 * (1 - u**2) * raw.pdf(x + h * u)  # noqa: E731
        return quad(integrand, -1, 1, points=[u for u in jumps if abs(u) < 1])[0]

    for x in (2e-4, 0.004, 0.011, 0.022, 0.299):
        expected = smoothed(x) + smoothed(2e-4 - x) + smoothed(0.6 - x)
        assert papers(mean=mean).pdf(x) == pytest.approx(expected, rel=1e-8)


def test_a_stated_mean_tilts_every_piece_alike():
    """That is the form which maximises entropy."""
    raw, x = papers(0, mean=0.01), np.array([0.003, 0.009, 0.015, 0.03])
    slopes = np.log(raw.pdf(x + 1e-4) / raw.pdf(x))
    np.testing.assert_allclose(slopes, slopes[0])
    assert slopes[0] < 0


def test_feedback_shows_that_the_quantiles_imply_another_mean():
    prior = papers()
    table = prior.feedback()
    assert table.loc["mean", "unsmoothed"] == pytest.approx(0.01145, abs=5e-6)
    assert table.loc["quantile 0.75", "smoothed"] > table.loc["quantile 0.75", "stated"] == 0.0125
    variance = integral(prior, lambda x: x**2 * prior.pdf(x), 0.3) - prior.mean() ** 2
    assert prior.std() == pytest.approx(np.sqrt(variance), rel=1e-6)


def test_a_flat_prior_predicts_every_count_equally():
    row = pdm.ExpertPrior({0.5: 0.5}).predicted_defaults(99).loc[99]
    expected = [49.5, stats.randint(0, 100).std(), 2, 97, 0.01]
    np.testing.assert_allclose(row, expected, rtol=1e-3)


@pytest.mark.parametrize("prior", [papers(), papers(0), papers(mean=0.01)], ids=repr)
def test_as_a_pymc_distribution(prior):
    with pm.Model() as model:
        variable = prior.to_pymc("p", shape=20_000)
    for draws in (prior.rvs(20_000, 1), pm.draw(variable, random_seed=1, mode="FAST_COMPILE")):
        assert stats.kstest(draws, prior.cdf).pvalue > 2 * stats.norm.sf(Z)
    assert np.isfinite(model.initial_point()["p_interval__"]).all()
    value, x = pt.dvector(), np.linspace(0.001, 0.029, 20_000) + 1e-7 / 3
    logp = pm.logp(variable, value)
    np.testing.assert_allclose(logp.eval({value: x}, mode="FAST_COMPILE"), np.log(prior.pdf(x)))
    slope = np.log(prior.pdf(x + 1e-9) / prior.pdf(x - 1e-9)) / 2e-9
    gradient = pt.grad(logp.sum(), value).eval({value: x}, mode="FAST_COMPILE")
    np.testing.assert_allclose(gradient, slope, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"quantiles": {0.25: 0.02, 0.5: 0.01}}, "out of order"),
        ({"quantiles": {0.5: 0.2}, "lower": 0.1, "upper": 0.15}, "not inside"),
        ({"quantiles": {25: 0.01}}, "looks like per cent"),
        ({"quantiles": {0.5: 1.25}}, "looks like per cent"),
        ({"mean": 0.005}, "rule out a mean"),
        ({"bandwidth": 0.5}, "bandwidth must lie"),
        ({"bandwidth": -1}, "bandwidth must lie"),
        ({"upper": np.inf}, "must be finite"),
    ],
)
def test_bad_statements(arguments, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.ExpertPrior(**{"quantiles": QUANTILES, "upper": 0.3} | arguments)


QUARTILES = {0.25: 0.0075, 0.5: 0.01, 0.75: 0.0125}


@pytest.mark.parametrize(
    ("quantiles", "options", "message"),
    [
        (QUARTILES, {}, r"mean of 0.133, beside a median of 0.01.*Set upper.*0.99 quantile"),
        (QUARTILES, {"upper": 0.3}, "up to upper=0.3"),
        ({0.5: 0.01}, {}, "mean of 0.255"),
        ({0.05: 0.002, 0.5: 0.01, 0.95: 0.03}, {}, "0.995 quantile"),
        ({0.5: 0.0002, 0.99: 0.001}, {}, "0.999 quantile"),
        ({0.25: 0.95, 0.5: 0.97, 0.75: 0.99}, {}, "down to lower=0.*Set lower.*0.01 quantile"),
    ],
)
def test_a_tail_that_drives_the_mean_is_warned_of_once(quantiles, options, message):
    with pytest.warns(pdm.DataWarning, match=message) as raised:
        prior = pdm.ExpertPrior(quantiles, **options)
    assert [warning.filename for warning in raised] == [__file__]
    # Any further warning would be an error.
    assert from_plain(to_plain(prior)).feedback().equals(prior.feedback())


@pytest.mark.parametrize(
    ("quantiles", "options"),
    [
        (QUANTILES, {"lower": 1e-4, "upper": 0.3}),
        (QUANTILES, {}),
        (QUARTILES, {"upper": 0.05}),
        (QUARTILES, {"mean": 0.011}),
        ({0.25: 0.1, 0.5: 0.15, 0.75: 0.2}, {}),
        ({0.25: 0.5, 0.5: 0.6, 0.75: 0.7}, {"lower": -1}),
        ({0.5: 0.5}, {}),
    ],
)
def test_sound_statements_raise_no_warning(quantiles, options):
    with collecting_warnings() as raised:
        pdm.ExpertPrior(quantiles, **options)
    assert raised == []
