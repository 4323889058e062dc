"""Tables with more features than one matrix can hold."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import pd_models as pdm
from pd_models.core import predictors
from pd_models.features import smoothing
from pd_models.features.alike import groups_of_alike
from pd_models.features.cells import design_of
from pd_models.features.options import FeatureOptions
from pd_models.features.spikes import updated_spikes
from pd_models.kernels.penalised_logit import PenalisedLogit
from pd_models.models.additive_logit import AdditiveLogit
from pd_models.terms.additive_search import single_terms
from tests.fits import sample

STRONG = ["x0", "x50", "x100"]


@cache
def bureau(rows, features, seed=0):
    """Small counts, in blocks of five that are alike. Three matter much, and all a little."""
    rng = np.random.default_rng(seed)
    common = np.repeat(rng.normal(size=(rows, features // 5)), 5, axis=1)
    x = np.digitize(common + 0.5 * rng.normal(size=common.shape), [-1, 0, 1]) - 1.5
    table = pd.DataFrame(x).add_prefix("x")
    names = list(table)
    logits = table[STRONG] @ [0.9, -0.8, 0.7] + x @ rng.normal(0, 0.3 * features**-0.5, features)
    pds = expit(logits - 2)
    return table.assign(default=rng.binomial(1, pds), true_pd=pds), names


@cache
def wide_model():
    table, names = bureau(2500, 205)
    return pdm.additive_logit(table[:1500], names, interactions=0)


def logits_at_mode(model, rows):
    learnt = model.spec.additive
    return PenalisedLogit.of(design_of(learnt.terms, rows), learnt.bases, -3).logits(learnt.mode)


def test_features_that_are_alike_share_a_group(monkeypatch):
    table, names = bureau(2500, 205)
    order = np.random.default_rng(0).permutation(40)
    features = [table[names[i]] for i in order]
    rows = wide_model().spec.design.sample(table)
    options = FeatureOptions.of(features, None, None, None)
    terms, components = single_terms(rows, rows, features, options, None)
    monkeypatch.setattr("pd_models.features.alike._MOST_DIRECTIONS", 25)  # five such features
    others, *groups = groups_of_alike(design_of(terms, table), components, rows.outcomes.shares)
    assert others == [0]
    found = sorted(sorted(order[np.array(group) - 1]) for group in groups)
    assert found == np.arange(40).reshape(8, 5).tolist()


def test_a_spike_settles_at_the_variance_of_its_kinds_effects():
    """Each effect is seen with noise of variance 1, so the marginal variance is the spike + 1."""
    rng = np.random.default_rng(0)
    kinds = np.repeat(["line", "curve"], 4000)
    seen = rng.normal(0, np.sqrt(1 + np.repeat([2.0, 0.5], 4000)))
    spikes = np.full(8000, 0.1)
    for _ in range(100):
        shrunk = spikes / (1 + spikes)
        spikes = updated_spikes(spikes, kinds, shrunk * seen, spikes, shrunk)
    most_likely = np.mean(seen.reshape(2, -1) ** 2, axis=1) - 1
    assert np.all(spikes[[0, -1]] > most_likely)
    np.testing.assert_allclose(spikes[[0, -1]], most_likely, atol=0.02)


def test_every_feature_stays_and_the_strong_ones_are_found():
    _, names = bureau(2500, 205)
    learnt = wide_model().spec.additive
    assert [axis.column for axis in learnt.axes] == names
    sizes = pd.Series([np.linalg.norm(basis) for basis in learnt.bases[1:]], names)
    assert sizes.min() > 0
    assert set(sizes.nlargest(3).index) == set(STRONG)


@pytest.mark.slow
def test_it_predicts_as_well_as_the_route_for_narrow_tables(monkeypatch):
    table, names = bureau(2500, 205)
    models = [wide_model()]
    monkeypatch.setattr(smoothing, "_MOST_NARROW_FEATURES", 205)
    models.append(pdm.additive_logit(table[:1500], names, interactions=0))
    truth = logit(table["true_pd"][1500:])
    wide, narrow = (np.std(logits_at_mode(model, table[1500:]) - truth) for model in models)
    assert wide < narrow


def test_the_order_of_rows_and_features_changes_nothing():
    table, names = bureau(2500, 205)
    turned = pdm.additive_logit(table[:1500][::-1], names[::-1], interactions=0)
    found = [logits_at_mode(model, table) for model in (turned, wide_model())]
    np.testing.assert_allclose(*found, atol=1e-6)


def test_draws_too_large_to_copy_give_the_same_logits(monkeypatch):
    table, _ = bureau(2500, 205)
    terms = wide_model().spec.additive.terms[1:]
    design = design_of(terms, table)
    draws = np.random.default_rng(0).normal(size=(3, design.size))
    monkeypatch.setattr(predictors, "_LARGEST_COPY", 0)
    found = predictors.ByCell.of_table(terms, table, draws)(slice(100, 700))
    np.testing.assert_allclose(found, design.matrix[100:700] @ draws.T, atol=1e-10)


def test_beyond_the_most_directions_each_feature_still_keeps_one(monkeypatch):
    table, names = bureau(500, 125)
    monkeypatch.setattr(smoothing, "_MOST_WIDE_DIRECTIONS", 130)
    bases = pdm.additive_logit(table, names, interactions=0).spec.additive.bases
    widths = [basis.shape[1] for basis in bases]
    assert (sum(widths), min(widths)) == (130, 1)


@pytest.mark.slow
def test_a_short_card_keeps_the_strong_features_of_a_wide_table():
    table, names = bureau(2500, 205)
    table = table.assign(twin=2 * table["x0"])
    model = pdm.additive_logit(table, [*names, "twin"], interactions=0, max_features=3)
    assert {name.replace("twin", "x0") for name in model.coords["term"]} == set(STRONG)


@pytest.mark.slow
def test_a_wide_posterior_has_the_stated_density_and_covers_the_truth():
    table, _ = bureau(2500, 205)
    model = wide_model()
    learnt = model.spec.additive
    assert AdditiveLogit._is_quicker_dense(model.spec, design_of(learnt.terms, table))
    fit = sample(model, cores=1)
    rows = table[:1500]
    z = fit.idata.posterior["z"].values[0, :5]
    logits = logit(fit.predict_draws(rows).to_numpy()[:, :5])
    stated = stats.bernoulli.logpmf(rows[["default"]], expit(logits)).sum(axis=0)
    stated += stats.norm.logpdf(z).sum(axis=1)
    assert np.ptp(fit.idata.sample_stats["lp"].values[0, :5] - stated) < 1e-3
    bands = fit.predict(table[1500:])
    assert table["true_pd"][1500:].between(bands["lower"], bands["upper"]).mean() > 0.9
