"""How much a small portfolio gains from another's long-run PD, by widening and vague weight.

The borrower is a random 200 obligors a year of one agency's grade, in five years running. It is
scored on that grade's whole cohorts in eight other years, which the lender has not seen either. The
lender is a grade of the other agency. Every posterior is that of `vasicek`, worked out on a grid.
"""

from dataclasses import replace
from functools import cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import pd_models as pdm
from benchmarks.common import write
from pd_models.kernels.probit import integrated_log_pmf
from pd_models.priors.borrowed import VAGUE_WEIGHT, WIDENING, BorrowedPD

OBLIGORS = 200
CUTS = 20
GRADES = range(2, 7)  # from A to CCC; the two best grades have next to no default
YEARS = np.arange(26)
LOG_ODDS = np.linspace(-16, 3, 381)
PDS = special.expit(LOG_ODDS)
RHOS = stats.beta.ppf((np.arange(12) + 0.5) / 12, 2, 8)
SETTINGS = [(widening, VAGUE_WEIGHT) for widening in (0, 0.25, 0.5, 0.75, 1, 1.5)]
SETTINGS += [(WIDENING, weight) for weight in (0, 0.1, 0.5, 1)]
LENDERS = ["same grade", "one letter off", "two letters off", "same grade, other era"]


class Cut(NamedTuple):
    """Positions among the years 2000 to 2025."""

    own: np.ndarray
    held_out: np.ndarray

    @classmethod
    def within(cls, years, rng):
        own = years[rng.integers(len(years) - 4) :][:5]
        return cls(own, rng.choice(np.setdiff1d(years, own), 8, replace=False))


@cache
def history(agency, grade):
    """Defaults and obligors, as [year]."""
    table = pdm.datasets.agency_cohorts(agency)
    rows = table[table["rating"] == table["rating"].unique()[grade]]
    return rows["defaults"].to_numpy(), rows["obligors"].to_numpy()


@cache
def log_likelihood(defaults, obligors):
    """Of one year, as [pd, rho]."""
    centre = (special.ndtri(PDS)[:, None] / np.sqrt(1 - RHOS))[..., None]
    spread = np.broadcast_to(np.sqrt(RHOS / (1 - RHOS))[:, None], centre.shape)
    return integrated_log_pmf(defaults, obligors, centre, spread)


def of_years(agency, grade, years):
    return sum(map(log_likelihood, *(counts[years] for counts in history(agency, grade))))


def log_masses(density):
    return np.log(np.maximum(density * PDS * (1 - PDS), 1e-300))[:, None]


DEFAULT_PRIOR = log_masses(stats.beta.pdf(PDS, 0.5, 4.5))


def priors_from(likelihood):
    """The borrowed prior under each setting, from evenly spread quantiles of the lender's PD."""
    masses = special.softmax(DEFAULT_PRIOR + likelihood).sum(axis=1)
    levels = (np.arange(1000) + 0.5) / 1000
    draws = special.expit(np.interp(levels, masses.cumsum() - masses / 2, LOG_ODDS))
    for widening, weight in SETTINGS:
        prior = BorrowedPD.of(draws, "", None, [], widening)
        yield widening, weight, log_masses(replace(prior, weights=[1 - weight, weight]).pdf(PDS))


def mean_pd(log_posterior):
    return special.softmax(log_posterior).sum(axis=1) @ PDS


def gains(agency, grade, cut, lenders, rng):
    """For each lender and setting, the held-out years' log score less that of own rows alone.

    Beside it is the distance, in logs, from the posterior mean PD to that of the whole history.
    """
    defaults, obligors = (counts[cut.own] for counts in history(agency, grade))
    sizes = np.minimum(obligors, OBLIGORS)
    own = sum(map(log_likelihood, rng.hypergeometric(defaults, obligors - defaults, sizes), sizes))
    held_out = of_years(agency, grade, cut.held_out)

    whole = mean_pd(DEFAULT_PRIOR + of_years(agency, grade, YEARS))

    def score(prior):
        return special.logsumexp(prior + own + held_out) - special.logsumexp(prior + own)

    for name, likelihood in lenders:
        for widening, weight, prior in priors_from(likelihood):
            error = abs(np.log(mean_pd(prior + own) / whole))
            yield widening, weight, name, score(prior) - score(DEFAULT_PRIOR), error


def all_gains():
    rng = np.random.default_rng(0)
    for (agency, other), grade, i in product(permutations(["sp", "moodys"]), GRADES, range(CUTS)):
        cut = Cut.within(YEARS, rng)
        seen = np.setdiff1d(YEARS, cut.held_out)
        near = [theirs for theirs in GRADES if abs(theirs - grade) <= 2]
        lenders = [(LENDERS[abs(theirs - grade)], of_years(other, theirs, seen)) for theirs in near]
        yield from gains(agency, grade, cut, lenders, rng)

        own_era, other_era = np.roll(YEARS.reshape(2, -1), i, axis=0)
        lenders = [(LENDERS[-1], of_years(other, grade, other_era))]
        yield from gains(agency, grade, Cut.within(own_era, rng), lenders, rng)


def main():
    keys = ["widening", "vague weight"]
    table = pd.DataFrame(all_gains(), columns=[*keys, "lender", "gain", "error"])
    scores = table.pivot_table("gain", keys, "lender")[LENDERS]
    scores["worst case"] = table.groupby(keys)["gain"].min()
    factors = np.exp(table.pivot_table("error", keys, "lender"))
    write("borrowed_pd_scores", scores.loc[SETTINGS].round(2).reset_index())
    write("borrowed_pd_errors", factors.loc[SETTINGS, LENDERS].reset_index())
