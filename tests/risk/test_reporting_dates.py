"""A book has a date: forecasts and scenarios start from it, and every row is accounted for."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pd_models as pdm
from pd_models import risk
from pd_models.results.fit import fitted
from tests import fits
from tests.edited_fits import with_draws
from tests.fits import saved_fit
from tests.invariants import tables
from tests.invariants.cases import data_warnings
from tests.released_pickles import unpickled
from tests.support import Z

pytestmark = pytest.mark.filterwarnings("ignore::pd_models.ConvergenceWarning")


def loss(pds, exposure=1, **options):
    return risk.expected_credit_loss(pds, exposure, 1, progressbar=False, **options)


def driven():
    """It ends in 2025, and the drivers alone settle each year's PD."""
    values = {"pd": 0.02, "rho": 0.15, "macro_beta": -1, "macro_share": 1}
    return with_draws(unpickled("vasicek_macro"), values)


def path(first, year):
    """The adverse scenario, as if it began in another year."""
    table = pdm.datasets.us_scenarios("severely adverse")
    return table.assign(year=table["year"] - first + year)


@pytest.mark.parametrize("year", [2022, 2026, 2029])
def test_a_scenario_starts_from_the_reporting_date(year):
    expected = driven().forecast(3, macro=path(2026, 2026))
    options = {"macro": path(2026, year), "as_of": f"{year - 1}-12-31"}
    found = risk.term_structure(driven(), 3, **options)
    assert found.index.tolist() == [year, year + 1, year + 2]
    np.testing.assert_allclose(found["mean"], expected["mean"], rtol=1e-6)
    total = loss(driven(), maturity=3, **options)["mean"].item()
    assert total == pytest.approx(expected["cumulative_mean"].iloc[-1])


@pytest.mark.parametrize(
    "dated",
    [
        {"rows": pd.DataFrame({"year": [2029]})},
        {"rows": pd.DataFrame({"reporting_date": ["29/12/2028"]})},
        {"rows": pd.DataFrame({"day": [pd.Timestamp("2028-12-31")]}), "as_of": "day"},
        {"as_of": 2028},
        {"as_of": "2029-01-01"},
    ],
)
def test_the_ways_to_date_a_book_agree(dated):
    expected = driven().forecast(macro=path(2026, 2026))["mean"].item()
    found = loss(driven(), stage=1, macro=path(2026, 2029), **dated)
    assert found["mean"].item() == pytest.approx(expected)


def test_twelve_months_from_march_take_three_quarters_of_one_year_and_one_of_the_next():
    first, second = driven().forecast(2, macro=path(2026, 2026))["mean"]
    found = loss(driven(), stage=1, macro=path(2026, 2026), as_of="2026-03-31")
    expected = 1 - (1 - first) ** 0.75 * (1 - second) ** 0.25
    assert found["mean"].item() == pytest.approx(expected)
    table = pd.DataFrame({2026: [first], 2027: [second]})
    assert loss(table, stage=1, as_of="2026-03-31")["mean"].item() == pytest.approx(expected)


def test_the_factor_fades_over_the_years_between_the_fit_and_the_book():
    fit = with_draws(saved_fit("vasicek_ar1"), {"pd": 0.02, "rho": 0.2, "tau": 0.7, "factor": -2})
    found = risk.term_structure(fit, 1, as_of="2028-12-31").iloc[0]
    carried = 0.7**4
    expected = stats.norm.cdf(
        (stats.norm.ppf(0.02) + 2 * carried * 0.2**0.5) / (1 - 0.2 * carried**2) ** 0.5
    )
    assert abs(found["mean"] - expected) < Z * found["sd"] / 200 < 0.05 * expected


@pytest.mark.parametrize("name", ["migration", "lifetime_logit"])
def test_scenarios_differ_from_the_first_period_of_a_later_book(name):
    paths = pdm.datasets.us_scenarios().assign(year=lambda table: table["year"] + 3)
    options = {"rows": tables.book(), "stage": 1, "macro": paths, "weights": tables.CHANCES}
    totals = loss(saved_fit(name), as_of="2028-12-31", **options).totals.iloc[0]
    assert abs(np.log(totals["severely adverse"] / totals["baseline"])) > 0.01
    with pytest.raises(pdm.InputError, match=r"lacks 2026.*as_of="):
        loss(saved_fit(name), **options)


def test_scenarios_that_differ_only_later_ask_for_the_date():
    known = path(2026, 2026).head(1)
    paths = {"calm": pd.concat([known, known.assign(year=2027)]), "bad": path(2026, 2026)}
    with pytest.warns(pdm.DataWarning, match="starts in 2026, in which the scenarios do not"):
        loss(driven(), stage=1, macro=paths, weights={"calm": 0.5, "bad": 0.5})


def test_a_snapshots_loans_age_by_one_period():
    fit = saved_fit("lifetime_logit")
    snapshot = tables.book().assign(period=2025)
    older = tables.book().assign(age=snapshot["age"] + 1)
    found = loss(fit, rows=snapshot, maturity=3, as_of="2025-12-31")
    np.testing.assert_allclose(found, loss(fit, rows=older, maturity=3))


# Every row is accounted for
def histories():
    rows = tables.histories()
    return rows.assign(
        balance=rows["score"], stage=1 + 2 * rows["default"] * (rows["period"] == 2025)
    )


def test_a_history_is_cut_at_the_reporting_date():
    fit = saved_fit("lifetime_logit")
    rows = histories()
    options = {"exposure": "balance", "stage": "stage", "as_of": "2023-12-31"}
    found = loss(fit, rows=rows, **options)
    assert found.equals(loss(fit, rows=rows.query("period <= 2023"), **options))
    assert found.attrs["left_out"]["after the reporting date"] == (rows["period"] > 2023).sum()
    whole = found.reconciliation.loc["all rows"]
    assert whole.tolist() == pytest.approx([len(rows), rows["balance"].sum()])
    still_open = rows.query("period == 2023 and default + prepaid == 0")
    totals = found.totals.loc["total"]
    assert totals["loans"] == len(still_open)
    assert totals["exposure"] == pytest.approx(still_open["balance"].sum())
    assert totals["coverage"] == pytest.approx(found["mean"].sum() / still_open["balance"].sum())


def test_loans_that_are_in_default_at_the_date_are_provided_for():
    fit = saved_fit("lifetime_logit")
    defaulted = histories().query("stage == 3").set_index("loan")
    found = loss(fit, "balance", rows=histories(), stage="stage")
    assert len(defaulted)
    np.testing.assert_allclose(found["mean"][defaulted.index], defaulted["balance"])
    by_loan = loss(fit, "balance", rows=histories().drop(columns="stage"), stage=found["stage"])
    assert by_loan.equals(found)


def test_one_stray_row_moves_no_date():
    fit = saved_fit("lifetime_logit")
    rows = tables.histories()
    last = rows.query("period == 2025 and default + prepaid == 0").head(1)
    stray = pd.concat([rows, last.assign(period=2026, age=last["age"] + 1)], ignore_index=True)
    with pytest.warns(pdm.DataWarning, match="taken at the end of 2025"):
        assert loss(fit, rows=stray, stage=1).equals(loss(fit, rows=rows, stage=1))


def test_loans_that_lack_their_last_row_are_named():
    rows = fits.histories().query("period < '2025-12' or product != 'car'")
    with pytest.warns(pdm.DataWarning, match="open in 2025-11 have no later row"):
        fitted(unpickled("lifetime_monthly")).book(rows)


def test_sound_histories_raise_no_doubt_wherever_they_end():
    fit = fitted(unpickled("lifetime_monthly"))
    rows = fits.histories()
    with data_warnings() as said:
        for end in rows["period"].cat.categories[12::6]:
            fit.book(rows[rows["period"] <= end])
    assert not said


def test_a_file_of_several_dates_and_its_total_are_reconciled():
    rows = pd.DataFrame(
        {
            "loan": ["a", "b", "a", "Total"],
            "reporting_date": ["2025-09-30", "2025-09-30", "2025-12-31", None],
            "ead": [100, 200, 90, 390],
        }
    )
    with pytest.warns(pdm.DataWarning, match="totals of other rows"):
        found = loss(0.01, "ead", rows=rows, stage=1, as_of="2025Q3")
    assert found.reconciliation["exposure"].to_dict() == {
        "provided for": 300,
        "a total of other rows": 390,
        "of another reporting date": 90,
        "all rows": 780,
    }
    with pytest.raises(pdm.InputError, match="choose it with as_of="):
        loss(0.01, "ead", rows=rows.head(3), stage=1)
    with pytest.warns(pdm.DataWarning, match="repeats 'a'"):
        loss(0.01, "ead", rows=rows.head(3).drop(columns="reporting_date"), stage=1)


@pytest.mark.parametrize("pds", ["pd", "migration", "lifetime_logit"])
def test_a_defaulted_loan_needs_only_its_balance(pds):
    pds = pds if pds == "pd" else saved_fit(pds)
    sound = tables.book().assign(stage="Stage 2", pd=0.02, rate=0.05)
    rows = pd.concat([pd.DataFrame({"stage": "Stage 3", "balance": 70.0}, ["bad"]), sound])
    options = {"exposure": "balance", "stage": "stage", "maturity": "left", "rate": "rate"}
    found = loss(pds, rows=rows, **options)
    np.testing.assert_allclose(found.iloc[1:], loss(pds, rows=sound, **options))
    assert found.loc["bad", "mean"] == 70
    assert found.totals.loc["total", "mean"] == pytest.approx(found["mean"].sum())
    assert loss(pds, rows=rows.head(1), **options).totals.loc["total", "upper"] == 70


def test_a_loan_that_is_rated_as_defaulted_is_in_stage_3():
    rows = pd.DataFrame({"rating": ["B", "D"]})
    with pytest.warns(pdm.DataWarning, match="Put in stage 3.*row 1"):
        found = loss(saved_fit("migration"), rows=rows, maturity=2)
    assert found["stage"].tolist() == [2, 3]


@pytest.mark.parametrize(
    ("names", "amounts"),
    [
        (["a", "b", "Car total", "c", "d", "Subtotal", "Grand total"], [1, 2, 3, 4, 5, 9, 12]),
        (["Total", "Sum, cars", "a", "b", "Sum, homes", "c", "d"], [12, 3, 1, 2, 9, 4, 5]),
        (["a", "b", "c", "d", None], [1, 2, 4, 5, 12]),
    ],
)
def test_totals_are_left_out_wherever_they_stand(names, amounts):
    rows = pd.DataFrame({"loan": names, "ead": amounts})
    with pytest.warns(pdm.DataWarning, match="totals of other rows"):
        found = loss(0.01, "ead", rows=rows, stage=1)
    assert found["exposure"].tolist() == [1, 2, 4, 5]


def test_a_borrower_named_total_is_a_loan():
    rows = pd.DataFrame({"borrower": ["Acme", "Total Oil", "Zenith"], "ead": [7, 7, 5], "left": 3})
    assert len(loss(0.01, "ead", rows=rows, stage=1)) == 3


@pytest.mark.parametrize("name", ["Reporting Date", "snapshot_date", "AsOfDate"])
def test_the_column_of_the_reporting_date_is_found(name):
    rows = pd.DataFrame({"loan": ["a", "b"], name: ["2025-12-31", "2025-09-30"]})
    assert loss(0.01, rows=rows.head(1), stage=1).attrs["as_of"] == "2025-12-31"
    with pytest.warns(pdm.DataWarning, match="Every row is taken as a loan of 2025-12-31"):
        assert len(loss(0.01, rows=rows, stage=1)) == 2


def test_yearly_scenarios_serve_a_date_within_a_fitted_year_without_a_doubt():
    fit = unpickled("lifetime_monthly")
    paths = {"scenario": ["a", "a", "b", "b"], "year": [2025, 2026] * 2, "weight": 0.5}
    paths = pd.DataFrame(paths).assign(unemployment_change=[0, 0, 2, 2])
    options = {"rows": tables.book(), "stage": 1, "as_of": "2025-06-30"}
    with data_warnings() as said:
        found = loss(fit, macro=paths, **options)
        indexed = loss(fit, macro=paths.set_index(["scenario", "year"]), **options)
    assert not [message for message in said if "fitted periods" in message]
    assert found.equals(indexed)
    assert (found["a"] != found["b"]).all()
