"""Units travel with numbers: of PDs, of maturities, and of the columns of a table by period."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pd_models as pdm
from pd_models import risk
from tests.fits import saved_fit
from tests.invariants import tables
from tests.released_pickles import unpickled

pytestmark = pytest.mark.filterwarnings("ignore::pd_models.ConvergenceWarning")
TODAY = "2025-12-31"


def loss(pds, exposure=1, lgd=1, **options):
    return risk.expected_credit_loss(pds, exposure, lgd, progressbar=False, **options)["mean"]


def monthly():
    return unpickled("lifetime_monthly")


# PDs
@pytest.mark.parametrize(
    "pass_on",
    [
        lambda table: table,
        lambda table: table["mean"],
        lambda table: table["mean"].iloc[::-1],
        lambda table: pickle.loads(pickle.dumps(table)),
    ],
)
def test_monthly_predictions_stay_monthly(pass_on):
    table = monthly().predict(tables.book())
    found = loss(pass_on(table), rows=tables.book(), stage=1)
    np.testing.assert_allclose(found, 1 - (1 - table["mean"]) ** 12)
    with pytest.raises(pdm.InputError, match="for one month"):
        risk.risk_weight(pass_on(table))


@pytest.mark.parametrize(
    "copy",
    [
        lambda table: ("pd", tables.book().assign(pd=table["mean"])),
        lambda table: ("mean", tables.book().join(table)),
        lambda table: (table["mean"].to_numpy(), tables.book()),
        lambda table: ("pd_monthly", tables.book().assign(pd_monthly=table["mean"].round(9))),
    ],
)
def test_monthly_predictions_that_were_copied_are_recognised(copy):
    table = monthly().predict(tables.book())
    pds, rows = copy(table)
    with pytest.warns(pdm.DataWarning, match="taken as for one month"):
        found = loss(pds, rows=rows, stage=1)
    np.testing.assert_allclose(found, 1 - (1 - table["mean"]) ** 12, atol=1e-8)
    assert loss(pds, rows=rows, stage=1, frequency="month").equals(found)
    with pytest.raises(pdm.InputError, match="for one month"):
        risk.risk_weight(pds, rows=rows)


@pytest.mark.parametrize("column", ["plug_in", "lower", "upper"])
def test_every_column_of_a_monthly_prediction_stays_monthly(column):
    book = tables.book()
    table = monthly().predict(book, plug_in=True)
    yearly = 1 - (1 - table[column]) ** 12
    np.testing.assert_allclose(loss(table[[column]], rows=book, stage=1), yearly)
    with pytest.warns(pdm.DataWarning, match="taken as for one month"):
        found = loss("pd", rows=book.assign(pd=table[column]), stage=1)
    np.testing.assert_allclose(found, yearly)


def test_pds_that_are_recognised_as_monthly_are_not_also_called_yearly():
    monthly().predict(tables.book())
    with pytest.warns(pdm.DataWarning, match="taken as for one month") as raised:
        loss(monthly().predict_draws(tables.book()).mean(axis=1), stage=1)
    assert len(raised) == 1


@pytest.mark.parametrize("name", ["vasicek", "vasicek_ar1"])
def test_a_year_that_cannot_be_read_is_not_taken_for_none(name):
    fit = saved_fit(name)
    with pytest.warns(pdm.DataWarning, match="'year' is in the table's index"):
        fit.predict(pd.DataFrame({"year": [2009], "obligors": 100}).set_index("year"))
    with pytest.raises(pdm.InputError, match="the year 9, but the fitted years have four digits"):
        fit.predict(pd.DataFrame({"year": ["09"]}))


def test_a_maturity_is_refused_under_its_own_name():
    with pytest.raises(pdm.InputError, match="'maturity'"):
        risk.lifetime_pd(monthly(), tables.book(), 1201)


@pytest.mark.parametrize("name", ["pd_12m", "pd_12_month", "twelve_month"])
def test_a_twelve_month_pd_is_yearly(name):
    assert loss(name, rows=pd.DataFrame({name: [0.02]}), stage=1).item() == pytest.approx(0.02)


def test_a_monthly_pd_is_not_staged_beside_a_lifetime_one_in_silence():
    table = monthly().predict(tables.book())
    with pytest.warns(pdm.DataWarning, match="pds holds PDs for one month"):
        risk.stages(table, 0.05, ratio=2)
    assert (risk.stages(table, table, ratio=2)["stage"] == 1).all()


def test_a_maturity_that_stands_for_no_end_is_named():
    with pytest.raises(pdm.InputError, match=r"open-ended.*expected to stay open"):
        loss(0.02, maturity=["9999-12-31", "2027-12-31"], as_of=TODAY)
    with pytest.warns(pdm.DataWarning, match="over 50 years, as on 2099-12-31"):
        loss(0.02, maturity=["2099-12-31", "2027-12-31"], as_of=TODAY)


def test_monthly_draws_and_stressed_pds_are_refused_for_capital():
    table = monthly().predict(tables.book())
    for pds in (monthly().predict_draws(tables.book()), risk.stressed_pd(table, 0.1, rho=0.1)):
        with pytest.raises(pdm.InputError, match="for one month"):
            risk.risk_weight(pds)


def test_pds_that_the_user_has_made_yearly_are_not_taken_as_monthly():
    yearly = 1 - (1 - monthly().predict(tables.book())["mean"]) ** 12
    with pytest.warns(pdm.DataWarning, match="worked out from PDs for one month"):
        np.testing.assert_allclose(loss(yearly, stage=1), yearly)
    np.testing.assert_allclose(loss(yearly, stage=1, frequency="year"), yearly)


@pytest.mark.parametrize("name", ["lifetime_logit", "migration"])
@pytest.mark.parametrize(
    "pass_on", [lambda table: table, lambda table: table["cumulative_mean"].unstack()]
)
def test_a_term_structure_gives_its_fits_loss(name, pass_on):
    rows = tables.book().iloc[::-1]
    options = {"rows": rows, "maturity": "left", "rate": 0.05, "exposure": "balance"}
    table = risk.term_structure(saved_fit(name), 4, rows=rows)
    np.testing.assert_allclose(loss(pass_on(table), **options), loss(saved_fit(name), **options))


def test_the_term_structures_of_grades_and_of_a_portfolio_serve_their_loans():
    options = {"rows": tables.book(), "maturity": "left"}
    for fit in map(saved_fit, ["migration", "vasicek_ar1"]):
        np.testing.assert_allclose(loss(fit.forecast(4), **options), loss(fit, **options))
    hazards = fit.forecast(4)["mean"]
    assert loss(hazards).item() == pytest.approx(1 - np.prod(1 - hazards))


# Maturities
@given(st.floats(1e-4, 0.9), st.integers(1, 80), st.sampled_from([1, 2]), st.sampled_from([0, 0.1]))
def test_every_way_to_give_a_maturity_agrees_with_a_constant_hazard(yearly, months, stage, rate):
    years = min(months / 12, 1) if stage == 1 else months / 12
    ends = np.minimum(np.arange(1, np.ceil(years) + 1), years)
    expected = np.sum(-np.diff((1 - yearly) ** np.r_[0, ends]) / (1 + rate) ** ends)
    due = pd.Timestamp(TODAY) + pd.offsets.MonthEnd(months)
    for options in [
        {"maturity": months / 12},
        {"maturity": months, "maturity_unit": "month"},
        {"maturity": due, "as_of": TODAY},
        {"maturity": f"{due:%Y-%m}", "as_of": TODAY},
        {"maturity": [int(f"{due:%Y%m%d}")], "as_of": TODAY},
    ]:
        assert loss(yearly, stage=stage, rate=rate, **options).item() == pytest.approx(expected)


@pytest.mark.parametrize("name", ["lifetime_logit", "migration"])
@pytest.mark.parametrize("lgd_model", ["fixed", "frye_jacobs"])
def test_a_fits_last_period_counts_in_part(name, lgd_model):
    """A constant hazard puts a little over half of a period's defaults in its first half."""
    rows = tables.book().head(3)

    def until(lives):
        lives = [*lives, 3]  # one horizon, and so the same random numbers
        return loss(saved_fit(name), rows=rows, maturity=lives, lgd=0.5, lgd_model=lgd_model)[:2]

    shares = (until([2.5, 1.5]) - until([2, 1])) / (until([3, 2]) - until([2, 1]))
    assert shares.between(0.5, 0.56, inclusive="neither").all()


def test_a_columns_name_gives_its_unit_where_the_pds_period_is_known():
    rows = pd.DataFrame({"MonthsLeft": [18]})
    with pytest.warns(pdm.DataWarning, match="read as months"):
        found = loss(0.1, rows=rows, maturity="MonthsLeft", frequency="year")
    assert found.item() == pytest.approx(1 - 0.9**1.5)
    assert loss(0.1, rows=rows, maturity=rows["MonthsLeft"] / 12).equals(found)
    with pytest.warns(pdm.DataWarning, match="pass frequency='month'"):
        loss(0.1, rows=rows, maturity="MonthsLeft")


# Tables by period
@pytest.mark.parametrize(
    "labels",
    [
        [2026, 2027, 2028],
        ["ead_2026", "ead_2027", "ead_2028"],
        ["12M", "24M", "36M"],
        ["year 1", "year 2", "year 3"],
        pd.period_range("2026", periods=3, freq="Y"),
        ["2026-01-01", "2027-01-01", "2028-01-01"],
        pd.to_datetime(["2025-12-31", "2026-12-31", "2027-12-31"]),
    ],
)
def test_columns_are_matched_by_label(labels):
    exposure = pd.DataFrame([[300.0, 200, 100]], columns=labels).iloc[:, [2, 0, 1]]
    pds = pd.DataFrame({2028: [0.3], 2025: [0.9], 2027: [0.2], 2026: [0.1]})
    expected = 0.1 * 300 + 0.9 * 0.2 * 200 + 0.9 * 0.8 * 0.3 * 100
    assert loss(pds, exposure, as_of=TODAY).item() == pytest.approx(expected)


def test_a_yearly_table_serves_monthly_pds():
    pds = pd.DataFrame(0.01, [0], pd.period_range("2026-07", periods=12, freq="M"))
    expected = 0.2 * (1 - 0.99**6) + 0.5 * (0.99**6 - 0.99**12)
    found = loss(pds, lgd={2026: 0.2, 2027: 0.5}, as_of="2026-06-30")
    assert found.item() == pytest.approx(expected)


def test_exposure_and_lgd_by_scenario_and_by_period():
    rows = pd.DataFrame({"ead": [100, 10], "drawn": [150, 20], "stage": [2, 3]}, ["a", "b"])
    lgd = {"base": 0.3, "bad": pd.DataFrame({1: [0.5, 0.9], 2: [0.6, np.nan]}, rows.index)}
    found = risk.expected_credit_loss(
        {"base": 0.01, "bad": 0.1},
        {"bad": "drawn", "base": "ead"},
        lgd,
        stage="stage",
        rows=rows,
        maturity=2,
        weights={"base": 0.75, "bad": 0.25},
    )
    base = [100 * 0.3 * (1 - 0.99**2), 10 * 0.3]
    bad = [150 * (0.1 * 0.5 + 0.9 * 0.1 * 0.6), 20 * 0.9]
    np.testing.assert_allclose(found[["base", "bad"]].T, [base, bad])
    np.testing.assert_allclose(found["mean"], np.average([base, bad], 0, [0.75, 0.25]))


def test_a_fit_without_drivers_takes_an_lgd_by_scenario():
    fit = saved_fit("vasicek_ar1")
    options = {"lgd": pd.Series({"a": 0.2, "b": 0.6}), "weights": {"a": 0.5, "b": 0.5}}
    np.testing.assert_allclose(loss(fit, stage=1, **options), loss(fit, lgd=0.4, stage=1))


SCENARIOS = {"pds": {"a": 0.1, "b": 0.2}, "weights": {"a": 0.5, "b": 0.5}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maturity": "2030-12-31"}, "as_of="),
        ({"maturity": "2025-06-30", "as_of": TODAY}, "no life left"),
        ({"maturity": ["9999-12-31"], "as_of": TODAY}, "9999"),
        ({"maturity": [np.nan]}, "missing values"),
        ({"maturity_unit": "week"}, "maturity_unit must be"),
        ({"pds": pd.DataFrame({2026: [0.1], 2027: [0.1], 2029: [0.1]})}, "skip a period"),
        ({"pds": pd.DataFrame({2027: [0.1], 2028: [0.1]}), "as_of": TODAY}, "starts with 2027"),
        ({"pds": pd.DataFrame({2026: [0.1], 2027: [0.1], "total": [0.2]})}, "'total' is none"),
        ({"exposure": pd.DataFrame({"2026-01": [1], "2026-02": [1]})}, "PDs are for a year"),
        ({"lgd": pd.DataFrame({1: [0.5]})}, "more periods than lgd"),
        (SCENARIOS | {"lgd": {"a": 0.1, "c": 0.2}}, "the scenarios are 'a', 'b'"),
        (SCENARIOS | {"rate": {"a": 0.1, "b": 0.2}}, "cannot differ by scenario"),
        (SCENARIOS | {"lgd": {"a": 0.1, "b": 0.2}, "lgd_model": "frye_jacobs"}, "already moves"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(options, message):
    with pytest.raises(pdm.InputError, match=message):
        loss(**{"pds": 0.1, "maturity": 2} | options)


def by_period(values, labels):
    return pd.DataFrame([values], columns=labels)


@pytest.mark.parametrize(
    ("labels", "per_year"),
    [
        ([f"month_{n}" for n in range(1, 25)], 12),
        ([f"Q{n}" for n in range(1, 9)], 4),
        ([f"{3 * n}M" for n in range(1, 9)], 4),
        (["pd_6m", "pd_12m", "pd_18m"], 2),
        (["12M", "24M"], 1),
    ],
)
def test_the_unit_in_numbered_columns_is_heeded(labels, per_year):
    found = loss(by_period([0.01] * len(labels), labels), stage=1).item()
    assert found == pytest.approx(1 - 0.99**per_year)


def test_exposures_by_numbered_year_serve_monthly_pds():
    found = loss(0.01, by_period([1, 1], ["Year 1", "Year 2"]), frequency="month").item()
    assert found == pytest.approx(1 - 0.99**24)


def test_numbered_columns_that_skip_periods_are_named():
    with pytest.raises(pdm.InputError, match="skip periods"):
        loss(by_period([0.01] * 3, ["1Y", "3Y", "5Y"]))
    for labels in ([1, 3, 5], ["Y2", "Y3", "Y4"]):
        with pytest.warns(pdm.DataWarning, match="though they are labelled"):
            loss(by_period([0.01] * 3, labels))


def test_columns_that_say_cumulative_are_taken_so():
    labels = [f"cumulative_pd_{n}" for n in (1, 2, 3)]
    assert loss(by_period([0.01, 0.025, 0.045], labels)).item() == pytest.approx(0.045)
    with pytest.raises(pdm.InputError, match="cumulative PDs that fall"):
        loss(by_period([0.01, 0.025, 0.02], labels))


def test_a_rate_may_be_negative():
    found = loss(0.1, rate=-0.01, maturity=2, amortisation="annuity").item()
    second_balance = 0.99 - 0.99**2 / 1.99  # after interest and the first of two equal instalments
    assert found == pytest.approx(0.1 / 0.99 + 0.09 * second_balance / 0.99**2)


def test_the_tenth_column_follows_the_ninth():
    pds = by_period([0.0] * 9 + [0.5], [f"year {n}" for n in range(1, 11)]).sort_index(axis=1)
    assert loss(pds, maturity=9).item() == 0
