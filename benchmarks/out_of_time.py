"""`lifetime_logit` on the SBA book, fitted up to each year and tested on the years after it."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import preliz as pz

import pd_models as pdm
from benchmarks.common import REFERENCE, ROOT, write
from benchmarks.lifetime import FIRMS

PAGE = ROOT / "docs" / "out-of-time.md"
START = 2000
LAST_WHOLE_YEAR = 2013  # the records stop on 1 February 2014
HORIZONS = [3, 5]
UNEMPLOYMENT = pdm.datasets.us_macro()[["year", "unemployment"]]
OPTIONS = {"plain": {}, "with vintages": {"vintage": "vintage", "tau_prior": pz.Beta(4, 2)}}


def yearly_histories():
    loans = pd.read_csv(REFERENCE / "sba_504_loans.csv.gz")
    loans = loans.astype(dict.fromkeys(["business_type", "subprogram"], "category"))
    loans = loans[["approval_date", "end_date", "default", *FIRMS]]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The records stop", pdm.DataWarning)
        table = pdm.loan_periods(
            loans, frequency="year", origination="approval_date", exit_date="end_date"
        )
    table["vintage"] = table["period"] - table["age"]
    return table[table["period"] <= LAST_WHOLE_YEAR].drop(columns="approval_date")


def sampled(rows, options):
    """With longer chains, if the first ones do not converge."""
    model = pdm.lifetime_logit(rows, FIRMS, macro=UNEMPLOYMENT, **options)
    for draws in (1000, 3000, 9000):
        fit = pdm.fit(model, draws=draws, chains=2, random_seed=1, progressbar=False)
        if fit.converged:
            break
    return fit


def method(options):
    """It keeps its fits, which serve both back-tests."""
    fits = {}

    def fit_to(rows):
        year = rows["period"].max()
        if year not in fits:
            fits[year] = sampled(rows, options)
        return fits[year]

    return fit_to


def backtest(methods, table, macro):
    with ThreadPoolExecutor(1) as pool:
        result = pdm.rolling_backtest(
            methods, table, START, horizon=HORIZONS, macro=macro, executor=pool, random_seed=1
        )
    return result.forecasts.reset_index("method")


def summary(forecasts):
    for (horizon, name), rows in forecasts.groupby(["horizon", "method"]):
        yield {
            "years ahead": horizon,
            "model": name,
            "intervals that held": f"{rows['covered'].sum()} of {len(rows)}",
            "width": f"{(rows['defaults_upper'] / rows['defaults_lower']).median():.1f}",
            "log score": f"{rows['log_score'].mean():.2f}",
            "unconverged": int((~rows["converged"]).sum()),
        }


def by_year(forecasts):
    def cell(row):
        text = f"{row.defaults_mean:,.0f} ({row.defaults_lower:,} to {row.defaults_upper:,})"
        return text if row.covered else f"**{text}**"

    for (horizon, year), rows in forecasts.groupby(["horizon", "year"]):
        yield {
            "years ahead": horizon,
            "fitted to": year - 1,
            "defaults": f"{rows['defaults'].iloc[0]:,}",
        } | {row.method: cell(row) for row in rows.itertuples()}


def main():
    table = yearly_histories()
    methods = {name: method(options) for name, options in OPTIONS.items()}
    foreseen = backtest(methods, table, UNEMPLOYMENT)
    unforeseen = backtest(methods, table, None)
    write("foreseen", pd.DataFrame(summary(foreseen)), page=PAGE)
    write("unforeseen", pd.DataFrame(summary(unforeseen)), page=PAGE)
    write("by_year", pd.DataFrame(by_year(foreseen)), page=PAGE)
