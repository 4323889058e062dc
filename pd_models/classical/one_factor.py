"""Model II by maximum likelihood.

Given a standard normal factor x, a year's defaults are binomial with the probability
``Φ((Φ⁻¹(pd) − √rho x) / √(1 − rho))``. Each year's factor is independent, and is integrated out.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import logit, ndtr, ndtri

from pd_models.classical.profile import maximise_over, profile_interval, remembered
from pd_models.classical.result import ClassicalFit, invert_information, labelled
from pd_models.data.cohorts import CohortRows
from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.keywords import renamed
from pd_models.data.periods import Frequency
from pd_models.kernels.probit import integrated_log_pmf

_RHO_GRID = np.linspace(0, 0.95, 12) ** 2


class _Maximum(NamedTuple):
    """The best fit at one asset correlation."""

    loglik: float
    long_run_pd: float


@takes_tables
@renamed("rate", to="default_rate")
def vasicek(
    cohorts: pd.DataFrame,
    *,
    year: str = "year",
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
    default_rate: str = "default_rate",
    window: str | None = None,
) -> ClassicalFit:
    """``pd`` and ``rho`` of `pd_models.vasicek`, with the factor integrated out by quadrature.

    With few defaults the estimate of ``rho`` often lies on the boundary at 0, and the result then
    says so.

    Parameters
    ----------
    cohorts
        A table of obligors and defaults with one row a year. It needs at least one default and one
        survivor.
    year
        The name of the column of years.
    obligors
        The name of the column that counts the obligors at the start of the period.
    defaults
        The name of the column that counts the defaults among them.
    rate
        The former name of ``default_rate``. It still works, but give only one of the two.
    default_rate
        The name of a column of default rates, as fractions. It is read only where the table has no
        column of defaults.
    window
        Pass ``"year"`` for one-year rates that are observed each quarter or month. The model is
        then fitted to the rows that lie whole years apart, which count each default once.

    Returns
    -------
    ClassicalFit
        The estimates of the long-run ``pd`` and the asset correlation ``rho``. The intervals in its
        ``summary`` are from profile likelihoods, and its ``predict`` gives the long-run PD.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> list(pdm.classical.vasicek(cohorts).params.index)
    ['pd', 'rho']
    """
    from statsmodels.tools.numdiff import approx_hess3

    counts = CountColumns(obligors, defaults, default_rate)
    rows = CohortRows.read(cohorts, year, counts, window)
    if rows.window is not Frequency.YEAR:
        raise InputError(
            f"This needs one-year default rates, and the table has a row a {rows.spacing}. If each "
            "row counts the defaults of a whole year, pass window='year'. If not, use the Bayesian "
            "pd_models.vasicek, which takes shorter periods."
        )
    rows = rows.to_fit()
    n, d = counts.read(rows.tidy(year, counts))
    pooled = d.sum() / n.sum()
    if pooled in (0, 1):
        raise InputError(
            "With no default, or only defaults, maximum likelihood has no solution. "
            "The Bayesian pd_models.vasicek has one."
        )

    loglik = partial(_log_likelihood, d[:, None], n[:, None])
    best_at = remembered(partial(_best_pd, loglik, pooled))

    def profile(rho: float) -> float:
        return best_at(rho).loglik

    rho = maximise_over(profile, _RHO_GRID)
    long_run_pd = best_at(rho).long_run_pd
    estimate = np.array([long_run_pd, rho])
    notes = []
    cov: np.ndarray | None
    if rho in _RHO_GRID[[0, -1]]:
        notes.append(
            f"The estimate of rho lies on the boundary at {rho:.2g}, where it has no standard "
            "error. The Bayesian pd_models.vasicek allows for its uncertainty."
        )
        cov = np.diag([pooled * (1 - pooled) / n.sum(), np.nan]) if rho == 0 else None
    else:
        hessian = approx_hess3(estimate, lambda point: loglik(*point), epsilon=1e-3 * estimate)
        cov = invert_information(-hessian)
    profiles = {
        "pd": partial(_pd_interval, loglik, long_run_pd),
        "rho": partial(profile_interval, profile, rho, _RHO_GRID),
    }
    params, covariance = labelled(["pd", "rho"], estimate, cov)
    return ClassicalFit(
        "Vasicek (Model II)", params, covariance, profile(rho), _logits, notes, dict(profiles)
    )


def _log_likelihood(d: np.ndarray, n: np.ndarray, long_run: float, rho: float) -> float:
    threshold = np.array([ndtri(long_run) / np.sqrt(1 - rho)])
    loading = np.array([np.sqrt(rho) / np.sqrt(1 - rho)])
    return integrated_log_pmf(d, n, threshold, loading).sum()


def _best_pd(loglik: Callable, pooled: float, rho: float) -> _Maximum:
    """The highest log likelihood at this correlation, and the PD that reaches it."""
    bounds = ndtri(pooled) - 3, ndtri(pooled) + 3
    found = minimize_scalar(lambda z: -loglik(ndtr(z), rho), bounds=bounds, options={"xatol": 1e-8})
    return _Maximum(-found.fun, ndtr(found.x))


def _pd_interval(loglik: Callable, estimate: float, prob: float) -> tuple[float, float]:
    """The long-run PD's profile-likelihood interval, found on the probit scale."""

    @remembered
    def profile(z: float) -> float:
        ends = _RHO_GRID[[0, -1]]
        return -minimize_scalar(lambda rho: -loglik(ndtr(z), rho), bounds=ends).fun

    centre = ndtri(estimate)
    lower, upper = profile_interval(profile, centre, centre + np.array([-3, 3]), prob)
    return ndtr(lower), ndtr(upper)


def _logits(rows: pd.DataFrame) -> Callable[[np.ndarray], np.ndarray]:
    """The function from ``[pd, rho]`` to each row's logit PD, which is the long-run one."""
    return lambda point: np.full(len(rows), logit(point[0]))
