"""The rolling back-test of loan histories."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import expit, ndtr

import pd_models as pdm
from pd_models.kernels.binomial_mixture import DefaultCount
from pd_models.studies.rolling_loans import FollowUp
from tests.support import Z

DRAWS = 4000
INTERCEPT, INTERCEPT_SD, RISKY, PREPAID = -3.5, 0.2, 1.5, -1.5
SIGMA, TAU, LAST_FACTOR, BETA = 0.4, 0.7, -1.0, -0.8
MACRO = pd.DataFrame({"year": range(2015, 2023), "gap": [-1.0, 1, -1, 1, 0, 3, 3, 3]})


def backtest(method, table, start=2020, **options):
    with ThreadPoolExecutor(1) as pool:
        options = {"executor": pool, "random_seed": 1, "progressbar": False} | options
        return pdm.rolling_backtest({"m": method}, table, start, **options)


@cache
def histories(size=1500, frequency="year"):
    """From 2015 to 2022. Loans are made in the first six years, and none is censored earlier."""
    rng = np.random.default_rng(1)
    per_year = {"year": 1, "month": 12}[frequency]
    made = rng.integers(6 * per_year, size=size)
    is_risky = rng.random(size) < 0.3
    default = rng.geometric(expit(INTERCEPT + RISKY * is_risky) / per_year)
    repayment = rng.geometric(expit(PREPAID) / per_year, size)
    exit_age = np.minimum.reduce([default, repayment, 8 * per_year - made])
    loans = {
        "origination": [f"{2015 + n // per_year}-{n % per_year + 1:02}-15" for n in made],
        "exit_age": exit_age,
        "grade": np.where(is_risky, "risky", "safe"),
        "default": default == exit_age,
        "prepaid": (repayment == exit_age) & (default > exit_age),
    }
    return pdm.loan_periods(pd.DataFrame(loans), frequency=frequency)


def known_fit(rows, **options):
    """Its draws are the constants above, and the intercept's follow their normal distribution."""
    model = pdm.lifetime_logit(rows, ["grade"], **options)
    factor = np.full(len(model.coords["year"]), LAST_FACTOR)
    effect = RISKY * (np.array(model.coords["cell"]) == "grade: risky")
    values = {"effect": effect, "sigma_period": SIGMA, "tau": TAU, "factor": factor}
    values |= {"importance": np.ones(2), "z": np.zeros(1)}  # no forecast reads these
    if "macro" in options:
        values |= {"macro_beta": [BETA], "macro_share": BETA**2, "residual": factor}
    if "prepaid" in options:
        values |= {f"prepaid::{name}": value for name, value in values.items()}
        values["prepaid::effect"] = np.zeros(len(model.coords["prepaid::cell"]))
        values |= {"prepaid::intercept": PREPAID, "prepaid::sigma_period": 0.0}
    draws = {name: np.broadcast_to(v, (1, DRAWS, *np.shape(v))) for name, v in values.items()}
    draws["intercept"] = stats.norm(INTERCEPT, INTERCEPT_SD).ppf([(np.arange(DRAWS) + 0.5) / DRAWS])
    with warnings.catch_warnings(action="ignore", category=pdm.ConvergenceWarning):
        return pdm.Fit(model, az.from_dict({"posterior": draws}))


def open_at_the_end_of(period, table):
    return table[(table["period"] == period) & (table["default"] == 0) & (table["prepaid"] == 0)]


def simulated_counts(book, years, drivers=None, runs=100_000):
    """Year by year, of the loans that are left in each grade."""
    rng = np.random.default_rng(2)
    left = np.tile(book["grade"].value_counts()[["safe", "risky"]], (runs, 1))
    logits = rng.normal(INTERCEPT, INTERCEPT_SD, (runs, 1)) + np.array([0, RISKY])
    series = np.full((runs, 1), LAST_FACTOR)
    counts = np.zeros(runs, int)
    for year in range(years):
        series = TAU * series + np.sqrt(1 - TAU**2) * rng.standard_normal((runs, 1))
        factor = series if drivers is None else BETA * drivers[year] + np.sqrt(1 - BETA**2) * series
        defaults = rng.binomial(left, expit(logits - SIGMA * factor))
        counts += defaults.sum(axis=1)
        left = rng.binomial(left - defaults, 1 - expit(PREPAID))
    return counts


def assert_describes(row, counts):
    assert abs(row["defaults_mean"] - counts.mean()) < Z * counts.std() / np.sqrt(DRAWS)
    for bound, level in [(row["defaults_lower"], 0.025), (row["defaults_upper"], 0.975)]:
        error = Z * np.sqrt(0.025 * 0.975 / DRAWS)
        assert np.mean(counts < bound) - error < level < np.mean(counts <= bound) + error


@pytest.mark.slow
def test_the_count_follows_a_simulation_of_parameters_factor_and_loans():
    table = histories()
    result = backtest(lambda rows: known_fit(rows, prepaid="prepaid"), table, horizon=[1, 3])
    assert result.summary["forecasts"].to_dict() == {("m", 1): 3, ("m", 3): 1}
    book = open_at_the_end_of(2019, table)
    for _, row in result.forecasts.query("year == 2020").iterrows():
        later = table[table["loan"].isin(book["loan"]) & (table["period"] < 2020 + row["horizon"])]
        assert (row["obligors"], row["censored"]) == (len(book), 0)
        assert row["defaults"] == later["default"].sum()
        counts = simulated_counts(book, row["horizon"])
        assert_describes(row, counts)
        hits = np.sum(counts == row["defaults"])
        # Over the draws, the count's probability has an sd of under three times its mean.
        error = Z * np.sqrt(1 / hits + 9 / DRAWS)
        assert abs(row["log_score"] - np.log(hits / len(counts))) < error < 0.4


@pytest.mark.slow
def test_the_drivers_true_path_is_used_only_if_it_is_given():
    def method(rows):
        return known_fit(rows, prepaid="prepaid", macro=MACRO)

    told = backtest(method, histories(), horizon=3, macro=MACRO)
    past = MACRO["gap"][:5]
    drivers = (MACRO["gap"][5:].to_numpy() - past.mean()) / past.std(ddof=0)
    counts = simulated_counts(open_at_the_end_of(2019, histories()), 3, drivers)
    assert_describes(told.forecasts.iloc[0], counts)
    untold = backtest(method, histories(), horizon=3)
    assert untold.forecasts["defaults_mean"].item() < 0.6 * counts.mean()
    assert told.summary["macro_given"].item()
    assert not untold.summary["macro_given"].item()


@pytest.mark.slow
def test_later_outcomes_features_and_loans_do_not_move_the_forecast():
    table = histories()
    is_later = table["period"] >= 2020
    other = table.assign(
        default=table["default"].mask(is_later, table["prepaid"]),
        prepaid=table["prepaid"].mask(is_later, table["default"]),
        grade=table["grade"].mask(is_later, "risky"),
    )
    other = other[other["period"] - other["age"] < 2020].sample(frac=1, random_state=1)
    seen = []

    def method(rows):
        seen.append(rows["period"].max())
        return known_fit(rows, prepaid="prepaid")

    first, second = (backtest(method, rows, horizon=3).forecasts for rows in (table, other))
    assert seen == [2019, 2019]
    assert second["defaults"].item() > first["defaults"].item()
    pd.testing.assert_frame_equal(first.filter(like="defaults_"), second.filter(like="defaults_"))


def test_censoring_biases_nothing_even_where_most_loans_default():
    rng = np.random.default_rng(3)
    size, hazard, leaving = 20_000, 0.3, 0.3
    default = 1 + rng.geometric(hazard, size)
    exit_age = np.minimum(default, rng.geometric(leaving, size)).clip(max=5)
    loans = pd.DataFrame(
        {"origination": 2019, "exit_age": exit_age, "default": default == exit_age}
    )
    table = pdm.loan_periods(loans, frequency="year")
    [row] = backtest(lambda rows: hazard, table, horizon=4).forecasts.to_dict("records")
    steps = np.arange(4)
    share = np.sum(hazard * (1 - hazard) ** steps * (1 - leaving) ** (steps + 1))
    assert abs(row["defaults_mean"] / size - share) < Z * 0.5 / np.sqrt(size)
    assert row["censored"] == np.sum((exit_age < 5) & ~loans["default"])


def test_months_and_groups_give_the_binomial_of_a_plain_pd():
    table = histories(600, "month")
    last = table.groupby("loan")["period"].transform("max")
    kept = table[
        ~table["loan"].isin(table.loc[(table["prepaid"] == 1) & (last > "2020-12"), "loan"])
    ]
    forecasts = backtest(lambda rows: 0.01, kept, 2021, by="grade").forecasts
    assert forecasts["year"].tolist() == [2021, 2022, 2021, 2022]
    for row in forecasts.itertuples():
        book = open_at_the_end_of(f"{row.year - 1}-12", kept[kept["grade"] == row.grade])
        exact = stats.binom(len(book), 1 - 0.99**12)
        assert (row.horizon, row.obligors) == (12, len(book))
        assert (row.defaults_lower, row.defaults_upper) == exact.interval(0.95)
        assert row.log_score == pytest.approx(exact.logpmf(row.defaults))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 4), st.booleans()), min_size=1, max_size=12))
def test_a_loan_that_ended_is_observed_as_long_as_the_others(loans):
    lengths, ends = map(np.array, zip(*loans))
    steps = np.arange(4)
    ended = (steps == lengths[:, None] - 1) & ends[:, None]
    follow_up = FollowUp(steps < lengths[:, None], ended, ended)
    observed = follow_up.observed()
    assert np.all(np.diff(observed) <= 0)
    assert np.array_equal(observed[~ended.any(axis=1)], follow_up.has_row[~ended.any(axis=1)])
    assert follow_up.censored or np.all(observed == 1)


def test_unequal_pds_are_close_to_their_exact_distribution():
    pds = expit(np.random.default_rng(4).normal(-3, 1.2, 400))
    exact = stats.poisson_binom(pds)
    count = DefaultCount(len(pds), pds.sum(keepdims=True), np.square(pds).sum(keepdims=True))
    summary = count.summary(0.95)
    assert summary["sd"] == pytest.approx(exact.std(), rel=0.002)
    lower, median, upper = np.searchsorted(exact.cdf(np.arange(100)), [0.025, 0.5, 0.975])
    assert (summary["lower"], summary["upper"]) == (lower, upper)
    for defaults in (lower, median, upper):
        assert count.log_probability(defaults) == pytest.approx(exact.logpmf(defaults), abs=0.03)


def test_a_count_beyond_all_draws_is_scored_by_its_tail():
    loans, defaults = 50_000, 9000
    probit = stats.norm(-2, 0.2)
    pds = ndtr(probit.ppf((np.arange(2000) + 0.5) / 2000))
    assert loans * pds.max() < 0.6 * defaults
    exact, _ = integrate.quad(
        lambda z: stats.binom.pmf(defaults, loans, ndtr(z)) * probit.pdf(z), -1, -0.8, epsabs=0
    )
    count = DefaultCount(loans, loans * pds, loans * pds**2)
    assert count.log_probability(defaults) == pytest.approx(np.log(exact), abs=0.05)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows, {"horizon": 4}, "from 2016 to 2019"),
        (lambda rows: rows, {"horizon": [1, 8]}, "too short"),
        (lambda rows: rows, {"horizon": []}, "empty"),
        (lambda rows: rows, {"horizon": 1.5}, "A horizon"),
        (lambda rows: rows.drop(columns="period"), {"horizon": 1}, "period="),
        (lambda rows: rows.drop(columns="loan"), {}, "name their loans"),
        (lambda rows: pd.concat([rows, rows.tail(1)]), {}, "repeated"),
        (lambda rows: pdm.datasets.agency_cohorts("sp"), {"macro": MACRO}, "loan histories"),
    ],
)
def test_what_cannot_be_followed_is_refused(change, options, message):
    with pytest.raises(pdm.InputError, match=message):
        backtest(lambda rows: 0.05, change(histories()), **options)


def test_a_fit_that_has_seen_the_later_rows_is_refused():
    with pytest.raises(pdm.InputError, match="has seen rows from 2020"):
        backtest(lambda rows: known_fit(histories()), histories(), horizon=3)


def test_an_unused_path_and_unreported_defaults_are_warned_of():
    with pytest.warns(pdm.DataWarning, match="played no part"):
        backtest(lambda rows: 0.05, histories(), macro=MACRO)
    table = histories(20_000)
    late = table.assign(default=table["default"].mask(table["period"] == 2022, 0))
    with pytest.warns(pdm.DataWarning, match="not to be reported yet"):
        backtest(lambda rows: 0.05, late, horizon=3)
