"""Loss given default (LGD) that rises with the default rate."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri

from pd_models.data.errors import check_choice

_EDGE = 1e-15


def is_linked(lgd_model: str) -> bool:
    check_choice("lgd_model", lgd_model, ["fixed", "frye_jacobs"])
    return lgd_model != "fixed"


def probits(rates: Any) -> np.ndarray:
    return ndtri(np.clip(rates, _EDGE, 1 - _EDGE))


def frye_jacobs(rate: Any, pds: Any, lgd: Any, rho: Any) -> np.ndarray:
    """The LGD at a conditional default ``rate``. Over Vasicek's rates, loss averages PD × LGD.

    From Frye and Jacobs, "Credit loss and systematic loss given default".
    """
    pds, level = np.clip(pds, _EDGE, 1 - _EDGE), probits(rate)
    risk = (ndtri(pds) - ndtri(pds * lgd)) / np.sqrt(1 - rho)
    return np.exp(log_ndtr(level - risk) - log_ndtr(level))
