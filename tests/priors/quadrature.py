"""Posteriors under a prior of several parts, on a grid."""

import numpy as np
import pandas as pd
from scipy import special, stats

from tests.support import Z, assert_mean


def one_year(obligors, defaults):
    return pd.DataFrame({"year": [2030], "obligors": obligors, "defaults": defaults})


def vasicek_likelihood(table, pds, rho):
    """At each long-run PD, with each year's factor summed over a grid."""
    factor = np.linspace(-7, 7, 281)
    rates = special.ndtr((special.ndtri(pds)[:, None] - rho**0.5 * factor) / (1 - rho) ** 0.5)
    years = zip(table["defaults"], table["obligors"])
    return np.prod(
        [stats.binom.pmf(d, n, rates) @ stats.norm.pdf(factor) for d, n in years], axis=0
    )


def assert_matches(fit, name, prior, grid, likelihood):
    """A part's weight follows from its marginal likelihood, and not from draws as the library's."""
    assert fit.converged
    parts = list(zip(prior.weights, prior.parts.values()))
    joint = np.array([w * part.pdf(grid) for w, part in parts]) * likelihood * np.gradient(grid)
    joint /= joint.sum()
    draws = fit.idata.posterior[name].values
    assert_mean(draws, joint.sum(axis=0) @ grid)
    assert_mean(np.log(draws), joint.sum(axis=0) @ np.log(grid))
    summary = fit.summary()
    weights = np.array([*summary.attrs["prior_weights"][name]["posterior"].values()])
    exact = joint.sum(axis=1)
    # No chance between 0 and 1 varies more than a coin of the same mean.
    errors = np.sqrt(exact * (1 - exact) / summary.loc[name, "ess_bulk"])
    np.testing.assert_array_less(abs(weights - exact), Z * errors + 1e-4)
