"""The shortcuts for large tables give what the long way gives."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import pd_models as pdm
from pd_models.core.predictors import ByGroup, Logistic
from pd_models.core.spec import Noise
from pd_models.features.encoding import Encoder
from pd_models.kernels import interpolation
from pd_models.kernels.logit_summaries import TiledEffects, summarise_logits
from pd_models.kernels.sparse_logit import SparseDesign
from pd_models.results import summaries
from pd_models.results.fit import fitted
from tests import zoo
from tests.fits import FEATURES, firms, firms_fit, saved_fit


@settings(deadline=None)
@given(st.integers(100, 1500), st.floats(0.001, 0.45), st.floats(-40, 40), st.integers(0, 99))
def test_summaries_from_logits_of_any_shape(draws, tail, level, seed):
    rng = np.random.default_rng(seed)
    shapes = [rng.normal(size=draws), rng.exponential(size=draws), rng.standard_cauchy(draws)]
    logits = level + np.array([*shapes, rng.integers(0, 3, draws), np.zeros(draws)])
    pds = expit(logits)
    expected = [pds.mean(1), pds.std(1, ddof=1), *np.quantile(pds, [tail, 1 - tail], axis=1)]
    with mock.patch.object(summaries, "_WORTH_COMPILING", 0):
        values = Logistic(ByGroup(np.arange(5), logits))
        found = summaries.summary_table(values, pd.RangeIndex(5), draws, 1 - 2 * tail)
    errors = np.abs(found.to_numpy() - np.transpose(expected))
    assert np.all(errors <= 1e-9 * np.transpose(expected) + 1e-13 * pds.max(1, keepdims=True))


@pytest.mark.parametrize("repeats", [1, 3], ids=["distinct", "tied as by rejections"])
def test_the_quantiles_of_skewed_and_tied_draws_are_found_without_a_sort(repeats):
    rng = np.random.default_rng(0)
    effects = -0.2 * rng.gamma(8, size=(12, 3003 // repeats)).repeat(repeats, axis=1)
    cells = rng.integers(11, size=(600, 2)).astype(np.uint32)
    design = SparseDesign(cells, rng.random((600, 2, 2)), len(effects))
    pds = expit(design.matrix @ effects)
    expected = [pds.mean(1), pds.std(1, ddof=1), *np.quantile(pds, [0.025, 0.975], axis=1)]
    found = summarise_logits(design, TiledEffects.of(effects), 0.025)
    np.testing.assert_allclose(found, np.transpose(expected), rtol=1e-12)


LOGITS = ["additive_logit", "hierarchical_logit", "hierarchical_logit_extended", "lifetime_logit"]


@pytest.mark.parametrize("name", [*LOGITS, "logit"])
def test_a_borrower_gets_the_same_pd_alone_and_in_a_large_table(name, monkeypatch):
    fit = saved_fit(name)
    rows = fit.data.iloc[::3]
    pds = fit.predict_draws(rows).to_numpy()
    expected = np.c_[pds.mean(1), pds.std(1, ddof=1), np.quantile(pds, [0.1, 0.9], axis=1).T]
    np.testing.assert_allclose(fit.predict(rows.tail(1), prob=0.8), expected[-1:], rtol=1e-11)
    monkeypatch.setattr(summaries, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(summaries, "_FEWEST_DRAWS", 0)
    monkeypatch.setattr(summaries, "_ROWS_AT_ONCE", 50)
    with mock.patch.object(summaries, "summarise_logits", wraps=summarise_logits) as compiled:
        np.testing.assert_allclose(fit.predict(rows, prob=0.8), expected, rtol=1e-11)
    assert compiled.called


@pytest.mark.parametrize("name", zoo.MODELS)
@pytest.mark.filterwarnings("ignore:On the fitted rows")  # true of the thin sectors' fit
def test_the_plug_in_pd_alone_is_that_of_draws_at_the_posterior_means(name, monkeypatch):
    monkeypatch.setattr("pd_models.results.fitted._ROWS_AT_ONCE", 7)
    fit = saved_fit(name)
    rows = fit.data.tail(30)
    alone = fit.predict_plug_in(rows)
    pd.testing.assert_series_equal(alone, fit.predict(rows, plug_in=True)["plug_in"])
    if name != "shadow_rating":  # whose grades' PDs have draws of their own
        twice = {k: v.repeat(2, axis=0) for k, v in fitted(fit).deployed.posterior.items()}
        expected = fitted(fit).spec.predictor(twice, rows, Noise(None, 2))(slice(None))
        np.testing.assert_allclose(alone, expected[:, 0], rtol=1e-12)


def test_the_plug_in_pd_alone_keeps_the_checks_of_the_rows():
    with pytest.warns(pdm.DataWarning, match="'x1' may be broken"):
        firms_fit().predict_plug_in(firms().assign(x1=firms()["x1"] * 1000))
    with pytest.raises(pdm.InputError, match="Expected a pandas DataFrame"):
        firms_fit().predict_plug_in([1, 2])


@settings(deadline=None)
@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=20), st.lists(st.floats()))
def test_places_among_knots_are_those_of_numpy(knots, others):
    knots = np.unique(np.round(knots, 6))
    x = np.array([*others, *knots, *np.nextafter(knots, -np.inf), np.nan])
    with mock.patch.object(interpolation, "_WORTH_COMPILING", 0):
        found = interpolation.places(x, knots)
    np.testing.assert_allclose(found, np.interp(x, knots, np.arange(len(knots))), atol=1e-14)


@pytest.fixture
def encodings():
    with mock.patch.object(
        Encoder, "transform", autospec=True, side_effect=Encoder.transform
    ) as spy:
        yield spy


@pytest.mark.parametrize("factory", [pdm.logit, pdm.limited_logit, pdm.hierarchical_logit])
def test_a_build_encodes_once(encodings, factory):
    factory(firms(), FEATURES)
    assert encodings.call_count == 1


def test_a_report_encodes_each_table_once(encodings, tmp_path):
    fit = firms_fit()
    encodings.reset_mock()
    fit.report(tmp_path / "report.html", holdout=firms().iloc[::3])
    assert encodings.call_count == 2
