"""How close PDs come to outcomes."""

from typing import Any

import numpy as np
import pandas as pd

from pd_models.data.frames import takes_tables
from pd_models.validation.arrays import flags_and_pds, fractions


@takes_tables
def rmse(defaulted: Any, pds: Any) -> pd.Series:
    """Root mean squared error for ``all``, ``sound`` and ``defaulted`` obligors.

    This is Mira and Tenconi's Table 7. Only ``all`` is a proper score: each of the others is won by
    predicting 0 or 1 for everyone. A class with no obligor gives NaN.

    ``pds`` are the PDs.

    Examples
    --------
    >>> pdm.validation.rmse([0, 1], [0.1, 0.7]).round(3).to_dict()
    {'all': 0.224, 'sound': 0.1, 'defaulted': 0.3}
    """
    outcomes, predicted = flags_and_pds(defaulted, pds)
    squares = pd.Series((outcomes - predicted) ** 2)
    parts = {"all": squares, "sound": squares[outcomes == 0], "defaulted": squares[outcomes == 1]}
    return pd.Series({name: np.sqrt(part.mean()) for name, part in parts.items()}, name="rmse")


@takes_tables
def correct_classification(defaulted: Any, pds: Any, thresholds: Any = None) -> pd.DataFrame:
    """The shares of ``defaulted`` and ``sound`` obligors classed correctly, a row a threshold.

    A PD above the threshold predicts default. This is Mira and Tenconi's Figure 11.

    ``pds`` are the PDs. ``thresholds`` are the PDs at which to cut.

    Examples
    --------
    >>> table = pdm.validation.correct_classification([0, 0, 1], [0.1, 0.3, 0.4], [0.2])
    >>> table.loc[0.2].to_dict()
    {'defaulted': 1.0, 'sound': 0.5}
    """
    outcomes, predicted = flags_and_pds(defaulted, pds)
    levels = np.linspace(0, 1, 501) if thresholds is None else fractions("thresholds", thresholds)

    def share_passed(values: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(values), levels, side="right") / (len(values) or np.nan)

    bad, good = share_passed(predicted[outcomes == 1]), share_passed(predicted[outcomes == 0])
    return pd.DataFrame({"defaulted": 1 - bad, "sound": good}, pd.Index(levels, name="threshold"))


@takes_tables
def brier_score(defaulted: Any, pds: Any) -> float:
    """The mean squared error of the PDs.

    ``defaulted`` is each obligor's flag of default. ``pds`` are the PDs.

    References
    ----------
    Brier, "Verification of forecasts expressed in terms of probability".

    Examples
    --------
    >>> round(pdm.validation.brier_score([0, 1], [0.1, 0.7]), 3)
    0.05
    """
    outcomes, predicted = flags_and_pds(defaulted, pds)
    return float(np.mean((outcomes - predicted) ** 2))


@takes_tables
def log_loss(defaulted: Any, pds: Any) -> float:
    """The mean negative log likelihood. A default at a PD of 0 makes it infinite: none is clipped.

    ``defaulted`` is each obligor's flag of default. ``pds`` are the PDs.

    References
    ----------
    Gneiting and Raftery, "Strictly Proper Scoring Rules, Prediction, and Estimation".

    Examples
    --------
    >>> round(pdm.validation.log_loss([0, 1], [0.5, 0.5]), 3)
    0.693
    """
    outcomes, predicted = flags_and_pds(defaulted, pds)
    with np.errstate(divide="ignore"):
        return float(-np.mean(np.where(outcomes == 1, np.log(predicted), np.log1p(-predicted))))
