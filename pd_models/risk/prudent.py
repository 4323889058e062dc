"""Pluto and Tasche's most prudent estimates."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError, check_choice, check_count, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.data.grades import grade_table
from pd_models.likelihoods.binomial_mixture import factor_grid
from pd_models.likelihoods.vasicek import conditional_pd
from pd_models.results.fit import Fit, fitted
from pd_models.risk.sources import Source


def _factor_paths(years: int, tau: float) -> tuple[np.ndarray, np.ndarray]:
    """Factors as [path, year], and the paths' weights."""
    if years == 1:
        nodes, weights = factor_grid()
        return nodes[:, None], weights
    steps = np.arange(years)
    variances, directions = np.linalg.eigh(tau ** np.abs(steps[:, None] - steps))
    # A fixed Sobol sequence, whose most even coordinates go to the widest directions.
    points = ndtri(stats.qmc.Sobol(years, rng=0).random_base2(14) + 2.0**-31)
    paths = points[:, ::-1] * np.sqrt(np.maximum(variances, 0)) @ directions.T
    return paths, np.full(len(paths), 1 / len(paths))


def _bounds(
    n: np.ndarray, d: np.ndarray, confidence: float, rho: float, years: int, tau: float, method: str
) -> np.ndarray:
    """From counts by grade, best first."""
    confidence = check_fraction("confidence", confidence)
    if check_fraction("rho", rho, closed=True) == 1 or not -1 <= tau <= 1:
        raise InputError("rho must be below 1, and tau between -1 and 1.")
    if tau and (years == 1 or rho == 0):
        raise InputError("tau plays no part unless years is above 1 and rho is above 0.")
    check_choice("method", method, ["binomial", "poisson"])
    paths, weights = _factor_paths(check_count("years", years), tau)

    def excess(probit: float, obligors: int, defaults: int) -> float:
        yearly = conditional_pd(ndtr(probit), rho, paths)
        if method == "poisson":
            chances = stats.poisson.cdf(defaults, obligors * yearly.sum(axis=1))
        else:
            chances = stats.binom.cdf(defaults, obligors, 1 - np.prod(1 - yearly, axis=1))
        return weights @ chances - (1 - confidence)

    pools = zip(np.cumsum(n[::-1])[::-1], np.cumsum(d[::-1])[::-1])
    return np.array(
        [
            1.0 if excess(8, *pool) >= 0 else ndtr(brentq(excess, -9, 8, pool, 1e-9))
            for pool in pools
        ]
    )


@takes_tables
def most_prudent_pd(
    grades: pd.DataFrame,
    confidence: float = 0.9,
    rho: float = 0.0,
    *,
    years: int = 1,
    tau: float = 0.0,
    method: str = "binomial",
    scale_to: float | str | None = None,
    rating: str = "rating",
    score: str | None = None,
    higher_is_safer: bool = False,
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
) -> pd.Series:
    """An upper confidence bound on each grade's PD, from pooling it with all worse grades.

    Parameters
    ----------
    grades
        As for `pd_curve`. Over several ``years``: the obligors at the start, and all their
        defaults. The bounds are still one-year PDs, now by quasi-Monte Carlo over 16,384 paths.
    rho, tau
        The asset correlation, as a number, and the correlation of successive years' factors.
    method
        ``"poisson"`` is the authors' approximation to the count of defaults.
    scale_to
        Scales the bounds so that the portfolio's mean PD is this number; or, for ``"upper_bound"``,
        the best grade's bound, which is that of the whole portfolio.
    confidence
        The bound's level.
    rating, obligors, defaults, rate
        The columns' names.
    score, higher_is_safer
        As for `pd_models.pd_curve`.

    References
    ----------
    Pluto and Tasche, "Estimating Probabilities of Default for Low Default Portfolios".

    Examples
    --------
    >>> table = pandas.DataFrame({"rating": [1, 2, 3], "obligors": [100, 400, 300], "defaults": 0})
    >>> pdm.risk.most_prudent_pd(table, confidence=0.9, rho=0.12).round(4).tolist()
    [0.0086, 0.0096, 0.0189]
    """
    counts = CountColumns(obligors, defaults, rate)
    _, table = grade_table(grades, rating, score, higher_is_safer, counts, least_grades=1)
    n, d = counts.read(table)
    bounds = _bounds(n, d, confidence, rho, years, tau, method)
    if scale_to is not None:
        target = bounds[0] if scale_to == "upper_bound" else check_fraction("scale_to", scale_to)
        observed = np.cumsum(n[::-1])[::-1] > 0  # empty worst grades keep their bound of 1
        bounds[observed] *= target / np.average(bounds, weights=n)
        if bounds.max() > 1:
            raise InputError(f"Scaling to {scale_to!r} takes a grade's PD above 1.")
    return pd.Series(bounds, table.index.rename(rating), name="most_prudent_pd")


def compare_bounds(fit: Fit, confidence: float = 0.9, rho: float = 0.0) -> pd.DataFrame:
    """A grade or cohort fit's ``mean`` and ``quantile`` beside the ``most_prudent_pd`` bound.

    The bound treats all the fitted obligor-years as one period. With several years it thus lets
    ``rho`` act on all at once, which is cautious; with ``rho=0`` it ignores the cycle.

    ``fit`` is the fit. ``confidence`` is the bound's level.

    References
    ----------
    Pluto and Tasche, "Estimating Probabilities of Default for Low Default Portfolios".

    Examples
    --------
    >>> pdm.risk.compare_bounds(grades_fit).columns.tolist()
    ['obligors', 'defaults', 'mean', 'quantile', 'most_prudent_pd']
    """
    rows, source = fitted(fit).spec.rows, Source.of(fit)
    grade, outcomes = rows.grades(fit.data), rows.outcomes(fit.data)
    table = outcomes[["obligors", "defaults"]].groupby(grade).sum().set_axis(source.rows.index)
    n, d = table.to_numpy().T
    bounds = _bounds(n, d, confidence, rho, 1, 0.0, "binomial")
    draws = source.pds(slice(None))
    quantile = np.quantile(draws, confidence, axis=1)
    return table.assign(mean=draws.mean(axis=1), quantile=quantile, most_prudent_pd=bounds)
