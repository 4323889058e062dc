"""Routes, for a scorecard: its SQL and its printed card give the PDs that the fit gives."""

from functools import cache, partial

import duckdb
import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from scipy.special import expit

import pd_models as pdm
from tests.invariants import tables
from tests.invariants.call import in_sqlite
from tests.invariants.cases import for_all, parameters
from tests.invariants.models import unsampled_fit
from tests.released_pickles import unpickled

pytestmark = pytest.mark.filterwarnings("ignore::pd_models.data.errors.DataWarning")

CARDS = ["additive_logit", "additive_monotone", "additive_weighted", "logit"]


def applicants(fit, seed):
    """Fitted values in new combinations, with gaps, new categories and new numbers."""
    rng = np.random.default_rng(seed)
    rows = {}
    for name, values in fit.data.drop(columns="loan", errors="ignore").items():
        values = pd.Series(rng.choice(values, 60))
        odd = rng.random(60)
        is_number = pd.api.types.is_float_dtype(values)
        new = values * rng.lognormal(0, 1, 60) if is_number else "unseen"
        if is_number or not pd.api.types.is_numeric_dtype(values):
            values = values.mask(odd < 0.3, new).mask(odd > 0.9)
        rows[name] = values
    return pd.DataFrame(rows)


def in_duckdb(fit, rows):
    with duckdb.connect() as database:
        database.register("book", rows)
        return np.ravel(
            database.sql(f"SELECT {pdm.to_sql(fit, table='book')} FROM book").fetchall()
        )


def shares(labels, value):
    """How much a value counts towards each of a feature's printed rows."""
    found = pd.Series(0.0, labels)
    knots = pd.to_numeric(pd.Series(labels, labels), errors="coerce").dropna()
    bins = [label for label in labels if label.endswith("]")]
    if pd.isna(value):
        found["(missing)"] = 1
    elif isinstance(value, str):
        found[value if value in labels else "(rare or unseen)"] = 1
    elif f"code {value:g}" in labels:
        found[f"code {value:g}"] = 1
    elif bins:
        found[next(each for each in bins if value <= float(each[:-1].split(", ")[1]))] = 1
    else:
        found[knots.index] = [np.interp(value, knots, unit) for unit in np.eye(len(knots))]
    return found.to_numpy()


def by_hand(fit, rows):
    """As a credit officer would: look up each term's points, add them, and read off the odds."""
    rows = rows.astype({"sector": str} if "sector" in rows else {})
    scores = np.zeros(len(rows))
    for term, card in pdm.scorecard(fit).groupby("feature", sort=False):
        cells = card.index.get_level_values("bin").str.split(" × ", regex=False)
        weights = np.ones((len(rows), 1))
        for side, feature in enumerate(term.split(" × ")):
            labels = list(dict.fromkeys(cell[side] for cell in cells))
            own = np.array([shares(labels, value) for value in rows[feature]])
            weights = (weights[:, :, None] * own[:, None]).reshape(len(rows), -1)
        scores += weights @ card["points"].to_numpy()
    return 1 / (1 + 50 * 2 ** ((scores - 600) / 20))


def by_points(fit, rows):
    return 1 / (1 + 50 * 2 ** ((pdm.points(fit, rows) - 600) / 20))


def assert_plug_in(route, fit, rows):
    np.testing.assert_allclose(route(fit, rows), fit.predict(rows, plug_in=True)["plug_in"], 1e-7)


def on_applicants(route, name, seed):
    assert_plug_in(route, unpickled(name), applicants(unpickled(name), seed))


def explained(name, seed):
    fit = unpickled(name)
    rows = applicants(fit, seed)
    assert_plug_in(lambda *given: expit(pdm.explain(*given).sum(axis=1)), fit, rows)


def classified(seed):
    estimator = unpickled("classifier")
    rows = applicants(estimator.fit_, seed)[tables.FEATURES]
    pds = estimator.fit_.predict(rows)["mean"]
    np.testing.assert_allclose(estimator.predict_proba(rows)[:, 1], pds)


def labelled(seed):
    estimator = unpickled("classifier")
    rows = applicants(estimator.fit_, seed)[tables.FEATURES]
    np.testing.assert_array_equal(
        estimator.predict(rows), estimator.fit_.predict(rows)["mean"] > 0.5
    )


# Cells as exports leave them
@cache
def coded_card():
    rng = np.random.default_rng(0)
    content = {
        "late_share": rng.choice([0, 1 / 3, 2 / 3, 1, np.nan], 2000),
        "home": rng.choice(["own", "rent"], 2000),
        "branch": rng.choice(["1", "2", "3"], 2000),
    }
    rows = pd.DataFrame(content)
    logits = 2 * rows["late_share"].fillna(0.8) + rows["home"].eq("rent") + rows["branch"].eq("3")
    rows["default"] = rng.binomial(1, expit(logits - 3))
    return unsampled_fit(pdm.logit(rows, list(content), preprocess="woe"))


def with_cells(column, written, seed, may_decline=True):
    """SQL may decline to score such a cell, but must not give it another PD."""
    rows = coded_card().data.sample(60, random_state=seed)
    rows[column] = rows[column].astype(object).map(written)
    scored = in_sqlite(coded_card(), rows, dtype={"late_share": "REAL"})
    expected = coded_card().predict(rows, plug_in=True)["plug_in"].to_numpy()
    assert may_decline or not np.isnan(scored).any()
    np.testing.assert_allclose(np.where(np.isnan(scored), expected, scored), expected, 1e-7)


def on_the_edges(seed):
    assert_plug_in(by_hand, coded_card(), coded_card().data.sample(60, random_state=seed))


def calibrated(seed):
    target = 0.02 + seed % 5 / 100
    fit = pdm.calibrate(unpickled("additive_logit"), target)
    assert in_sqlite(fit, fit.data).mean() == pytest.approx(target, rel=1e-3)


CASES = {}
for card in CARDS:
    CASES[f"to_sql: SQLite, {card}"] = partial(on_applicants, in_sqlite, card)
    CASES[f"to_sql: DuckDB, {card}"] = partial(on_applicants, in_duckdb, card)
    CASES[f"scorecard: {card}"] = partial(on_applicants, by_hand, card)
    CASES[f"points: {card}"] = partial(on_applicants, by_points, card)
    CASES[f"explain: {card}"] = partial(explained, card)
CASES |= {
    "to_sql: SQLite, lifetime_logit": partial(on_applicants, in_sqlite, "lifetime_undated"),
    "to_sql: plain cells": partial(with_cells, "branch", str, may_decline=False),
    "to_sql: a blank number": partial(with_cells, "late_share", lambda x: "" if x != x else x),
    "to_sql: a code with decimals": partial(with_cells, "branch", "{}.00".format),
    "to_sql: a code with a leading zero": partial(with_cells, "branch", "0{}".format),
    "to_sql: a carriage return": partial(with_cells, "home", "{}\r".format),
    "to_sql: calibrated": calibrated,
    "scorecard: values on the edges": on_the_edges,
    "PDClassifier.predict_proba": classified,
    "PDClassifier.predict": labelled,
}


@pytest.mark.parametrize("check", parameters(CASES))
def test_a_deployed_card_gives_the_fits_pds(check):
    for_all(st.integers(0, 2**31), check, first=1, generated=1)
