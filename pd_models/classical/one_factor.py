"""Model II by maximum likelihood."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import logit, ndtr, ndtri

from pd_models.classical.profile import maximise_over, profile_interval, remembered
from pd_models.classical.result import ClassicalFit, invert_information, labelled
from pd_models.data.counts import CountColumns, cohort_table
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.likelihoods.probit import integrated_log_pmf

_RHO_GRID = np.linspace(0, 0.95, 12) ** 2


@takes_tables
def vasicek(
    cohorts: pd.DataFrame,
    *,
    year: str = "year",
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
) -> ClassicalFit:
    """``pd`` and ``rho`` of `pd_models.vasicek`, with the factor integrated out by quadrature.

    The summary's intervals are from profile likelihoods. With few defaults the estimate of ``rho``
    often lies on the boundary at 0; the result says so. ``predict`` gives the long-run PD.

    ``cohorts`` is a table of counts, as for `binomial`. ``year``, ``obligors``, ``defaults`` and
    ``rate`` name the columns.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> list(pdm.classical.vasicek(cohorts).params.index)
    ['pd', 'rho']
    """
    from statsmodels.tools.numdiff import approx_hess3

    counts = CountColumns(obligors, defaults, rate)
    n, d = (values[:, None] for values in counts.read(cohort_table(cohorts, year, counts)))
    pooled = d.sum() / n.sum()
    if pooled in (0, 1):
        raise InputError(
            "With no default, or only defaults, maximum likelihood has no solution. "
            "The Bayesian pd_models.vasicek has one."
        )

    loglik = partial(_log_likelihood, d, n)
    best_at = remembered(partial(_best_pd, loglik, pooled))

    def profile(rho: float) -> float:
        return best_at(rho)[0]

    rho = maximise_over(profile, _RHO_GRID)
    estimate, notes = np.array([best_at(rho)[1], rho]), []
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
        "pd": partial(_pd_interval, loglik, estimate[0]),
        "rho": partial(profile_interval, profile, rho, _RHO_GRID),
    }
    fitted = labelled(["pd", "rho"], estimate, cov)
    return ClassicalFit("Vasicek (Model II)", *fitted, profile(rho), _logits, notes, dict(profiles))


def _log_likelihood(d: np.ndarray, n: np.ndarray, long_run: float, rho: float) -> float:
    centre, spread = np.array([[ndtri(long_run)], [np.sqrt(rho)]]) / np.sqrt(1 - rho)
    return integrated_log_pmf(d, n, centre, spread).sum()


def _best_pd(loglik: Callable, pooled: float, rho: float) -> tuple[float, float]:
    """The highest log likelihood at this correlation, and the PD that reaches it."""
    bounds = ndtri(pooled) - 3, ndtri(pooled) + 3
    found = minimize_scalar(lambda z: -loglik(ndtr(z), rho), bounds=bounds, options={"xatol": 1e-8})
    return -found.fun, ndtr(found.x)


def _pd_interval(loglik: Callable, estimate: float, prob: float) -> tuple[float, float]:
    @remembered
    def profile(z: float) -> float:
        ends = _RHO_GRID[[0, -1]]
        return -minimize_scalar(lambda rho: -loglik(ndtr(z), rho), bounds=ends).fun

    centre = ndtri(estimate)
    return tuple(ndtr(profile_interval(profile, centre, centre + np.array([-3, 3]), prob)))


def _logits(rows: pd.DataFrame) -> Callable[[np.ndarray], np.ndarray]:
    return lambda point: np.full(len(rows), logit(point[0]))
