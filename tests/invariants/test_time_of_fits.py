"""Time, for the models: fits to one history at each frequency agree on next year's loss.

A fit by month sees more than one by year, so the posteriors differ, but by no more than the
history's own sampling error.
"""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pd_models as pdm
from tests.fits import sample
from tests.invariants import frequencies
from tests.invariants.cases import parameters
from tests.invariants.figures import Estimate, assert_within_error
from tests.invariants.frequencies import PER_YEAR

# The Monte Carlo error is part of the tolerance, which has a ceiling.
pytestmark = pytest.mark.filterwarnings("ignore::pd_models.data.errors.ConvergenceWarning")


def yearly_pd(model, draws=400):
    """Of a new loan that is rated B."""
    fit = sample(model, draws=draws, tune=draws, chains=2, cores=1)
    book = pd.DataFrame({"rating": ["B"], "age": [0]})
    loss = pdm.risk.expected_credit_loss(fit, 1, 1, stage=1, rows=book, progressbar=False).iloc[0]
    return Estimate(loss["mean"], loss["sd"] / np.sqrt(fit.summary()["ess_bulk"].median()))


def of_cohorts(factory, frequency, table=frequencies.cohorts):
    return yearly_pd(factory(table(frequency))), frequencies.cohorts(frequency)["defaults"].sum()


def defaults_from_b(moves):
    return moves.query("rating == 'B' and to == 'D'")["obligors"].sum()


def of_moves(frequency):
    moves = frequencies.moves(frequency)
    return yearly_pd(pdm.migration(moves), draws=2400 // PER_YEAR[frequency]), defaults_from_b(
        moves
    )


def of_counted_moves(frequency):
    moves = frequencies.moves(frequency)
    matrix = np.linalg.matrix_power(pdm.classical.migration(moves).matrix, PER_YEAR[frequency])
    return Estimate(matrix[1, -1], 0), defaults_from_b(moves)


def of_histories(frequency):
    rows = frequencies.histories(frequency)
    model = pdm.lifetime_logit(rows.drop(columns="period"), ["rating"], frequency=frequency)
    return yearly_pd(model), rows.query("rating == 'B'")["default"].sum()


def after_a_bad_year(frequency):
    """The driver has no memory, so the coming year is an ordinary one."""
    rng = np.random.default_rng(0)
    macro = pd.DataFrame({"year": range(1966, 2026), "driver": [*rng.normal(size=59), 2.5]})
    days = frequencies.month_ends()
    rates = expit(-6 + 0.5 * macro["driver"].to_numpy()[days.year - 1966])
    rows = pd.DataFrame({"year": days, "obligors": 20_000, "defaults": rng.binomial(20_000, rates)})
    periods = rows.groupby(np.arange(len(rows)) // (12 // PER_YEAR[frequency]))
    rows = periods.agg({"year": "last", "obligors": "first", "defaults": "sum"})
    return yearly_pd(pdm.vasicek(rows, macro=macro)), rows["defaults"].sum()


CASES = {
    "binomial": partial(of_cohorts, pdm.binomial),
    "vasicek": partial(of_cohorts, pdm.vasicek),
    "vasicek: a yearly driver": after_a_bad_year,
    "vasicek_ar1": partial(of_cohorts, pdm.vasicek_ar1),
    "rating_vasicek": partial(of_cohorts, pdm.rating_vasicek, table=frequencies.rated_cohorts),
    "migration": of_moves,
    "classical.migration": of_counted_moves,
    "lifetime_logit": of_histories,
}
SLOW = set(CASES) - {"classical.migration"}


@pytest.mark.parametrize("estimate", parameters(CASES, SLOW))
def test_next_years_pd_is_the_same_at_every_frequency(estimate):
    by_year, defaults = estimate("year")
    error = np.hypot(by_year.error, by_year.value / np.sqrt(defaults))
    for frequency in ("month", "quarter"):
        other, _ = estimate(frequency)
        assert_within_error(Estimate(by_year.value, error), other)
