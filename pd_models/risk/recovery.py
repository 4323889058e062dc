"""Loss given default (LGD) that rises with the default rate.

In Frye and Jacobs, "Credit loss and systematic loss given default", the LGD at a conditional
default rate c is

    Φ(Φ⁻¹(c) − k) / c,    k = (Φ⁻¹(PD) − Φ⁻¹(PD × LGD)) / √(1 − rho)

Over Vasicek's distribution of c, the loss then averages PD × LGD.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri

from pd_models.data.errors import check_choice

_EDGE = 1e-15


def is_linked(lgd_model: str) -> bool:
    """Whether this choice of ``lgd_model`` links the LGD to the default rate."""
    check_choice("lgd_model", lgd_model, ["fixed", "frye_jacobs"])
    return lgd_model != "fixed"


def probits(rates: np.ndarray) -> np.ndarray:
    return ndtri(np.clip(rates, _EDGE, 1 - _EDGE))


def frye_jacobs(
    default_rate: np.ndarray, pds: np.ndarray, lgd: np.ndarray, rho: np.ndarray
) -> np.ndarray:
    """The LGD at a conditional default rate, given the long-run PD, LGD and correlation."""
    pds = np.clip(pds, _EDGE, 1 - _EDGE)
    level = probits(default_rate)
    risk_index = (ndtri(pds) - ndtri(pds * lgd)) / np.sqrt(1 - rho)  # k
    return np.exp(log_ndtr(level - risk_index) - log_ndtr(level))
