"""Simulated stand-ins for the papers' private data."""

import numpy as np
import pandas as pd
from scipy import signal
from scipy.special import expit

from pd_models.data.bundle import bundled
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

    ``random_seed`` is a seed that repeats the result.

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

    ``size`` is the number of firms. ``random_seed`` is a seed that repeats the result.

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


def simulate_loans(size: int = 4000, *, random_seed: int | None = None) -> pd.DataFrame:
    """``size`` simulated five-year loans, seen monthly from 2016 to 2025, a row each.

    `loan_periods` expands them. Those made before 2016 enter late, and those still open at the end
    are censored. ``score``, ``ltv`` and ``product`` bear on ``default``, as do the loan's age, the
    real ``unemployment_change`` of `us_macro`, and an AR(1) effect of the month. Good borrowers are
    more often ``prepaid``. ``balance``, ``rate`` and ``months_left`` are as of the exit.
    ``random_seed`` repeats the table.

    Examples
    --------
    >>> pdm.loan_periods(pdm.datasets.simulate_loans(100, random_seed=1))["loan"].nunique()
    100
    """
    rng, size, term = np.random.default_rng(random_seed), check_count("size", size), 60
    months = pd.period_range("2013-01", "2025-12", freq="M")
    economy = (
        0.15
        * bundled("us_macro_1977_2025.csv")
        .set_index("year")["unemployment_change"][months.year]
        .to_numpy()
    )
    shocks = signal.lfilter(
        [0.25 * np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=len(months) + 50)
    )
    born, score = rng.integers(len(months), size=size), rng.normal(680, 50, size).round()
    ltv, kind = rng.beta(7, 3, size).round(2), rng.choice(3, size, p=[0.5, 0.3, 0.2])
    age = np.arange(term)
    month = np.minimum(born[:, None] + age, len(months) - 1)
    own = -(score - 680) / 70 + 4 * np.maximum(ltv - 0.7, 0) + np.array([0, -0.4, 0.5])[kind]
    hazard = expit(
        -6 + own[:, None] + 0.6 * np.log1p(age) - age / 25 + (economy + shocks[50:])[month]
    )
    luck = rng.random((2, size, term))
    default, prepaid = (
        luck[0] < hazard,
        luck[1] < expit(-5 + (score[:, None] - 680) / 150 + age / 60),
    )
    entry = np.maximum(36 - born, 0)
    over = (default | prepaid | (month == len(months) - 1) | (age == term - 1)) & (
        age >= entry[:, None]
    )
    last = np.arange(size), over.argmax(axis=1)
    amount, left = rng.lognormal(9.7, 0.5, size).round(-2), term - 1 - last[1]
    return pd.DataFrame(
        {
            "loan": [f"L{i + 1:05}" for i in range(size)],
            "origination": months.astype(str)[born],
            "entry_age": entry,
            "exit_age": last[1] + 1,
            "default": default[last].astype(int),
            "prepaid": (prepaid & ~default)[last].astype(int),
            "score": score,
            "ltv": ltv,
            "product": np.array(["car", "home improvement", "personal"])[kind],
            "balance": (amount * left / term).round(),
            "rate": (0.07 + (680 - score) / 4000).clip(0.02).round(4),
            "months_left": left,
        }
    )
