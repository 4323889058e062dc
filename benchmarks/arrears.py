"""Forecasts from features that change: on simulated Markov chains, and on real card holders."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, stats
from scipy.special import expit

import pd_models as pdm
from benchmarks.common import REFERENCE, write

BOOKS = 5  # simulated for each chain
AGE = 12  # of the loans that are forecast


class Chain(NamedTuple):
    """In each month a loan defaults, or else is repaid early, or else moves between states."""

    states: pd.DataFrame  # the features in each
    moves: np.ndarray  # as [from, to], given that the loan stays open
    default: np.ndarray
    prepayment: np.ndarray
    start: np.ndarray  # the chances that a new loan is in each state

    def truth(self, horizon):
        """The chance of default within so many months, from each state."""
        pds = np.zeros(len(self.states))
        for _ in range(horizon):
            pds = self.default + (1 - self.default) * (1 - self.prepayment) * (self.moves @ pds)
        return pds


def arrears(slip=0.02, prepayment=0.0):
    """Up to date, 30 or 60 days late. Default is 90 days, and only the first state prepays."""
    moves = np.array([[1 - slip, slip, 0], [0.45, 0.2, 0.35], [0.2 / 0.45, 0, 0.25 / 0.45]])
    first = np.array([1.0, 0, 0])
    states = pd.DataFrame({"days_late": [0, 30, 60]})
    return Chain(states, moves, np.array([0, 0, 0.55]), prepayment * first, first)


def graded_arrears():
    """A fixed grade bears on falling behind, and on nothing after that."""
    chains = {"good": arrears(0.01), "poor": arrears(0.04)}
    states = [chain.states.assign(grade=grade) for grade, chain in chains.items()]
    _, moves, default, prepayment, start = zip(*chains.values())
    vectors = map(np.concatenate, [default, prepayment, np.divide(start, 2)])
    return Chain(pd.concat(states, ignore_index=True), linalg.block_diag(*moves), *vectors)


def reverting_score(persistence=0.9):
    """A standard normal AR(1) series, on a fine grid."""
    grid = np.linspace(-4, 4, 161)
    moves = stats.norm.pdf(grid, persistence * grid[:, None], np.sqrt(1 - persistence**2))
    start = stats.norm.pdf(grid)
    moves /= moves.sum(axis=1, keepdims=True)
    default = expit(-5.5 - 1.2 * grid)
    return Chain(pd.DataFrame({"score": grid}), moves, default, 0 * grid, start / start.sum())


def histories(chain, loans, months, seed, of_month=None):
    """A book of constant size, in which a new loan replaces each that ends.

    ``of_month`` gives each month's chain, where that changes.
    """
    rng = np.random.default_rng(seed)
    state = rng.choice(len(chain.start), loans, p=chain.start)
    age = rng.integers(24, size=loans)
    loan = np.arange(loans)
    rows = []
    for month, period in enumerate(pd.period_range("2020-01", periods=months, freq="M")):
        chain = of_month(month) if of_month else chain
        default = rng.random(loans) < chain.default[state]
        prepaid = (rng.random(loans) < chain.prepayment[state]) & ~default
        row = {"loan": loan, "age": age, "period": str(period), "default": default * 1}
        rows.append(chain.states.iloc[state].assign(**row, prepaid=prepaid * 1))
        ended = default | prepaid
        chances = np.where(ended[:, None], chain.start, chain.moves[state])
        state = (chances.cumsum(axis=1)[:, :-1] < rng.random((loans, 1))).sum(axis=1)
        age = np.where(ended, 0, age + 1)
        loan = np.where(ended, loan.max() + ended.cumsum(), loan)
    return pd.concat(rows, ignore_index=True)


def cyclical_arrears(driver):
    """The economy bears on falling behind, and on nothing after that."""
    return arrears(expit(-3.7 + 0.4 * driver), prepayment=0.01)


def forecasts_by_scenario(seed, lag, levels):
    """The PDs within 24 months, as [level, state], if the driver stays at each of these levels."""
    months = pd.period_range("2020-01", periods=76, freq="M").shift(-4).astype(str)
    driver = 1.5 * np.sin(np.arange(-4, 48) / 5)
    chain = cyclical_arrears(0)
    rows = histories(chain, 2000, 48, seed, lambda month: cyclical_arrears(driver[4 + month]))
    macro = pd.DataFrame({"period": months[:52], "driver": driver})
    fit = fitted(rows, ["days_late"], prepaid="prepaid", macro=macro, macro_lags=lag)
    book = chain.states.assign(age=AGE)
    paths = (pd.DataFrame({"period": months[52:], "driver": level}) for level in levels)
    tables = (pdm.risk.term_structure(fit, 24, rows=book, macro=path) for path in paths)
    return np.array([table["cumulative_mean"].iloc[23::24] for table in tables])


def card_histories(holders):
    """Six months of Taiwanese card holders. Default is being three months late."""
    late = holders[["pay_6", "pay_5", "pay_4", "pay_3", "pay_2", "pay_0"]].to_numpy()
    is_open = np.logical_and.accumulate(late < 3, axis=1)
    months = [
        pd.DataFrame(
            {
                "loan": holders.index,
                "age": age,
                "months_late": late[:, age].clip(0),
                "use": holders[f"bill_amt{6 - age}"] / holders["limit_bal"],
                "limit": holders["limit_bal"],
                "default": (late[:, age + 1] >= 3) * 1,
            }
        )[is_open[:, age]]
        for age in range(5)
    ]
    return pd.concat(months, ignore_index=True)


def fitted(rows, features, **options):
    model = pdm.lifetime_logit(rows, features, **options)
    return pdm.fit(model, chains=2, draws=500, tune=500, cores=1, random_seed=1, progressbar=False)


def held_fixed(fit, book, horizon):
    """Each loan's PD within the horizon, if its features never changed."""
    ages = (book.assign(age=book["age"] + step) for step in range(horizon))
    return 1 - np.prod([1 - fit.predict(rows)["mean"] for rows in ages], axis=0)


def against_the_truth(name, chain, shown, seed):
    rows = histories(chain, 2000, 48, seed)
    fit = fitted(rows, list(chain.states))
    book = chain.states.iloc[shown].assign(age=AGE)
    forecast = pdm.risk.term_structure(fit, 36, rows=book)
    for horizon in (12, 36):
        found = forecast.iloc[horizon - 1 :: 36].set_axis(book.index)
        truth = chain.truth(horizon)[shown]
        yield pd.DataFrame(
            {
                "features": name,
                "today": [", ".join(map(str, state)) for state in chain.states.values[shown]],
                "months": horizon,
                "truth": truth,
                "ratio": found["cumulative_mean"] / truth,
                "fixed": held_fixed(fit, book, horizon) / truth,
                "held": (found["cumulative_lower"] < truth) & (truth < found["cumulative_upper"]),
            }
        )


def mean_and_range(ratios):
    return f"{ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f})"


def scenarios():
    levels = {"Benign": -1, "Adverse": 1}
    truths = [cyclical_arrears(level).truth(24) for level in levels.values()]
    for lag in (0, 2):
        found = [forecasts_by_scenario([9, book], lag, levels.values()) for book in range(3)]
        for name, ratios in zip(levels, np.moveaxis(np.divide(found, truths), 0, -1)):
            by_state = zip(
                ["up to date", "30 days late", "60 days late"], map(mean_and_range, ratios)
            )
            yield {"`macro_lags`": lag, "scenario": name, **dict(by_state)}


def simulated():
    labels = pd.DataFrame({"status": ["up to date", "one behind", "two behind"]})
    cases = {
        "Days late": (arrears(), [0, 1, 2]),
        "Arrears as a category": (arrears()._replace(states=labels), [0, 1, 2]),
        "Days late and a fixed grade": (graded_arrears(), [0, 1, 3, 4]),
        "A score that reverts": (reverting_score(), [40, 60, 80, 100, 110]),
    }
    results = pd.concat(
        part
        for number, (name, case) in enumerate(cases.items())
        for book in range(BOOKS)
        for part in against_the_truth(name, *case, seed=[number, book])
    )
    for (name, today), own in results.groupby(["features", "today"], sort=False):
        row = {"features": name, "today": today}
        for months, at in own.groupby("months"):
            row[f"{months} months"] = mean_and_range(at["ratio"])
        row["held fixed, 36 months"] = f"{at['fixed'].mean():.2f}"
        yield row | {"intervals that held": f"{own['held'].sum()} of {len(own)}"}


def real():
    rows = card_histories(pd.read_csv(REFERENCE / "taiwan_cards.csv.gz"))
    held_out = rows["loan"] % 3 == 0
    fit = fitted(rows[~held_out], ["months_late", "use", "limit"])
    book = rows[held_out].query("age == 0").set_index("loan").drop(columns="default")
    table = pd.DataFrame(
        {
            "holders": 1,
            "defaults": rows.groupby("loan")["default"].max()[book.index],
            "forecast": pdm.risk.term_structure(fit, 5, rows=book)["cumulative_mean"].unstack()[5],
            "held fixed": held_fixed(fit, book, 5),
        }
    )
    groups = {"Up to date": book["months_late"] == 0, "Behind": book["months_late"] > 0}
    totals = {name: table[chosen].sum() for name, chosen in groups.items()} | {"All": table.sum()}
    return pd.DataFrame(totals).T.round().astype(int).rename_axis("today").reset_index()


def main():
    if REFERENCE.exists():
        write("arrears_cards", real())
    write("arrears", pd.DataFrame(simulated()))
    write("arrears_scenarios", pd.DataFrame(scenarios()))
