"""Loss given default (LGD) that rises with the default rate.

In Frye and Jacobs, "Credit loss and systematic loss given default", the LGD at a conditional
default rate c is

    Φ(Φ⁻¹(c) − k) / c,    k = (Φ⁻¹(PD) − Φ⁻¹(PD × LGD)) / √(1 − rho)

Over Vasicek's distribution of c, the loss then averages PD × LGD.
"""

import numpy as np
from scipy.optimize import elementwise
from scipy.special import log_ndtr, ndtr, ndtri

from pd_models.data.errors import check_choice

_EDGE = 1e-15


def is_linked(lgd_model: str) -> bool:
    """Whether this choice of ``lgd_model`` links the LGD to the default rate."""
    check_choice("lgd_model", lgd_model, ["fixed", "frye_jacobs"])
    return lgd_model != "fixed"


def probits(rates: np.ndarray) -> np.ndarray:
    return ndtri(np.clip(rates, _EDGE, 1 - _EDGE))


def risk_index(pds: np.ndarray, lgd: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """k, from the long-run PD, LGD and correlation."""
    pds = np.clip(pds, _EDGE, 1 - _EDGE)
    return (ndtri(pds) - ndtri(pds * lgd)) / np.sqrt(1 - rho)


def risk_index_over_scenarios(rates: np.ndarray, shares: np.ndarray, lgd: np.ndarray) -> np.ndarray:
    """The k at which the LGDs of ``rates[scenario, ...]`` average ``lgd``, with these weights.

    A few scenarios need not look like Vasicek's distribution, so k is solved for.
    """
    lgd = np.clip(lgd, _EDGE, 1)
    levels = probits(rates)
    shares = (shares + _EDGE**2) / np.sum(shares + _EDGE**2, axis=0)
    scaled = shares / ndtr(levels)
    count = len(rates)

    def excess(k: np.ndarray, wanted: np.ndarray, *both: np.ndarray) -> np.ndarray:
        terms = (weight * ndtr(level - k) for level, weight in zip(both[:count], both[count:]))
        return sum(terms, -wanted)

    alone = levels - ndtri(ndtr(levels) * lgd)  # each scenario's own k; the root lies among them
    bracket = (alone.min(axis=0) - 0.01, alone.max(axis=0) + 0.01)
    return elementwise.find_root(excess, bracket, args=(lgd, *levels, *scaled)).x


def linked_lgd(default_rate: np.ndarray, k: np.ndarray) -> np.ndarray:
    level = probits(default_rate)
    return np.exp(log_ndtr(level - k) - log_ndtr(level))


def frye_jacobs(
    default_rate: np.ndarray, pds: np.ndarray, lgd: np.ndarray, rho: np.ndarray
) -> np.ndarray:
    """The LGD at a conditional default rate, given the long-run PD, LGD and correlation."""
    return linked_lgd(default_rate, risk_index(pds, lgd, rho))
