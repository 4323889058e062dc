"""The beta-binomial splits of a row of moves, against SciPy and by enumeration."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pd_models.kernels import moves
from tests.splits import log_probability, random_shares
from tests.support import Z, assert_kernel_is_plain

PLAIN = "FAST_COMPILE"
GRADES = 5  # the fewest in which one grade has every kind of split
KINDS = moves.kinds_of_split(GRADES)
DISPERSION = np.array([0.8, 0.1, 0.3, 1.5, 0.5])  # by kind of split
CHANCES = 0.5 * np.eye(GRADES, GRADES + 1) + 0.5 * np.array([0.1, 0.15, 0.3, 0.2, 0.15, 0.1])
TAILS = moves.tails_of(CHANCES, KINDS)


def rows_of(obligors):
    cells = itertools.product(range(obligors + 1), repeat=GRADES + 1)
    return np.array([row for row in cells if sum(row) == obligors])


def probabilities(rows, grade):
    kinds = KINDS[grade]
    return np.exp(moves.log_pmf(rows, TAILS[grade], DISPERSION[kinds], kinds))


@given(st.integers(0, 999), st.integers(2, 7))
def test_a_row_is_a_series_of_scipys_beta_binomials(seed, grades):
    rng = np.random.default_rng(seed)
    grade = rng.integers(grades)
    chances = rng.dirichlet(np.ones(grades + 1))
    counts = rng.multinomial(rng.integers(1, 3000), rng.dirichlet(np.full(grades + 1, 0.5)))
    dispersion = rng.lognormal(-2, 2, len(moves.SPLITS))
    kinds = moves.kinds_of_split(grades)[grade]
    found = moves.log_pmf(counts, moves.tails_of(chances, kinds), dispersion[kinds], kinds)
    assert found == pytest.approx(log_probability(counts, chances, grade, dispersion), rel=1e-6)


@pytest.mark.parametrize("grade", range(GRADES))
def test_overdispersion_leaves_the_mean_of_every_cell_as_it_is(grade):
    rows = rows_of(3)
    assert probabilities(rows, grade).sum() == pytest.approx(1)
    np.testing.assert_allclose(probabilities(rows, grade) @ rows, 3 * CHANCES[grade])


def test_a_very_rare_move_is_negative_binomial():
    chances = np.array([1 - 1e-12, 0, 1e-12])
    kinds = moves.kinds_of_split(2)[0]
    tails = moves.tails_of(chances, kinds)
    found = moves.log_pmf(np.array([998, 0, 2]), tails, np.full(2, 0.5), kinds)
    expected = stats.nbinom.logpmf(2, 2, 1 / (1 + 0.5 * 1000e-12))
    assert found == pytest.approx(expected + np.log(999 / 1000), abs=1e-6)


@pytest.mark.slow
def test_the_kernel_is_the_plain_graph():
    rng = np.random.default_rng(0)
    odds, dispersion = rng.lognormal(-2, 2, (2, 40))
    going_on, rest = rng.choice([0.0, 1, 7, 900], (2, 40))
    outlier_share = rng.choice([0, 0.05], 40)
    assert_kernel_is_plain(moves.FusedSplits(), odds, dispersion, outlier_share, going_on, rest)


@pytest.mark.slow
def test_simulated_rows_follow_the_density():
    rows, repeats = rows_of(2), 8000
    grade = np.repeat([0, 2, 4], repeats)
    with pm.Model(coords={"cohort": range(len(grade)), "to": range(GRADES + 1)}):
        tails, dispersion = pt.as_tensor(TAILS[grade]), pt.as_tensor(DISPERSION[KINDS[grade]])
        observed, _ = moves.add_moves(rows[0 * grade], tails, dispersion, KINDS[grade])
    drawn = pm.draw(observed, random_seed=1, mode=PLAIN)
    for each in (0, 2, 4):
        found = (drawn[grade == each, None] == rows).all(axis=2).mean(axis=0)
        exact = probabilities(rows, each)
        assert np.all(np.abs(found - exact) < Z * np.sqrt(exact * (1 - exact) / repeats))


def test_the_concentration_is_that_of_a_dirichlet_whose_stayers_vary_as_much():
    rng = np.random.default_rng(0)
    stay = random_shares(rng, CHANCES[2], 2, DISPERSION, size=200_000, outliers=0)[:, 2]
    concentration = moves.matching_concentration(TAILS, DISPERSION[KINDS], KINDS)[2]
    variance = stats.dirichlet(concentration * CHANCES[2]).var()[2]
    assert abs(stay.var() - variance) < Z * stats.sem((stay - stay.mean()) ** 2)


def test_a_cohorts_default_rate_has_the_dispersion_as_its_squared_relative_sd():
    rates = moves.overdispersed(np.full(200_000, 1e-5), np.array(0.4), np.random.default_rng(0))
    errors = rates / 1e-5 - 1
    assert abs(errors.mean()) < Z * stats.sem(errors)
    assert abs(np.mean(errors**2) - 0.4) < Z * stats.sem(errors**2)
