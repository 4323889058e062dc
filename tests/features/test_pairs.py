import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, xlogy

import pd_models as pdm
from benchmarks.pairs import log_loss, logits_at_mode, simulated
from pd_models.data.sample import BinomialCounts
from pd_models.features import pairs
from pd_models.features.axes import Knots
from pd_models.features.cells import assemble, cell_shares
from pd_models.features.pair_chances import learnt_chances
from pd_models.features.pair_grids import PRIORS, SIZES, Grid, PairLikelihood, Residuals, Side


def learnt(table, features, **options):
    return pdm.additive_logit(table, features, **options).spec.additive


def shapes_of_pairs(additive):
    return {term.name: term.shape for term in additive.terms if len(term.axes) == 2}


def normal_features(rows, count, rng):
    return pd.DataFrame(rng.normal(size=(rows, count))).add_prefix("x")


def small_grid(rng, rows=150):
    """Two features with gaps, on 5 and 9 knots."""
    outcomes = BinomialCounts.of(rng.binomial(1, 0.3, rows))
    sides = []
    for knots in (5, 9):
        values = pd.Series(rng.normal(size=rows), name="x").mask(rng.random(rows) < 0.1)
        axis = Knots.learn(values, outcomes, []).coarse(values, outcomes, knots)
        location = axis.locate(values)
        sides.append(Side.of(axis, location, cell_shares(axis, location, outcomes)))
    grid = Grid(*sides)
    return grid, assemble([grid.term], [[side.location for side in grid]], rows).matrix.toarray()


def test_the_kernels_agree_with_the_design_of_the_pair():
    rng = np.random.default_rng(0)
    grid, x = small_grid(rng)
    slopes, curvatures = rng.random((2, len(x)))
    score, gram = grid.moments(Residuals(slopes, curvatures))
    np.testing.assert_allclose(score, slopes @ x, atol=1e-12)
    np.testing.assert_allclose(gram, x.T * curvatures @ x, atol=1e-12)
    np.testing.assert_allclose(grid.added(score, slopes), slopes + x @ score)


def test_bayes_factors_and_means_are_those_of_a_normal_regression():
    rng = np.random.default_rng(0)
    grid, x = small_grid(rng)
    y = rng.normal(size=len(x))
    present = rng.normal(size=x.shape[1])
    likelihood = PairLikelihood.of(grid, Residuals(y - x @ present, np.ones(len(x))), 20, present)
    _, weights = grid.products(20)
    for shape, size in [(0, 3), (2, 9)]:
        root = likelihood.directions * weights[shape] * SIZES[size]
        covariance = np.eye(len(x)) + x @ root @ root.T @ x.T
        ratio = stats.multivariate_normal.logpdf(y, cov=covariance) - stats.norm.logpdf(y).sum()
        mean = root @ root.T @ x.T @ np.linalg.solve(covariance, y)
        prior = 1 + shape * len(SIZES) + size
        assert likelihood.log_bayes_factors[prior] == pytest.approx(ratio)
        np.testing.assert_allclose(likelihood.effects[prior], mean, atol=1e-9)
    spread = (
        x @ root @ np.linalg.inv(np.eye(root.shape[1]) + root.T @ x.T @ x @ root) @ root.T @ x.T
    )
    square = np.sum((x @ mean) ** 2) + np.trace(spread)
    assert likelihood.worths[prior] == pytest.approx(square / 2)
    basis = likelihood.basis(np.eye(1 + PRIORS)[prior])
    np.testing.assert_allclose(x @ basis @ basis.T @ x.T, covariance - np.eye(len(x)), atol=0.02)


@pytest.mark.parametrize("defaults", [4, 10, 25])
def test_the_score_test_of_rare_defaults_is_near_the_likelihood_ratio(defaults):
    """The usual one is 1.2 times too small at the first count, and 1.4 too large at the last."""
    outcomes = BinomialCounts(np.array([defaults]), np.array([1e6]))
    slope, curvature = Residuals.at(np.log([12 / 1e6]), outcomes)
    ratio = 2 * (xlogy(defaults, defaults / 12) - defaults + 12)
    assert slope**2 / curvature == pytest.approx([ratio], rel=0.06)


def test_weak_evidence_counts_among_many_like_it_and_not_alone():
    def chance_of_the_first(alike):
        factors = np.full((100, 1 + PRIORS), -2.0)
        factors[:alike] = 2.0
        factors[:, 0] = 0
        chances, _ = learnt_chances(factors, np.zeros_like(factors), np.ones(100))
        return 1 - chances[0, 0]

    assert chance_of_the_first(1) < 0.15
    assert chance_of_the_first(50) > 0.8


@pytest.mark.slow
def test_many_weak_pairs_are_found_and_shrunk():
    table, names = simulated(30_000, "many weak", 1)
    train, test = table[:20_000], table[20_000:]
    with_pairs, without = (learnt(train, names, interactions=count) for count in ("auto", 0))
    losses = [
        log_loss(test["true_pd"], expit(logits_at_mode(own, test))) for own in (with_pairs, without)
    ]
    least = log_loss(test["true_pd"], test["true_pd"])
    assert len(shapes_of_pairs(with_pairs)) >= 8
    assert losses[0] - least < 0.8 * (losses[1] - least)


def test_a_sharp_pair_gets_a_finer_grid_than_a_smooth_one(monkeypatch):
    rng = np.random.default_rng(0)
    table = normal_features(12_000, 4, rng)
    corner = (table["x0"] > 1) & (table["x1"] > 1)
    logits = 3 * corner + 0.5 * np.tanh(table["x0"]) * np.tanh(table["x2"]) - 1
    table["default"] = rng.binomial(1, expit(logits))
    for interactions in ["auto", [("x0", "x1"), ("x0", "x2")]]:
        shapes = shapes_of_pairs(learnt(table, list(table)[:4], interactions=interactions))
        assert min(shapes["x0 × x1"]) >= 10  # with the cell for gaps
        assert np.prod(shapes["x0 × x2"]) < np.prod(shapes["x0 × x1"])
    monkeypatch.setattr(pairs, "_SPARE_CELLS", 70)
    shapes = shapes_of_pairs(learnt(table, list(table)[:4]))
    assert 0 < sum(np.prod(shape) - 36 for shape in shapes.values()) <= 70


def test_the_ratio_of_two_features_that_move_together_is_found():
    rng = np.random.default_rng(0)
    z = 0.3 * normal_features(5000, 6, rng) + rng.normal(size=(5000, 1))
    table = np.exp(z).assign(default=rng.binomial(1, expit(4 * (z["x2"] - z["x4"]).abs() - 4)))
    assert next(iter(shapes_of_pairs(learnt(table, list(z))))) == "x2 × x4"


def test_only_the_strongest_features_are_candidates(monkeypatch):
    rng = np.random.default_rng(0)
    table = normal_features(4000, 6, rng)
    logits = table.eval("x3 + x5 + x1 + 0.7 * x3 * x5 + x0 * x2 - 1")
    table["default"] = rng.binomial(1, expit(logits))
    names = list(table)[:6]
    assert {"x0 × x2", "x3 × x5"} <= shapes_of_pairs(learnt(table, names)).keys()
    monkeypatch.setattr(pairs, "_MOST_FEATURES", 3)
    found = shapes_of_pairs(learnt(table, names))
    assert "x3 × x5" in found
    assert "x0 × x2" not in found
    assert len(shapes_of_pairs(learnt(table, names, interactions=7))) == 7


def test_the_order_of_rows_and_columns_changes_no_pair():
    table, names = simulated(5000, "few sharp", 0)
    one, other = learnt(table, names), learnt(table[::-1], names[::-1])
    assert shapes_of_pairs(one)
    np.testing.assert_allclose(logits_at_mode(one, table), logits_at_mode(other, table), atol=1e-5)


def test_survivors_that_stand_for_many_make_no_pairs():
    table, names = simulated(1500, "none", 0)
    table["weight"] = np.where(table["default"], 10, 40)
    assert shapes_of_pairs(learnt(table, names, weights="weight")) == {}


@pytest.mark.filterwarnings("ignore::pd_models.data.errors.DataWarning")
def test_a_constant_feature_is_no_candidate_but_may_be_named():
    table, _ = simulated(500, "none", 0)
    table["same"] = 1.0
    assert shapes_of_pairs(learnt(table, ["x0", "same"])) == {}
    named = learnt(table, ["x0", "same"], interactions=[("x0", "same")])
    assert list(shapes_of_pairs(named)) == ["x0 × same"]
