"""The result and the back-tests, where a row counts the obligors of a grade or a period."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pd_models import plots
from pd_models.core.cycle import Cycle
from pd_models.core.transition_matrices import TransitionMatrices
from pd_models.core.views import Cohorts, Curve, LongRun
from pd_models.data import columns
from pd_models.kernels.vasicek import basel_correlation
from pd_models.report import backtest_tables, moves
from pd_models.report.blocks import Section
from pd_models.report.pd_summary import show_pds
from pd_models.report.subject import Subject, Tested
from pd_models.results.fit import Fit, fitted
from pd_models.results.summaries import COLUMNS
from pd_models.risk.long_run import LongRunPDs
from pd_models.validation.backtests import backtest, portfolio_backtest

_PERSISTENCE = (
    "Good years come in runs in this model, so the years observed may all have been better than "
    "the long run."
)


def result(section: Section, subject: Subject) -> None:
    fit = subject.fit
    prob = subject.prob
    inside = subject.inside
    long_run = LongRunPDs.of(fit)
    draws = pd.DataFrame(long_run.pds(slice(None)), long_run.book.index)
    cycle = inside.find(Cycle)
    why_skewed = _PERSISTENCE if cycle and cycle.factor.tau.any() else ""
    show_pds(section, draws, "long-run PD" if inside.find(LongRun) else "PD", prob, why_skewed)
    if cohorts := inside.find(Cohorts):
        _coming_periods(section, fit, cohorts, prob)


def _coming_periods(section: Section, fit: Fit, cohorts: Cohorts, prob: float) -> None:
    period = fitted(fit).spec.rows.frequency.value
    if cohorts.dated:
        section.text(f"The PDs of the coming {period}s, given the state of the cycle in the last:")
        forecast = fit.forecast(1 if cohorts.grades else 3, prob=prob)
        section.table(forecast[COLUMNS], f"grade, {period}" if cohorts.grades else period, COLUMNS)
        section.text(forecast.attrs["note"])
    if cohorts.migrates:
        section.text(f"The mean chance of default within so many {period}s, with migration:")
        means = fit.forecast(10)["cumulative_mean"].to_numpy().reshape(-1, 10)
        table = pd.DataFrame(means, cohorts.grades, range(1, 11))[[1, 2, 3, 5, 10]]
        section.table(table, "grade", table.columns)


def backtests(section: Section, subject: Subject, table: Tested) -> None:
    inside = subject.inside
    columns.check_table(table.rows)
    rows = table.rows if table.in_sample else inside.spec.rows.labelled(table.rows)
    backtest_tables.say_which_rows(section, replace(table, rows=rows))
    if table.in_sample:
        _figures(section, subject.fit, subject.prob)
    if table.level_was_moved:
        return
    moves.observed_against_expected(section, inside, rows)
    long_run = LongRunPDs.of(subject.fit, rows)
    pds = long_run.means()
    rho = basel_correlation(pds)
    if cycle := inside.find(Cycle):
        rho = cycle.rho[inside.spec.rows.grades(rows)].mean(axis=1)
    scored = inside.sample(rows).as_counted().assign(pd=pds, rho=rho)
    cohorts = inside.find(Cohorts)
    is_dated = cohorts and cohorts.dated and columns.has_column(rows, inside.spec.rows.year)
    periods = rows.index.get_level_values(0) if is_dated else np.full(len(rows), "portfolio")
    portfolio = portfolio_backtest(scored, periods)
    # A model of the cycle has already answered for the bad years that it was fitted to.
    bad_years_are_fitted = table.in_sample and cycle is not None
    backtest_tables.of_portfolio(section, portfolio, table.where, bad_years_are_fitted)
    if set(scored.index) - {"all", *portfolio.index}:  # else the groups are the portfolio
        tests = backtest(scored["defaults"], scored["pd"], scored["obligors"], rho=scored["rho"])
        backtest_tables.of_groups(section, tests, "group")


def _figures(section: Section, fit: Fit, prob: float) -> None:
    inside = fitted(fit)
    if inside.find(TransitionMatrices):
        section.plot("The transition matrix.", partial(plots.transition_matrix, fit))
    if (cohorts := inside.find(Cohorts)) and cohorts.dated:
        caption = "Default rates, fitted and forecast."
        draw = partial(plots.default_rates, fit, prob=prob)
        if cohorts.grades is None:
            section.plot(caption, draw, 3)
        else:
            section.plots(caption, {grade: partial(draw, rating=grade) for grade in cohorts.grades})
    if inside.find(Curve):
        section.plot(
            "The curve and observed rates, in sample.", partial(plots.pd_curves, fit, prob=prob)
        )
