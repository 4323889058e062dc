"""Simulated stand-ins for the papers' private data."""

import numpy as np
import pandas as pd
from scipy.special import expit

from pd_models.data.errors import check_count

_SECTOR_SIZES = [63, 638, 1342, 1163, 1526, 315, 2466]
_ALPHA = [-6.76, -5.49, -5.21, -5.01, -5.36, -4.06, -6.50]
_BETA = [-0.10, -1.54, -1.37, 0.07]
_FEATURE_SD = [1.8, 0.45, 1.0, 2.0]


def simulate_portfolio(size: int = 7513, *, random_seed: int | None = None) -> pd.DataFrame:
    """A simulated portfolio like the one in Mira and Tenconi's paper, with about 120 defaults.

    Sectors 1 to 7 have the sizes of their Table 1, scaled to ``size``. The truth is their Table 3's
    delayed-rejection estimates, kept in ``attrs["alpha"]`` and ``attrs["beta"]``. The features
    ``x1`` to ``x4`` are independent normals. The other columns are ``default`` and ``true_pd``.

    Examples
    --------
    >>> pdm.datasets.simulate_portfolio(random_seed=1).shape
    (7513, 7)
    """
    rng = np.random.default_rng(random_seed)
    ends = np.round(np.cumsum(_SECTOR_SIZES) * check_count("size", size) / sum(_SECTOR_SIZES))
    sector = np.searchsorted(ends, np.arange(size), side="right")
    features = rng.normal(0, _FEATURE_SD, (size, len(_BETA)))
    table = pd.DataFrame(features, columns=["x1", "x2", "x3", "x4"])
    table.insert(0, "sector", sector + 1)
    table["true_pd"] = expit(np.take(_ALPHA, sector) + features @ _BETA)
    table["default"] = rng.binomial(1, table["true_pd"])
    table.attrs = {"alpha": list(_ALPHA), "beta": list(_BETA)}
    return table


def simulate_scorecard(
    size: int = 1327, *, noise_features: int = 0, random_seed: int | None = None
) -> pd.DataFrame:
    """Simulated firms like those in Fernandes and Rocha's paper, with about 50 defaults in 1,327.

    The seven features ``v1`` to ``v7`` have the ranges and coefficients of their Table 1, kept in
    ``attrs["beta"]``. The paper gives no distributions, so these are invented, and independent.
    ``noise_features`` adds that many columns with no bearing on ``default`` or ``true_pd``.

    Examples
    --------
    >>> pdm.datasets.simulate_scorecard(noise_features=3, random_seed=1).shape
    (1327, 12)
    """
    rng, size = np.random.default_rng(random_seed), check_count("size", size)
    features = {
        "v1": rng.binomial(1, 0.12, size),
        "v2": rng.binomial(1, 0.35, size),
        "v3": rng.binomial(4, 0.2, size),
        "v4": np.sqrt(np.minimum(rng.exponential(70, size), 200)),
        "v5": np.sqrt(np.minimum(rng.exponential(20, size), 120)),
        "v6": np.minimum(rng.exponential(14, size), 50).round(),
        "v7": np.sqrt(np.minimum(rng.geometric(0.2, size) - 1, 45)),
    }
    beta = [1.0701, 0.8451, 0.2638, -0.1744, 0.1713, 0.0320, -0.4637]
    true_pd = expit(-3.6228 + np.column_stack(list(features.values())) @ beta)
    count = check_count("noise_features", noise_features, 0)
    noise = {f"noise{i + 1}": rng.standard_normal(size) for i in range(count)}
    table = pd.DataFrame(
        features | noise | {"true_pd": true_pd, "default": rng.binomial(1, true_pd)}
    )
    table.attrs = {"intercept": -3.6228, "beta": beta}
    return table
