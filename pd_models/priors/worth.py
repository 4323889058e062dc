"""What a prior of a PD is worth in defaults.

It is the predictively consistent effective sample size of Neuenschwander and others: the prior's
mean ratio of its own information to that of one observation. Here the parameter is the log odds η,
and the observation is one more default among independent obligors, whose information is 1 − pd::

    worth = E[−(d² log prior(η) / dη²) / (1 − pd)]

So Beta(a, b) is worth a defaults, and on average the posterior is worth the prior plus the defaults
that were seen. The formula overlooks what a hard edge tells, as that of a uniform prior. No density
has less information than one over its variance, so that is the least that a prior is worth. The
steps between an expert's quantiles would count without limit as they grow sharper, although they
tell nothing while defaults are few, so they are smoothed away first.
"""

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import expit, logit

from pd_models.priors.base import Prior

_POINTS = 40_001
_ENDS = (1e-100, 1 - 1e-6)  # of the PDs that are looked at
_NEGLIGIBLE = 1e-9  # a density, as a share of the highest


def worth_in_defaults(prior: Prior) -> float:
    """The number of independent defaults that would tell as much as this prior of a PD."""
    log_odds, density = _where_the_mass_is(prior._without_corners())
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.diff(np.log(density)) / np.diff(log_odds)
    slopes = np.nan_to_num(slopes, nan=0, posinf=0, neginf=0)
    slopes = median_filter(slopes, 3, mode="nearest")  # a lone steep one is a jump in the density
    per_default = density[1:-1] / expit(-log_odds[1:-1])
    information = -np.diff(slopes) @ per_default / np.trapezoid(density, log_odds)
    return float(max(information, 1 / np.cov(log_odds, aweights=density, ddof=0)))


def least_worth(draws: np.ndarray) -> float:
    """For a prior that is known by its draws. It is the worth itself if low PDs are lognormal."""
    return float(1 / logit(np.clip(draws, *_ENDS)).var())


def _where_the_mass_is(prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Even steps of the log odds, and their density."""
    ends = logit(np.clip([prior.lower, prior.upper], *_ENDS))
    for _ in range(2):  # the first pass finds the mass, and the second resolves it
        log_odds = np.linspace(ends[0], ends[1], _POINTS)[1:-1]
        density = prior.pdf(expit(log_odds)) * expit(log_odds) * expit(-log_odds)
        held = log_odds[density > _NEGLIGIBLE * density.max()]
        step = log_odds[1] - log_odds[0]
        ends = held[[0, -1]] + [-step, step]
    return log_odds, density
