"""A card on which one feature has a fine side in one pair, and a coarser one in another."""

import sqlite3
from contextlib import closing
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import pd_models as pdm
from tests.invariants.models import unsampled_fit

pytestmark = pytest.mark.filterwarnings("ignore::pd_models.data.errors.ConvergenceWarning")
FEATURES = ["x", "y", "z"]


@cache
def table():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(8000, 3)), columns=FEATURES)
    logits = 4 * ((rows["x"] > 0.8) & (rows["y"] > 0.8)) + rows["x"] / 2 - 1.5
    rows["default"] = rng.binomial(1, expit(logits))
    rows.loc[::25, "y"] = np.nan
    return rows


@cache
def card():
    options = {"interactions": [("x", "y"), ("z", "x")], "monotone": {"x": "up"}}
    model = pdm.additive_logit(table(), FEATURES, **options)
    *_, sharp, smooth = model.spec.additive.terms
    assert sharp.shape[0] > smooth.shape[1]
    return unsampled_fit(model)


def assert_rises_with_x(fit):
    line = np.linspace(-3, 3, 61)
    grid = pd.MultiIndex.from_product([line, [*line[::5], np.nan], line[::15]], names=FEATURES)
    draws = fit.predict_draws(grid.to_frame(index=False)).to_numpy()
    assert np.diff(draws.reshape(len(line), -1), axis=0).min() > -1e-12


def test_a_direction_holds_in_every_draw():
    assert_rises_with_x(card())


def test_sql_points_and_a_saved_fit_give_the_plug_in_pds(tmp_path):
    rows = table().head(200)
    pds = card().predict(rows, plug_in=True)["plug_in"]
    with closing(sqlite3.connect(":memory:")) as database:
        rows.to_sql("book", database)
        expression = pdm.to_sql(card(), table="book", dialect="sqlite")
        scored = pd.read_sql(f"SELECT {expression} AS pd FROM book", database)
    np.testing.assert_allclose(scored["pd"], pds, rtol=1e-10)
    np.testing.assert_allclose(pdm.explain(card(), rows, by_feature=True).sum(axis=1), logit(pds))
    assert np.corrcoef(pdm.points(card(), rows), logit(pds))[0, 1] == pytest.approx(-1, abs=1e-3)
    card().save(tmp_path / "card.pdm")
    opened = pdm.load(tmp_path / "card.pdm")
    np.testing.assert_allclose(opened.predict(rows, plug_in=True)["plug_in"], pds)


def test_a_reason_is_a_feature_whose_best_value_would_lower_the_pd():
    rows = table().dropna().head(30)
    first = pdm.reasons(card(), rows)["reason_1"].dropna()
    assert len(first) > 5
    for name, feature in first.items():
        tried = rows.loc[[name] * 62]
        tried[feature] = [tried[feature].iloc[0], *np.linspace(-4, 4, 61)]
        present, *others = card().predict(tried, plug_in=True)["plug_in"]
        assert min(others) < present


def test_it_serves_as_the_prior_of_a_card_with_other_knots():
    rows = table().tail(1000).assign(x=lambda rows: rows["x"] + 0.01)
    options = {"interactions": [("y", "x")], "monotone": {"x": "up"}}
    model = pdm.additive_logit(rows, FEATURES, prior=card(), **options)
    assert model.coords["term"][-2:] == ("y × x", "z × x")
    assert_rises_with_x(unsampled_fit(model))
