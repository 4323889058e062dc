"""Small, sound tables of each kind. Each has only the columns that its calls read."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import pd_models as pdm
from tests import fits, released_pickles, zoo

FEATURES = released_pickles.FEATURES
SCALE = {"A": 0.02, "B": 0.05, "C": 0.1, "D": 1}
CHANCES = {"baseline": 0.7, "severely adverse": 0.3}


@cache
def obligors():
    """The rows that the pickled scorecards were fitted to."""
    return released_pickles.few_loans()


@cache
def firms():
    return fits.firms().iloc[::8][["default", "sector", *fits.FEATURES]]


@cache
def paired():
    """Obligors whose PD is high for two combinations of product and channel, and for no other."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.choice(list("abc"), (3000, 2)), columns=["product", "channel"])
    risky = (rows["product"] + rows["channel"]).isin(["aa", "bb"])
    return rows.assign(default=rng.binomial(1, expit(-3 + 2.5 * risky)))


@cache
def scored():
    """Outcomes and PDs, many of them tied."""
    rng = np.random.default_rng(0)
    pds = expit(rng.normal(-1.2, 0.8, 400)).round(2)
    return pd.DataFrame({"default": rng.binomial(1, pds), "pd": pds})


@cache
def exposures():
    rng = np.random.default_rng(0)
    content = {
        "pd": rng.uniform(0.002, 0.2, 24),
        "balance": rng.uniform(50, 150, 24),
        "product": ["car", "card", "home"] * 8,
    }
    return pd.DataFrame(content)


@cache
def cohorts():
    return fits.cohorts().tail(8)[["year", "obligors", "defaults"]]


@cache
def rated_cohorts():
    return pdm.datasets.agency_cohorts("sp").query("year > 2018 and rating in ['BB', 'B', 'CCC-C']")


@cache
def grades():
    return fits.grades()[["rating", "obligors", "defaults"]].tail(6)


@cache
def graded_pds():
    return grades().assign(pd=np.geomspace(0.002, 0.2, len(grades()))).drop(columns="rating")


moves = cache(zoo.few_moves)


@cache
def wide_moves():
    table = moves().pivot_table("obligors", ["year", "rating"], "to", observed=True, fill_value=0)
    return table.rename(columns=str).rename_axis(columns=None).reset_index()


@cache
def rating_records():
    """Each obligor's rating at each year's end, up to any default."""
    rng = np.random.default_rng(0)
    records = []
    for obligor in range(40):
        for year in range(2019, 2024):
            rating = rng.choice(
                ["BBB", "BB", "B", "D"],
                p=[0.3, 0.3, 0.3, 0.1] if year > 2019 else [0.4, 0.3, 0.3, 0],
            )
            records.append((obligor, f"{year}-12-31", str(rating)))
            if rating == "D":
                break
    return pd.DataFrame(records, columns=["obligor", "date", "rating"])


@cache
def loans():
    names = ["loan", "origination", "entry_age", "exit_age", "default", "prepaid"]
    return pdm.datasets.simulate_loans(40, random_seed=1)[names]


@cache
def histories():
    return zoo.few_histories(1)[["loan", "age", "period", "default", "prepaid", "score", "product"]]


@cache
def book():
    """Open loans, with the columns of every model of loans or of grades."""
    rng = np.random.default_rng(0)
    content = {
        "age": rng.integers(4, size=12),
        "score": rng.uniform(600, 790, 12).round(),
        "ltv": rng.uniform(0.4, 0.9, 12).round(2),
        "product": ["car", "personal", "home improvement"] * 4,
        "rating": ["BB", "B", "B", "CCC-C"] * 3,
        "balance": rng.uniform(50, 150, 12).round(),
        "left": rng.integers(1, 5, 12),
    }
    return pd.DataFrame(content, pd.Index([f"L{number:02}" for number in range(12)], name="name"))


@cache
def yearly_pds():
    """A row a loan, and a column a year."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.uniform(0.01, 0.2, (12, 4)), book().index, range(2026, 2030))


@cache
def macro():
    return pdm.datasets.us_macro()[["year", "unemployment_change"]].tail(20)


@cache
def scenarios():
    return pdm.datasets.us_scenarios()[["scenario", "year", "unemployment_change", "gdp_growth"]]


@cache
def rated():
    return fits.rated()[["obligor", "assets", "ownership", "rating"]].head(160)
