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
_NOTCHES = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC"


def simulate_portfolio(size: int = 7513, *, random_seed: int | None = None) -> pd.DataFrame:
    """A simulated portfolio like the one in Mira and Tenconi's paper, with about 120 defaults.

    The true parameters are the delayed-rejection estimates in their Table 3.

    Parameters
    ----------
    size
        The number of firms, by default the paper's. The sectors keep the proportions of its Table
        1.
    random_seed
        A seed that makes the result repeat exactly. With None, each call draws afresh.

    Returns
    -------
    DataFrame
        A row a firm, with its ``sector`` from 1 to 7, the independent normal features ``x1`` to
        ``x4``, ``true_pd`` and ``default``. ``attrs["alpha"]`` holds the sectors' true intercepts,
        and ``attrs["beta"]`` the features' true coefficients.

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

    The seven features have the ranges and coefficients of their Table 1. The paper gives no
    distributions, so these are invented, and independent.

    Parameters
    ----------
    size
        The number of firms, by default the paper's.
    noise_features
        How many standard normal columns to add that have no bearing on default. They are named
        ``noise1``, ``noise2`` and so on.
    random_seed
        A seed that makes the result repeat exactly. With None, each call draws afresh.

    Returns
    -------
    DataFrame
        A row a firm, with the features ``v1`` to ``v7``, any noise features, ``true_pd`` and
        ``default``. ``attrs["intercept"]`` and ``attrs["beta"]`` hold the true coefficients.

    Examples
    --------
    >>> pdm.datasets.simulate_scorecard(noise_features=3, random_seed=1).shape
    (1327, 12)
    """
    rng = np.random.default_rng(random_seed)
    size = check_count("size", size)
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


def _ar1(rng: np.random.Generator, size: int, sd: float, correlation: float) -> np.ndarray:
    """An AR(1) series, started early enough to have forgotten its start at 0."""
    burn_in = 50
    innovations = rng.normal(size=size + burn_in)
    series = signal.lfilter([sd * np.sqrt(1 - correlation**2)], [1, -correlation], innovations)
    return series[burn_in:]


def simulate_loans(size: int = 4000, *, random_seed: int | None = None) -> pd.DataFrame:
    """Simulated five-year loans, seen monthly from 2016 to 2025.

    Those made before 2016 enter late, and those still open at the end are censored. ``score``,
    ``ltv`` and ``product`` bear on default, as do the loan's age, the real ``unemployment_change``
    of `us_macro`, and an AR(1) effect of the month. Good borrowers prepay more often.
    `loan_periods` expands the table to a row for each loan and month.

    Parameters
    ----------
    size
        The number of loans.
    random_seed
        A seed that makes the result repeat exactly. With None, each call draws afresh.

    Returns
    -------
    DataFrame
        A row a ``loan``, with its month of ``origination``; its ``entry_age`` and ``exit_age`` in
        months; the flags ``default`` and ``prepaid``; the features ``score``, ``ltv`` and
        ``product``; its yearly interest ``rate`` as a fraction; and its ``balance`` and
        ``months_left`` at the exit.

    Examples
    --------
    >>> pdm.loan_periods(pdm.datasets.simulate_loans(100, random_seed=1))["loan"].nunique()
    100
    """
    rng = np.random.default_rng(random_seed)
    size = check_count("size", size)
    term = 60
    months = pd.period_range("2013-01", "2025-12", freq="M")
    unseen_months = 36  # those before 2016
    macro = bundled("us_macro_1977_2025.csv").set_index("year")
    economy = 0.15 * macro["unemployment_change"][months.year].to_numpy()
    month_effect = economy + _ar1(rng, len(months), sd=0.25, correlation=0.9)

    origination = rng.integers(len(months), size=size)
    score = rng.normal(680, 50, size).round()
    ltv = rng.beta(7, 3, size).round(2)
    product = rng.choice(3, size, p=[0.5, 0.3, 0.2])
    product_effect = np.array([0, -0.4, 0.5])[product]
    loan_effect = -(score - 680) / 70 + 4 * np.maximum(ltv - 0.7, 0) + product_effect

    # Every loan's whole term is simulated, as [loan, age], and then cut at its first exit.
    age = np.arange(term)
    month = np.minimum(origination[:, None] + age, len(months) - 1)
    logits = -6 + loan_effect[:, None] + 0.6 * np.log1p(age) - age / 25 + month_effect[month]
    default = rng.random((size, term)) < expit(logits)
    prepaid = rng.random((size, term)) < expit(-5 + (score[:, None] - 680) / 150 + age / 60)
    entry_age = np.maximum(unseen_months - origination, 0)
    censored = (month == len(months) - 1) | (age == term - 1)
    exits = (default | prepaid | censored) & (age >= entry_age[:, None])
    last_age = exits.argmax(axis=1)
    last = np.arange(size), last_age
    amount = rng.lognormal(9.7, 0.5, size).round(-2)
    left = term - 1 - last_age
    return pd.DataFrame(
        {
            "loan": [f"L{i + 1:05}" for i in range(size)],
            "origination": months.astype(str)[origination],
            "entry_age": entry_age,
            "exit_age": last_age + 1,
            "default": default[last].astype(int),
            "prepaid": (prepaid & ~default)[last].astype(int),
            "score": score,
            "ltv": ltv,
            "product": np.array(["car", "home improvement", "personal"])[product],
            "balance": (amount * left / term).round(),
            "rate": (0.07 + (680 - score) / 4000).clip(0.02).round(4),
            "months_left": left,
        }
    )


def simulate_ratings(size: int = 150, *, random_seed: int | None = None) -> pd.DataFrame:
    """Simulated banks with an agency's rating in each of four years, for `shadow_rating`.

    All figures are invented. As with real ratings, much of what the features leave unexplained
    stays with a bank from year to year.

    Parameters
    ----------
    size
        The number of banks.
    random_seed
        A seed that makes the result repeat exactly. With None, each call draws afresh.

    Returns
    -------
    DataFrame
        A row for each ``obligor`` and ``year``. It has the ``capital_ratio``, the
        ``return_on_assets`` and the share of ``bad_loans``, all in per cent, the ``assets`` in
        billions, the ``ownership``, and the ``rating`` from AAA to CCC, with notches.

    Examples
    --------
    >>> pdm.datasets.simulate_ratings(random_seed=1).shape
    (600, 8)
    """
    rng = np.random.default_rng(random_seed)
    years = np.arange(2022, 2026)
    bank = np.repeat(np.arange(check_count("size", size)), len(years))

    def lasting() -> np.ndarray:
        """A standard normal, of which 90% of the variance is the bank's own."""
        return np.sqrt(0.9) * rng.normal(size=size)[bank] + rng.normal(0, np.sqrt(0.1), len(bank))

    health = lasting()
    capital, profit, arrears = (0.6 * health + 0.8 * lasting() for _ in range(3))
    scale = lasting()
    is_public = (rng.random(size) < 0.25)[bank]
    notch = 9 - 1.5 * np.minimum(capital, 0.7) - 0.7 * profit - 1.1 * arrears - 1.4 * scale
    notch += 1.3 * lasting() - 1.5 * is_public
    content = {
        "obligor": bank + 1,
        "year": np.tile(years, size),
        "capital_ratio": (13 * np.exp(0.22 * capital)).round(1),
        "return_on_assets": (0.7 + 0.5 * profit).round(2),
        "bad_loans": (3 * np.exp(-0.7 * arrears)).round(1),
        "assets": (40 * np.exp(1.3 * scale)).round(1),
        "ownership": np.where(is_public, "state", "private"),
        "rating": np.take(_NOTCHES.split(), notch.round().astype(int), mode="clip"),
    }
    return pd.DataFrame(content)
