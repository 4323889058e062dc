"""Conservation where a result's rows are not the table's: books, histories and moves."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import pd_models as pdm
from tests.fits import saved_fit
from tests.invariants import tables
from tests.invariants.call import in_this_process, report_of
from tests.invariants.cases import data_warnings, for_all, parameters
from tests.invariants.models import fit_to, observed


def some_loans(table, seed, column):
    """About two thirds of the loans or obligors, each with all its rows."""
    names = table[column].unique()
    return table[table[column].isin(names[np.random.default_rng(seed).random(len(names)) < 0.7])]


def mentions(count, *texts):
    return any(re.search(rf"(?<![\d.,])({count}|{count:,})(?![.,]?\d)", text) for text in texts)


def credit_loss(fit, rows, **options):
    options = {"maturity": 2, "progressbar": False} | options
    return pdm.risk.expected_credit_loss(fit, 100, 0.4, rows=rows, **options)


def periods_of_loans(seed):
    loans = some_loans(tables.loans(), seed, "loan")
    periods = pdm.loan_periods(loans)
    assert len(periods) == (loans["exit_age"] - loans["entry_age"]).sum()
    assert periods[["default", "prepaid"]].sum().equals(loans[["default", "prepaid"]].sum())


def loans_at_each_horizon(seed):
    rows = some_loans(tables.histories(), seed, "loan")
    scores = pdm.horizon_scores(saved_fit("lifetime_logit"), [1, 3], rows)
    assert (scores["loans"] + scores["censored"] == rows["loan"].nunique()).all()


def cohorts_that_are_forecast(seed):
    start = 2020 + seed % 5
    rows = tables.rated_cohorts()
    result = in_this_process(
        pdm.rolling_backtest, {"flat": lambda _: 0.05}, rows, start, by="rating"
    )
    assert result.forecasts["obligors"].sum() == rows.loc[rows["year"] >= start, "obligors"].sum()


# Rating histories
def records_with_strays(seed):
    """Each record but an obligor's first ends a year of its own."""
    records = some_loans(tables.rating_records(), seed, "obligor")
    strays = records.sample(5, random_state=seed)
    with data_warnings():
        moves = pdm.count_transitions(pd.concat([records, strays]))
    assert moves["obligors"].sum() == len(records) - records["obligor"].nunique()
    assert moves.attrs["records"]["duplicates"] == len(strays)


def cured_obligors(seed):
    records = some_loans(tables.rating_records(), seed, "obligor")
    defaulted = records.query("rating == 'D' and date < '2022'")
    cured = [defaulted.assign(date=day, rating="B") for day in ("2022-12-31", "2023-12-31")]
    records = pd.concat([records, *cured])
    with data_warnings():
        moves = pdm.count_transitions(records)
    at_the_start = records.query("date == '2022-12-31' and rating != 'D'")
    assert moves.query("year == 2023")["obligors"].sum() == len(at_the_start)


def obligors_that_vanish(seed):
    records = some_loans(tables.rating_records(), seed, "obligor")
    records = records.query("obligor % 2 == 0 or date < '2021'")
    with data_warnings() as said:
        moves = pdm.count_transitions(records)
    survivors = moves.query("year == 2023 and to not in ['D', 'NR']")["obligors"].sum()
    assert said or survivors == len(records.query("date == '2023-12-31' and rating != 'D'"))


def an_open_ended_date(seed):
    records = some_loans(tables.rating_records(), seed, "obligor")
    stray = records.query("date == '2023-12-31' and rating != 'D'").head(1)
    with data_warnings():
        try:
            moves = pdm.count_transitions(pd.concat([records, stray.assign(date="9999-12-31")]))
        except pdm.InputError:
            return
    assert moves["obligors"].sum() == len(records) - records["obligor"].nunique()


def moves_in_the_model(seed):
    moves = tables.moves()
    moves = moves.assign(
        obligors=moves["obligors"] + np.random.default_rng(seed).integers(3, size=len(moves))
    )
    model = pdm.migration(moves, withdrawals="stay")
    assert observed(model).sum() == moves["obligors"].sum()


def withdrawn_ratings(_):
    with data_warnings() as said:
        fit = fit_to("migration", tables.moves())
    withdrawn = tables.moves().query("to == 'NR'")["obligors"].sum()
    assert mentions(withdrawn, *said, repr(fit.model), *report_of(fit))


# Books
def totals_of_a_book(seed):
    book = some_loans(tables.book(), seed, "balance")
    loss = credit_loss(saved_fit("rating_vasicek"), book, by="product")
    by_product = loss["mean"].groupby(book["product"]).sum()
    np.testing.assert_allclose(loss.totals["mean"][by_product.index], by_product)
    np.testing.assert_allclose(loss.totals["mean"]["total"], by_product.sum())


def loans_and_exposure_in_the_totals(seed):
    book = some_loans(tables.book(), seed, "balance")
    total = credit_loss(saved_fit("rating_vasicek"), book).totals.loc["total"]
    assert {len(book), 100 * len(book)} <= set(total)


def open_loans(rows):
    last = rows.groupby("loan").tail(1)
    return last.query("period == 2025 and default + prepaid == 0")


def assert_provided_for_or_counted(history, loans):
    """The ``loans`` are in the result, or else a warning or a note has their number."""
    with data_warnings() as said:
        loss = credit_loss(saved_fit("lifetime_logit"), history, stage="stage")
    missing = len(set(loans["loan"]) - set(loss.index))
    assert not missing or mentions(missing, *said, str(loss.attrs), str(loss.totals.attrs))


def history(seed):
    rows = some_loans(tables.histories(), seed, "loan")
    return rows.assign(stage=1 + 2 * rows["default"])


def open_loans_of_a_history(seed):
    assert_provided_for_or_counted(history(seed), open_loans(history(seed)))


def one_row_of_a_later_period(seed):
    loans = open_loans(history(seed))
    stray = loans.head(1).assign(period=2026, age=loans["age"] + 1)
    with suppress(pdm.InputError):  # a refusal loses no loan
        assert_provided_for_or_counted(pd.concat([history(seed), stray], ignore_index=True), loans)


def defaulted_loans_of_a_history(seed):
    rows = history(seed)
    with suppress(pdm.InputError):
        assert_provided_for_or_counted(rows, rows.query("period == 2025 and default == 1"))


def a_defaulted_loan(**changes):
    def check(seed):
        book = tables.book().assign(stage=1).copy()
        name = book.index[seed % len(book)]
        for column, value in ({"stage": 3} | changes).items():
            book.loc[name, column] = value
        loss = credit_loss(saved_fit("migration"), book, stage="stage", maturity="left")
        assert loss.loc[name, "mean"] == pytest.approx(40)

    return check


def one_loan_under_scenarios(_):
    pds = {"good": 0.01, "bad": 0.03}
    options = {"stage": 1, "weights": {"good": 0.5, "bad": 0.5}}
    assert len(pdm.risk.expected_credit_loss(pds, 100, {"good": 0.2, "bad": 0.6}, **options)) == 1


CASES = {
    "loan_periods": periods_of_loans,
    "horizon_scores": loans_at_each_horizon,
    "rolling_backtest": cohorts_that_are_forecast,
    "count_transitions: repeated records": records_with_strays,
    "count_transitions: cured obligors": cured_obligors,
    "count_transitions: obligors that vanish": obligors_that_vanish,
    "count_transitions: an open-ended date": an_open_ended_date,
    "migration: moves": moves_in_the_model,
    "migration: withdrawn ratings": withdrawn_ratings,
    "risk.expected_credit_loss: totals": totals_of_a_book,
    "risk.expected_credit_loss: loans and exposure": loans_and_exposure_in_the_totals,
    "risk.expected_credit_loss: open loans": open_loans_of_a_history,
    "risk.expected_credit_loss: one later row": one_row_of_a_later_period,
    "risk.expected_credit_loss: defaulted loans": defaulted_loans_of_a_history,
    "risk.expected_credit_loss: stage 3": a_defaulted_loan(),
    "risk.expected_credit_loss: stage 3, rated D": a_defaulted_loan(rating="D"),
    "risk.expected_credit_loss: stage 3, past maturity": a_defaulted_loan(left=0),
    "risk.expected_credit_loss: an LGD by scenario": one_loan_under_scenarios,
}
SLOW = ["migration: moves", "migration: withdrawn ratings"]


@pytest.mark.parametrize("check", parameters(CASES, SLOW))
def test_the_result_reconciles_with_the_table(check):
    for_all(st.integers(0, 2**31), check, first=1, generated=1)
