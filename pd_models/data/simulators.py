"""Simulated stand-ins for the papers' private data."""

import numpy as np
import pandas as pd
from scipy.special import expit

from pd_models.data.errors import check_count

_SECTOR_SIZES = [63, 638, 1342, 1163, 1526, 315, 2466]
_ALPHA = [-6.76, -5.49, -5.21, -5.01, -5.36, -4.06, -6.50]
_BETA = [-0.10, -1.54, -1.37, 0.07]
_FEATURE_SD = [1.8, 0.45, 1.0, 2.0]


def simulate_portfolio(rows: int = 7513, *, random_seed: int | None = None) -> pd.DataFrame:
    """A simulated portfolio like the one in Mira and Tenconi's paper, with about 120 defaults.

    Sectors 1 to 7 have the sizes of their Table 1, scaled to ``rows``. The truth is their Table 3's
    delayed-rejection estimates, kept in ``attrs["alpha"]`` and ``attrs["beta"]``. The features
    ``x1`` to ``x4`` are independent normals. The other columns are ``default`` and ``true_pd``.

    Examples
    --------
    >>> pdm.datasets.simulate_portfolio(random_seed=1).shape
    (7513, 7)
    """
    rng = np.random.default_rng(random_seed)
    ends = np.round(np.cumsum(_SECTOR_SIZES) * check_count("rows", rows) / sum(_SECTOR_SIZES))
    sector = np.searchsorted(ends, np.arange(rows), side="right")
    features = rng.normal(0, _FEATURE_SD, (rows, len(_BETA)))
    table = pd.DataFrame(features, columns=["x1", "x2", "x3", "x4"])
    table.insert(0, "sector", sector + 1)
    table["true_pd"] = expit(np.take(_ALPHA, sector) + features @ _BETA)
    table["default"] = rng.binomial(1, table["true_pd"])
    table.attrs = {"alpha": list(_ALPHA), "beta": list(_BETA)}
    return table
