"""Each alarm as a trial: from a generator, a size and whether the data changed, to its firing."""

import warnings
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import expit, ndtr, ndtri

import pd_models as pdm
from pd_models import validation
from tests.fits import GRADE_PDS
from tests.invariants.cases import data_warnings
from tests.support import fixed_fit

TOWNS = np.array([f"town {number}" for number in range(400)])


def warns(call, *arguments, about="", **options):
    with data_warnings() as said:
        call(*arguments, **options)
    return any(about in message for message in said)


# Tests of PDs against outcomes
def backtest(test, lights=("amber", "red"), true_pd=0.02):
    """Gives many trials at once. Defaults are correlated for the test that assumes so."""
    rho = 0.1 if test == "correlated" else 0

    def trial(rng, size, changed, count):
        shift = np.sqrt(rho) * rng.normal(size=count)
        rates = ndtr((ndtri(15 * true_pd if changed else true_pd) + shift) / np.sqrt(1 - rho))
        defaults, trials = np.unique(rng.binomial(size, rates), return_counts=True)
        table = validation.backtest(defaults, true_pd, size, rho=rho)
        return table[f"{test}_light"].isin(lights).repeat(trials)

    return trial


def outcomes_and_pds(rng, size, changed):
    pds = expit(rng.normal(-1.5, 0.7, size))
    return rng.binomial(1, np.sqrt(pds) if changed else pds), pds


def hosmer_lemeshow(rng, size, changed):
    with data_warnings():
        test = validation.hosmer_lemeshow(*outcomes_and_pds(rng, size, changed), in_sample=False)
    return test.p_value < 0.05


def posterior_predictive_p(rng, size, changed):
    defaulted, pds = outcomes_and_pds(rng, size, changed)
    draws = np.repeat(pds[:, None], 100, axis=1)
    return (
        validation.posterior_predictive_p(defaulted, draws, random_seed=rng.integers(2**31)) < 0.05
    )


def delong(rng, size, changed):
    """Two scores that are equally good, until one of them is noise."""
    risk = rng.normal(size=size)
    defaulted = rng.binomial(1, expit(2 * risk - 1.5))
    first, second = risk + rng.normal(0, 0.5, (2, size))
    return (
        validation.delong(defaulted, first, rng.permutation(second) if changed else second).p_value
        < 0.05
    )


def grade_auc(rng, size, changed):
    """Three grades of this size, whose PDs have all become alike after the change."""
    pds = np.array([0.05, 0.15, 0.4])
    bad = pds / pds.sum()
    good = (1 - pds) / (1 - pds).sum()
    auc = bad @ (good.cumsum() - good / 2)
    defaults = rng.binomial(size, np.full(3, 0.2) if changed else pds)
    return validation.grade_auc_test(defaults, [size] * 3, auc)["light"].item() in ("amber", "red")


def migration(rng, size, changed):
    """A move of two grades is as common as one of one, until it becomes far commoner."""
    moves = np.diag([0, size, size])
    moves[0] = rng.multinomial(size, [0.6, 0.05, 0.35] if changed else [0.6, 0.2, 0.2])
    return validation.migration_test(moves)["light"].isin(["amber", "red"]).any()


# Monitoring
def borrowers(rng, size, late=0.07):
    """``months`` since the last late payment is 999 for those who were never late."""
    content = {
        "ratio": rng.normal(size=size),
        "home": rng.choice(["own", "rent", "other"], size, p=[0.5, 0.4, 0.1]),
        "months": np.where(rng.random(size) < late, rng.integers(1, 60, size), 999),
        "town": rng.choice(TOWNS, size),
    }
    rows = pd.DataFrame(content)
    logits = -2 + 0.8 * rows["ratio"] + 0.5 * rows["home"].eq("rent")
    return rows.assign(default=rng.binomial(1, expit(logits)))


@cache
def card():
    rows = borrowers(np.random.default_rng(0), 2000)
    with data_warnings():
        model = pdm.logit(rows, ["ratio", "home", "months", "town"], preprocess="woe")
    return fixed_fit(model, draws=10, intercept=-2.0, beta=[1.5, 1, 0, 0])


def as_the_card_says(rng, rows):
    return rows.assign(default=rng.binomial(1, card().predict(rows)["mean"]))


@cache
def _review(seed, size, changed):
    """All the lights of one review. After the change, all is different, and defaults are random."""
    rng = np.random.default_rng(seed)
    with data_warnings():
        then = as_the_card_says(rng, borrowers(rng, 600))
        now = as_the_card_says(rng, borrowers(rng, size))
        if changed:
            now = borrowers(rng, size, late=0.6).assign(home="rent", town=TOWNS[0])
            now = now.assign(ratio=now["ratio"] - 2, default=rng.binomial(1, 0.6, size))
        review = pdm.monitor(card(), now, 3, development=then)
    return {
        "portfolio": review.portfolio["jeffreys_light"].item(),
        "portfolio, correlated": review.portfolio["correlated_light"].item(),
        "best grade": review.grades["binomial_light"].iloc[0],
        "AUC on grades": review.grade_auc["light"].item(),
        "discrimination": review.discrimination["light"].item(),
    } | review.stability["light"].to_dict()


def monitor(light):
    return lambda rng, size, changed: (
        _review(rng.integers(2**31), size, changed)[light] in ("amber", "red")
    )


# Features
def screen_keeps(rng, size, changed, count):
    """Gives many trials at once, a feature each. With no least IV, the test alone decides."""
    kept = []
    for _ in range(count // 5):
        rows = pd.DataFrame({"default": rng.binomial(1, 0.05, size)})
        for name in "abcde":
            rows[name] = rng.normal(size=size) + changed * rows["default"]
        with data_warnings():
            kept += [*pdm.features.screen(rows, list("abcde"), min_iv=0)["kept"]]
    return kept


def leak(function):
    def trial(rng, size, changed):
        rows = borrowers(rng, size)
        if changed:
            rows["ratio"] = rows["default"] * rng.uniform(1, 9, size)
        return warns(function, rows, ["ratio", "home"], about="ratio")

    return trial


def monotone(rng, size, changed):
    options = {"monotone": {"ratio": "down" if changed else "up"}, "about": "ratio"}
    return warns(pdm.additive_logit, borrowers(rng, size), ["ratio"], **options)


def rated_banks(rng, size):
    return pdm.datasets.simulate_ratings(size, random_seed=int(rng.integers(2**31)))


def leaking_rating(rng, size, changed):
    rows = rated_banks(rng, size)
    codes = rows["rating"] if changed else rng.permutation(rows["rating"])
    rows["code"] = pd.factorize(codes)[0]
    return warns(pdm.shadow_rating, rows, ["code", "assets", "ownership"], GRADE_PDS)


def monotone_rating(rng, size, changed):
    monotone = {"assets": "up" if changed else "down"}
    return warns(
        pdm.shadow_rating, rated_banks(rng, size), ["assets"], GRADE_PDS, monotone=monotone
    )


def reversed_slope(rng, size, changed):
    """Two correlated features that both raise the PD, until one lowers it given the other."""
    rows = pd.DataFrame({"debt": rng.normal(size=size)})
    rows["limit"] = rows["debt"] + rng.normal(0, 0.7, size)
    logits = -2 + 1.5 * rows["debt"] + (-0.7 if changed else 0.7) * rows["limit"]
    rows["default"] = rng.binomial(1, expit(logits))
    with data_warnings():
        result = pdm.classical.logit(rows, ["debt", "limit"], preprocess="woe")
    return warns(pdm.scorecard, result, about="reversed")


def feed(column, broken):
    def trial(rng, size, changed):
        rows = borrowers(rng, size)
        if changed:
            rows[column] = broken(rows[column])
        return warns(card().predict, rows, about=column)

    return trial


# Grades and histories
def grades_reversed(pds):
    def trial(rng, size, changed):
        defaults = rng.binomial(size, pds[::-1] if changed else pds)
        table = pd.DataFrame({"rating": range(len(pds)), "obligors": size, "defaults": defaults})
        return warns(pdm.pd_curve, table, about="rates fall")

    return trial


def late_reports(rng, size, changed):
    """Two years of months, in the last five of which no default may have been reported yet."""
    months = pd.period_range("2024-01", "2025-12", freq="M").astype(str)
    rows = pd.DataFrame({"period": months.repeat(size), "age": rng.integers(12, size=24 * size)})
    rows["score"] = rng.integers(3, size=len(rows))
    rows["default"] = rng.binomial(1, 0.05, len(rows)) * ~(changed & (rows["period"] > "2025-07"))
    return warns(pdm.lifetime_logit, rows, ["score"])


def maturity_in_months(rng, size, changed):
    name = "months_left" if changed else "years_left"
    book = pd.DataFrame({name: rng.integers(1, 37, size)})
    options = {"rows": book, "maturity": name, "progressbar": False}
    return warns(pdm.risk.expected_credit_loss, 0.02, 100, 0.4, **options)


# Draws
def chains(rng, size, changed):
    """Four chains of independent draws, of which the change makes one drift."""
    draws = rng.normal(size=(4, size))
    draws[0] += changed * np.linspace(0, 4, size)
    return draws


def geweke(rng, size, changed):
    return abs(validation.geweke(chains(rng, size, changed))[0]) > 1.96


@cache
def one_normal():
    with pm.Model() as model:
        pm.Normal("x")
    return model


def fit_of(draws):
    with warnings.catch_warnings(action="ignore", category=pdm.ConvergenceWarning):
        return pdm.Fit(one_normal(), az.from_dict({"posterior": {"x": draws}}))


def not_converged(rng, size, changed):
    return "warning" in fit_of(chains(rng, size, changed)).summary()


def chain_diagnostics(rng, size, changed):
    return pdm.chain_diagnostics(fit_of(chains(rng, size, changed)))["p_value"].item() < 0.05
