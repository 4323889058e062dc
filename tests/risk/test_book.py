"""A book accounts for every row, and all kinds of paths answer alike."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pd_models as pdm
from pd_models.core.book import Book
from pd_models.core.open_loans import open_loans
from pd_models.core.paths import PlainPaths, Scenario
from pd_models.core.views import Forecast
from pd_models.data.panel import PanelColumns
from pd_models.data.periods import Frequency
from pd_models.results.fit import fitted
from tests.fits import saved_fit
from tests.released_pickles import unpickled

YEAR = Frequency.YEAR
NAMES = PanelColumns("loan", "age", "period", "default", None, "prepaid", YEAR, YEAR)
LOANS = st.lists(st.tuples(st.integers(1, 4), st.sampled_from(["default", "prepaid", "open"])))


@given(LOANS, st.randoms())
def test_every_row_of_a_history_is_in_the_book_or_has_its_reason(loans, random):
    loans = [(4, "open"), *loans]
    rows = [
        {"loan": loan, "age": age, "period": 2020 + age}
        | {flag: int(fate == flag and age == life - 1) for flag in ("default", "prepaid")}
        for loan, (life, fate) in enumerate(loans)
        for age in range(life)
    ]
    random.shuffle(rows)
    book = open_loans(NAMES, Book(pd.DataFrame(rows)))
    fates = [fate for _, fate in loans]
    expected = {
        "an earlier row of its loan": len(rows) - len(loans),
        "defaulted": fates.count("default"),
        "prepaid": fates.count("prepaid"),
        "not in the last period": sum(fate == "open" and life < 4 for life, fate in loans),
    }
    assert book.reasons() == {reason: count for reason, count in expected.items() if count}
    assert sorted(book.index) == [i for i, loan in enumerate(loans) if loan == (4, "open")]
    assert len(book) + sum(book.reasons().values()) == len(rows)


def test_results_count_the_rows_that_they_leave_out():
    fit = saved_fit("lifetime_logit")
    loss = pdm.risk.expected_credit_loss(fit, 1.0, 0.5, stage=1)
    for table in (loss, pdm.risk.term_structure(fit, 1)):
        assert len(table) + sum(table.attrs["left_out"].values()) == len(fit.data)
        assert table.attrs["left_out"]["defaulted"] == fit.data["default"].sum()


def paths_of(kind):
    if kind == "plain":
        pds = np.array([[0.1, 0.2, 0.3], [0.0, 0.5, 1.0]])
        book = Book.of_plain_values(None, pds)
        return PlainPaths(book=book, frequency=YEAR, horizon=3, pds=pds)
    fit = fitted(saved_fit(kind))
    return fit.view(Forecast).paths(fit.book(), Scenario(3, np.random.default_rng(0)))


@pytest.mark.parametrize("kind", ["plain", "rating_vasicek", "migration", "lifetime_logit"])
def test_hazards_marginals_and_losses_agree_for_every_kind_of_paths(kind):
    paths = paths_of(kind)
    batches = list(paths.batches(paths.cells_for_expected))
    assert sorted(np.concatenate(batches)) == list(range(len(paths.book)))
    for rows in batches:
        hazards = paths.hazards(rows)
        marginals = paths.marginals(rows, hazards)
        np.testing.assert_allclose(marginals[:, 0], hazards[:, 0])
        np.testing.assert_allclose(marginals.cumsum(axis=1), paths.measures(rows)["cumulative_"])
        stakes = np.random.default_rng(0).random((len(rows), 2, 3))
        np.testing.assert_allclose(paths.expected(rows, stakes), stakes @ marginals)


def test_the_former_keywords_of_expected_loss_give_the_same_result():
    pds = {"base": 0.01, "bad": 0.05}
    chances = {"base": 0.75, "bad": 0.25}
    loss = pdm.risk.expected_credit_loss(
        pds, 100, 0.5, discount_rate=0.1, remaining_periods=2, scenario_weights=chances
    )
    by_hand = sum(chances[name] * 50 * (p / 1.1 + (1 - p) * p / 1.21) for name, p in pds.items())
    assert loss["mean"].item() == pytest.approx(by_hand)
    former = pdm.risk.expected_credit_loss(pds, 100, 0.5, 0.1, maturity=2, weights=chances)
    assert former.equals(loss)


def test_a_doubt_about_the_rows_is_raised_once_however_often_they_are_read():
    fit = saved_fit("lifetime_logit")
    rows = fitted(fit).book().rows.head(3).assign(product="boat")
    scenarios = {"macro": {"a": None, "b": None}, "scenario_weights": {"a": 0.5, "b": 0.5}}
    for call in [
        lambda: pdm.risk.expected_credit_loss(fit, 1.0, 0.5, stage=1, rows=rows, **scenarios),
        lambda: pdm.risk.term_structure(fit, 1, rows=rows),
        lambda: pdm.calibrate(fit, 0.01, rows=rows),
    ]:
        with pytest.warns(pdm.DataWarning) as raised:
            call()
        assert sum("boat" in str(warning.message) for warning in raised) == 1


def test_a_term_structure_keeps_the_labels_and_the_order_of_plain_pds():
    labels = [("south", 2), ("north", 1)]
    pds = pd.Series([0.1, 0.2], pd.MultiIndex.from_tuples(labels, names=["branch", "loan"]))
    table = pdm.risk.term_structure(pds, 2, rho=0)["cumulative_mean"].unstack()
    assert table.index.tolist() == labels
    assert table.index.names == ["branch", "loan"]
    np.testing.assert_allclose(table, [[0.1, 0.19], [0.2, 0.36]])


def test_one_months_pds_in_a_term_structure_are_not_taken_for_a_years():
    with warnings.catch_warnings(action="ignore", category=pdm.ConvergenceWarning):
        table = pdm.risk.term_structure(unpickled("lifetime_monthly"), 12)
    at_one_year = table.iloc[11::12]
    for call in [
        lambda: pdm.risk.capital(at_one_year, 100),
        lambda: pdm.risk.capital("mean", 100, rows=at_one_year),
        lambda: pdm.risk.term_structure(at_one_year, 2),
    ]:
        with pytest.raises(pdm.InputError, match=r"for one month.*'cumulative_mean'"):
            call()
    assert not pdm.risk.capital("cumulative_mean", 100, rows=at_one_year).empty
    cumulative = at_one_year["cumulative_mean"]
    assert pdm.risk.capital(cumulative, 100).equals(pdm.risk.capital(cumulative.to_numpy(), 100))
