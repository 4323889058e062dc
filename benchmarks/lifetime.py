"""`lifetime_logit` on two real loan books, and the expected loss of a large simulated one."""

import time

import numpy as np
import pandas as pd

import pd_models as pdm
from benchmarks.common import REFERENCE, write
from benchmarks.memory import alone

CARS = [
    "amount",
    "term",
    "rate",
    "credit_score",
    "payment_to_income",
    "vehicle_value",
    "new_vehicle",
]
FIRMS = ["amount", "third_party_amount", "business_type", "subprogram", "same_state_lender"]
FIRMS += ["same_state_project", "repeat_borrower"]


def car_loans():
    loans = pd.read_csv(REFERENCE / "ally_auto_loans.csv.gz")
    return pdm.loan_periods(loans[["origination", "entry_age", "exit_age", "default", *CARS]]), CARS


def firm_loans():
    loans = pd.read_csv(REFERENCE / "sba_504_loans.csv.gz").query("months > 0")
    loans = loans.astype(dict.fromkeys(["business_type", "subprogram"], "category"))
    loans = loans[["approval_date", "months", "default", *FIRMS]]
    table = pdm.loan_periods(loans, exit_age="months", origination="approval_date")
    return table.drop(columns="approval_date"), FIRMS


def ours(train, features):
    fit = pdm.fit(pdm.lifetime_logit(train, features), random_seed=1, progressbar=False)
    return lambda rows: fit.predict(rows)["mean"].to_numpy(), fit.converged


def linear(train, features):
    """With amounts in logs, gaps filled, and categories of under 20 defaults pooled."""
    import statsmodels.api as sm

    numbers = train[["age", *features]].select_dtypes("number").median()
    dummies = [
        (name, level)
        for name in set(features) - set(numbers.index)
        for level, count in train.groupby(name)["default"].sum().nlargest(99).iloc[1:].items()
        if count >= 20
    ]

    def matrix(rows):
        filled = {name: rows[name].fillna(median) for name, median in numbers.items()}
        parts = [np.log1p(x) if "amount" in k or "value" in k else x for k, x in filled.items()]
        return np.column_stack([np.ones(len(rows)), *parts, *(rows[k] == v for k, v in dummies)])

    result = sm.Logit(train["default"].to_numpy(), matrix(train)).fit(disp=False)
    return lambda rows: result.predict(matrix(rows)), result.mle_retvals["converged"]


def lightgbm(train, features):
    """With the age and the period as features, and leaves and rounds chosen on loans set aside."""
    import lightgbm as lgb

    def matrix(rows):
        return rows[["age", *features]].assign(period=rows["period"].cat.codes)

    inner, check = (
        lgb.Dataset(matrix(rows), rows["default"], free_raw_data=False)
        for rows in pdm.validation.split_histories(train, test_size=0.25, random_seed=2)
    )
    usual = {"objective": "binary", "learning_rate": 0.1, "lambda_l2": 10, "verbose": -1}
    stop = [lgb.early_stopping(20, verbose=False)]
    tried = [
        lgb.train(usual | {"num_leaves": n}, inner, 1000, [check], callbacks=stop) for n in (4, 16)
    ]
    best = min(tried, key=lambda model: model.best_score["valid_0"]["binary_logloss"])
    options = usual | {"num_leaves": best.params["num_leaves"]}
    model = lgb.train(options, lgb.Dataset(matrix(train), train["default"]), best.best_iteration)
    return lambda rows: model.predict(matrix(rows)), ""


METHODS = {"`lifetime_logit`": ours, "statsmodels' logit": linear, "LightGBM": lightgbm}


def held_out(book, table, features):
    train, test = pdm.validation.split_histories(table, random_seed=1)
    for name, method in METHODS.items():
        predict, converged = method(train, features)
        pds = predict(test)
        yield {
            "book": book,
            "method": name,
            "log loss × 1,000": f"{1000 * pdm.validation.log_loss(test['default'], pds):.3f}",
            "Gini": pdm.validation.gini(test["default"], pds),
            "converged": converged,
        }


def whole_book(method):
    table, features = firm_loans()
    began = time.perf_counter()
    converged = bool(METHODS[method](table, features)[1])
    seconds = time.perf_counter() - began
    return {"job": f"{method}, {len(table):,} rows", "seconds": seconds, "converged": converged}


def provision(loans):
    table = pdm.loan_periods(pdm.datasets.simulate_loans(2000, random_seed=1))
    macro, features = pdm.datasets.us_macro()[["year", "unemployment_change"]], ["score", "ltv"]
    fit = pdm.fit(
        pdm.lifetime_logit(table, features, macro=macro), random_seed=1, progressbar=False
    )
    paths = {
        name: pd.DataFrame({"year": [2026], "unemployment_change": x})
        for name, x in {"up": -0.5, "flat": 0, "down": 3}.items()
    }
    book = table[["age", *features]].sample(loans, replace=True, random_state=1, ignore_index=True)
    weights = dict.fromkeys(paths, 1 / 3)
    options = {"remaining_periods": 120, "macro": paths, "scenario_weights": weights}
    began = time.perf_counter()
    pdm.risk.expected_credit_loss(fit, 1, 0.4, 0.05, rows=book, progressbar=False, **options)
    seconds = time.perf_counter() - began
    return {"job": f"The loss of {loans:,} loans", "seconds": seconds, "converged": fit.converged}


def main():
    books = {"Car loans": car_loans, "SBA": firm_loans}
    write(
        "lifetime", pd.DataFrame(row for k, read in books.items() for row in held_out(k, *read()))
    )
    jobs = [
        *((whole_book, name) for name in list(METHODS)[:2]),
        (provision, 10**4),
        (provision, 10**5),
    ]
    write("lifetime_size", pd.DataFrame(alone(*job) for job in jobs))
