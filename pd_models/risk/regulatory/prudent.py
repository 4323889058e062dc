"""Pluto and Tasche's most prudent estimates.

A grade is no riskier than the grades below it, so the most prudent assumption is that they all
share its PD. With n obligors and d defaults in that pool, the bound is the PD at which
``P(at most d defaults among n) = 1 − confidence``. Under an asset correlation, that probability is
averaged over the paths of the systematic factor.
"""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from pd_models.data import limits
from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError, check_choice, check_count, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.data.grades import grade_table
from pd_models.data.keywords import renamed
from pd_models.data.pd_tables import naming_period
from pd_models.kernels.binomial_mixture import factor_grid
from pd_models.kernels.vasicek import conditional_pd
from pd_models.results.fit import Fit, fitted
from pd_models.risk.long_run import LongRunPDs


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


def _with_worse_grades(counts: np.ndarray) -> np.ndarray:
    return np.cumsum(counts[::-1])[::-1]


def _bounds(
    n: np.ndarray, d: np.ndarray, confidence: float, rho: float, years: int, tau: float, method: str
) -> np.ndarray:
    """Each grade's bound, from the obligors ``n`` and defaults ``d`` by grade, best first."""
    confidence = check_fraction("confidence", confidence)
    if check_fraction("rho", rho, closed=True) == 1 or not -1 <= tau <= 1:
        raise InputError("rho must be below 1, and tau between -1 and 1.")
    if tau and (years == 1 or rho == 0):
        raise InputError("tau plays no part unless years is above 1 and rho is above 0.")
    check_choice("method", method, ["binomial", "poisson"])
    limits.COHORT_YEARS.check("The cohort is followed for", check_count("years", years))
    paths, weights = _factor_paths(int(years), tau)

    def excess(probit: float, obligors: int, defaults: int) -> float:
        yearly = conditional_pd(ndtr(probit), rho, paths)
        if method == "poisson":
            chances = stats.poisson.cdf(defaults, obligors * yearly.sum(axis=1))
        else:
            chances = stats.binom.cdf(defaults, obligors, 1 - np.prod(1 - yearly, axis=1))
        return weights @ chances - (1 - confidence)

    def bound(obligors: int, defaults: int) -> float:
        if excess(8, obligors, defaults) >= 0:  # not even a PD of all but 1 is rejected
            return 1.0
        return ndtr(brentq(excess, -9, 8, args=(obligors, defaults), xtol=1e-9))

    pools = zip(_with_worse_grades(n), _with_worse_grades(d))
    return np.array([bound(obligors, defaults) for obligors, defaults in pools])


@takes_tables
@renamed("rate", to="default_rate")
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
    default_rate: str = "default_rate",
) -> pd.Series:
    """An upper confidence bound on each grade's PD, from pooling it with all worse grades.

    The bound is the highest PD at which the pool's defaults, or fewer, still have the probability
    ``1 − confidence``.

    Parameters
    ----------
    grades
        A table of obligors and defaults with one row for each grade or score bucket. Over several
        ``years``, give the obligors at the start and all their defaults since. The limit is 100,000
        grades.
    confidence
        The one-sided confidence level of the bound, as a fraction.
    rho
        The asset correlation, as a fraction. At 0, defaults are independent.
    years
        How many years the obligors were observed for. The bounds are still one-year PDs. Over
        several years they are found by quasi-Monte Carlo, on 16,384 paths of the factor. The limit
        is 2,000.
    tau
        The correlation of successive years' factors, from −1 to 1. It needs ``years`` above 1 and
        ``rho`` above 0.
    method
        ``"binomial"`` counts the defaults exactly, and ``"poisson"`` is the authors' approximation.
    scale_to
        A PD to which the obligors' mean bound is scaled, or ``"upper_bound"`` to scale it to the
        best grade's bound, which is that of the whole portfolio. By default the bounds are not
        scaled.
    rating
        The name of the column of grades. Agency labels, numbers and an ordered categorical are put
        in their own order, and so are labels such as R1 to R10. Any others keep the order of the
        rows, best first.
    score
        The name of a column of numeric scores that place the grades on the scale. By default a
        column named ``score`` is used if there is one, and otherwise the ratings give the scores.
    higher_is_safer
        Whether the best grade has the highest score. By default it has the lowest.
    obligors
        The name of the column that counts the obligors at the start of the period.
    defaults
        The name of the column that counts the defaults among them.
    rate
        The former name of ``default_rate``. It still works, but give only one of the two.
    default_rate
        The name of a column of default rates, as fractions. It is read only where the table has no
        column of defaults.

    Returns
    -------
    Series
        Each grade's bound on its one-year PD, best grade first.

    References
    ----------
    Pluto and Tasche, "Estimating Probabilities of Default for Low Default Portfolios".

    Examples
    --------
    >>> table = pandas.DataFrame({"rating": [1, 2, 3], "obligors": [100, 400, 300], "defaults": 0})
    >>> pdm.risk.most_prudent_pd(table, confidence=0.9, rho=0.12).round(4).tolist()
    [0.0086, 0.0096, 0.0189]
    """
    counts = CountColumns(obligors, defaults, default_rate)
    _, table = grade_table(grades, rating, score, higher_is_safer, counts, least_grades=1)
    n, d = counts.read(table)
    bounds = _bounds(n, d, confidence, rho, years, tau, method)
    if scale_to is not None:
        target = bounds[0] if scale_to == "upper_bound" else check_fraction("scale_to", scale_to)
        observed = _with_worse_grades(n) > 0  # empty worst grades keep their bound of 1
        bounds[observed] *= target / np.average(bounds, weights=n)
        if bounds.max() > 1:
            raise InputError(f"Scaling to {scale_to!r} takes a grade's PD above 1.")
    return pd.Series(bounds, table.index.rename(rating), name="most_prudent_pd")


def compare_bounds(fit: Fit, confidence: float = 0.9, rho: float = 0.0) -> pd.DataFrame:
    """Set a fit's posterior PDs beside Pluto and Tasche's most prudent bounds.

    The bound treats all the fitted obligor-years as one period. With several years it thus lets
    ``rho`` act on all at once, which is cautious; with ``rho=0`` it ignores the cycle.

    Parameters
    ----------
    fit
        A fit of a model of grades or cohorts, such as `pd_curve` or `rating_vasicek`.
    confidence
        The level of both the bound and the posterior quantile, as a fraction.
    rho
        The asset correlation that the bound assumes, as a fraction. The fit's own is not used.

    Returns
    -------
    DataFrame
        A row a grade, with its total ``obligors`` and ``defaults``, the posterior ``mean`` and
        ``quantile`` of its long-run PD, and the ``most_prudent_pd``.

    References
    ----------
    Pluto and Tasche, "Estimating Probabilities of Default for Low Default Portfolios".

    Examples
    --------
    >>> pdm.risk.compare_bounds(grades_fit).columns.tolist()
    ['obligors', 'defaults', 'mean', 'quantile', 'most_prudent_pd']
    """
    rows = fitted(fit).spec.rows
    source = LongRunPDs.of(fit)
    grade = rows.grades(fit.data)
    outcomes = fitted(fit).sample().as_counted()
    table = outcomes[["obligors", "defaults"]].groupby(grade).sum().set_axis(source.book.index)
    n = table["obligors"].to_numpy()
    d = table["defaults"].to_numpy()
    bounds = _bounds(n, d, confidence, rho, years=1, tau=0.0, method="binomial")
    draws = source.pds(slice(None))
    quantile = np.quantile(draws, confidence, axis=1)
    table = table.assign(mean=draws.mean(axis=1), quantile=quantile, most_prudent_pd=bounds)
    return naming_period(table, source.frequency)
