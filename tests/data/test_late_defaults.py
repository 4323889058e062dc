"""The warning of defaults that are not reported yet is silent on sound data, and fires on a lag."""

import numpy as np
import pytest
from scipy import signal
from scipy.special import ndtr, ndtri

import pd_models as pdm
from pd_models.data.errors import collecting_warnings
from pd_models.data.late_defaults import warn_if_defaults_are_late
from pd_models.data.periods import Frequency


def fires(*arguments):
    with collecting_warnings() as said:
        warn_if_defaults_are_late(*arguments)
    return bool(said)


def vasicek_defaults(rng, length, obligors, rho, tau):
    factor = signal.lfilter([np.sqrt(1 - tau**2)], [1, -tau], rng.normal(size=length + 50))[50:]
    return rng.binomial(obligors, ndtr((ndtri(0.01) + np.sqrt(rho) * factor) / np.sqrt(1 - rho)))


@pytest.mark.parametrize("agency", ["sp", "moodys"])
def test_real_cohorts_are_sound_wherever_they_are_cut(agency):
    cohorts = pdm.datasets.agency_cohorts(agency)
    for last in range(2000, 2026):
        known = cohorts[cohorts["year"] <= last]
        for rows in [known, *(rows for _, rows in known.groupby("rating"))]:
            counts = rows["year"], rows["defaults"], rows["obligors"]
            assert not fires(*counts, Frequency.YEAR, rows["rating"])


def test_a_real_year_without_its_defaults_is_named():
    rows = pdm.datasets.agency_cohorts()
    defaults = rows["defaults"].where(rows["year"] < 2025, 0)
    with pytest.warns(pdm.DataWarning, match="from 2025 on there are 0,"):
        warn_if_defaults_are_late(rows["year"], defaults, rows["obligors"], Frequency.YEAR)


def test_sound_books_of_any_size_and_length_seldom_raise_it():
    rng = np.random.default_rng(0)
    shapes = {Frequency.YEAR: [1, 4, 20], Frequency.QUARTER: [8], Frequency.MONTH: [6, 24]}
    alarms = [
        fires(np.arange(length), vasicek_defaults(rng, length, size, rho, tau), size, frequency)
        for frequency, lengths in shapes.items()
        for length in lengths
        for size in [30, 5000, 10**6]
        for rho, tau in [(0, 0), (0.03, 0.9), (0.12, 0.6)]
        for _ in range(5)
    ]
    assert np.mean(alarms) <= 0.015


@pytest.mark.parametrize("reported", [[0] * 5, [0.8, 0.6, 0.4, 0.2, 0.05], [0.25] * 4, [0]])
def test_a_whole_or_partial_lag_raises_it(reported):
    rng = np.random.default_rng(1)
    for _ in range(5):
        defaults = vasicek_defaults(rng, 48, 5000, rho=0.005, tau=0.9)
        defaults[-len(reported) :] = rng.binomial(defaults[-len(reported) :], reported)
        assert fires(np.arange(48), defaults, 5000, Frequency.MONTH)


def test_none_at_all_is_plain_where_a_few_would_not_be():
    assert fires(np.arange(24), [3] * 19 + [0] * 5, 60, Frequency.MONTH)
    assert not fires(np.arange(24), [3] * 19 + [0, 0, 0, 0, 1], 60, Frequency.MONTH)


def test_the_warning_says_where_the_lag_begins_whatever_the_order_of_rows():
    months = np.arange(2021 * 12, 2026 * 12)[::-1]
    with pytest.warns(pdm.DataWarning, match="from 2025-08 on there are 0, .* about 50 due"):
        warn_if_defaults_are_late(months, [0] * 5 + [10] * 55, 2000, Frequency.MONTH)


def test_a_book_that_sheds_its_bad_grade_lacks_no_defaults():
    years = np.r_[2010:2020, 2010:2019]
    grades = np.repeat(["A", "C"], [10, 9])
    counts = years, np.where(grades == "C", 200, 1), 1000, Frequency.YEAR
    assert fires(*counts)
    assert not fires(*counts, grades)


def test_defaults_that_are_booked_once_a_quarter_are_not_late_in_between():
    assert not fires(np.arange(38), np.resize([0, 0, 60], 38), 5000, Frequency.MONTH)
