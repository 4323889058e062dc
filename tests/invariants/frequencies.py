"""One simulated history of each kind, as it is recorded by month, by quarter or by year."""

from functools import cache

import numpy as np
import pandas as pd

import pd_models as pdm

PER_YEAR = {"year": 1, "quarter": 4, "month": 12}
YEARS = range(2018, 2026)
YEARLY_PDS = {"BB": 0.04, "B": 0.12}


def per_period(yearly_pd, frequency):
    return 1 - (1 - yearly_pd) ** (1 / PER_YEAR[frequency])


def month_ends():
    return pd.date_range(f"{YEARS[0]}-01-01", f"{YEARS[-1]}-12-31", freq="ME")


@cache
def _monthly_cohorts():
    """Each year starts with 5,000 obligors a grade, and there is no cycle."""
    rng = np.random.default_rng(0)
    rows = []
    for rating, yearly_pd in YEARLY_PDS.items():
        for day in month_ends():
            if day.month == 1:
                obligors = 5000
            defaults = rng.binomial(obligors, per_period(yearly_pd, "month"))
            rows.append((day, rating, obligors, defaults))
            obligors -= defaults
    return pd.DataFrame(rows, columns=["year", "rating", "obligors", "defaults"])


def rated_cohorts_over(months):
    """Cohorts of so many months, each dated by its last day."""
    table = _monthly_cohorts()
    grouped = table.groupby(np.arange(len(table)) // months)
    return grouped.agg({"year": "last", "rating": "first", "obligors": "first", "defaults": "sum"})


def rated_cohorts(frequency):
    return rated_cohorts_over(12 // PER_YEAR[frequency])


def cohorts(frequency):
    return rated_cohorts(frequency).query("rating == 'B'").drop(columns="rating")


@cache
def rating_records():
    """Month-end ratings of obligors that move between two grades until they default."""
    rng = np.random.default_rng(0)
    hazards = per_period(np.array([*YEARLY_PDS.values()]), "month")
    names = np.arange(8000)
    grade = names % 2
    parts = [pd.DataFrame({"obligor": names, "date": pd.Timestamp("2023-12-31"), "rating": grade})]
    for day in month_ends()[-24:]:
        moved = rng.random(len(names)) < 0.01
        fails = rng.random(len(names)) < hazards[grade]
        grade = np.where(fails, 2, grade ^ moved)
        changes = pd.DataFrame({"obligor": names, "date": day, "rating": grade})
        parts.append(changes[moved | fails])
        names = names[~fails]
        grade = grade[~fails]
    records = pd.concat(parts, ignore_index=True)
    return records.assign(rating=np.array([*YEARLY_PDS, "D"])[records["rating"]])


def moves(frequency):
    return pdm.count_transitions(rating_records(), frequency=frequency, end="2025-12-31")


@cache
def loans():
    """Made on a year's first day, so that a first period is whole at every frequency."""
    rng = np.random.default_rng(0)
    rating = np.array(["B"] * 3500 + ["BB"] * 500)
    made = pd.PeriodIndex(rng.choice(["2024-01", "2025-01"], len(rating), p=[0.8, 0.2]), freq="M")
    lives = rng.geometric(per_period(pd.Series(YEARLY_PDS)[rating].to_numpy(), "month"))
    left = pd.Period("2025-12").ordinal - made.asi8 + 1
    ends = made + (np.minimum(lives, left) - 1)
    content = {"origination": made.start_time, "exit_date": ends.end_time.normalize()}
    return pd.DataFrame(content | {"rating": rating, "default": (lives <= left).astype(int)})


def histories(frequency):
    return pdm.loan_periods(loans(), frequency=frequency)
