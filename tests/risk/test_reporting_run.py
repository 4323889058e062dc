"""Lifetime PDs, stages, and the movement between two dates, in Python and on the command line."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pd_models as pdm
from pd_models import risk
from pd_models.cli import main
from tests.fits import saved_fit
from tests.invariants import tables

pytestmark = pytest.mark.filterwarnings("ignore::pd_models.ConvergenceWarning")
QUIET = {"progressbar": False}


@pytest.mark.parametrize("name", ["lifetime_logit", "migration"])
def test_a_lifetime_pd_is_the_term_structure_at_the_loans_own_maturity(name):
    rows = tables.book()
    found = risk.lifetime_pd(saved_fit(name), rows, "left", **QUIET)
    terms = risk.term_structure(saved_fit(name), 4, rows=rows).filter(like="cumulative")
    expected = terms.loc[list(zip(rows.index, 2025 + rows["left"]))]
    np.testing.assert_allclose(found.iloc[:, :4], expected)
    np.testing.assert_allclose(found["twelve_month"], terms["cumulative_mean"].xs(2026, level=1))


def test_defaulted_loans_pass_from_their_pds_to_their_stage_and_loss():
    rows = pd.DataFrame(
        {"rating": ["B", "D", None], "left": [2, np.nan, 0], "npl": ["no", "no", "yes"]}
    ).assign(then=[0.5, np.nan, np.nan])
    fit = saved_fit("migration")
    pds = risk.lifetime_pd(fit, rows, "left", defaulted="npl", **QUIET)
    staged = risk.stages(pds, "then", rows=rows, ratio=2)
    assert staged["stage"].tolist() == [1, 3, 3]
    loss = risk.expected_credit_loss(
        fit, 10, 0.5, stage=staged, rows=rows, maturity="left", **QUIET
    )
    np.testing.assert_allclose(loss["mean"], 5 * pds["twelve_month"])


def test_flags_give_their_names_as_reasons():
    rows = pd.DataFrame({"forborne": [1, 0, 1, 0], "watch": [0, 1, 0, 0], "unlikely": [0, 0, 1, 0]})
    flags = {"stage_2_flags": ["forborne", "watch"], "stage_3_flags": rows["unlikely"]}
    found = risk.stages([0.1, 0.1, np.nan, 0.1], 0.1, ratio=2, rows=rows, **flags)
    assert found.to_numpy().tolist() == [[2, "forborne"], [2, "watch"], [3, "unlikely"], [1, ""]]
    with pytest.raises(pdm.InputError, match="missing"):
        risk.stages([0.1, 0.1, np.nan, np.nan], 0.1, ratio=2, rows=rows, **flags)


@given(
    st.lists(st.sampled_from([0, 0, 0, 40, 100]), min_size=1, max_size=8), st.sampled_from([1, 3])
)
def test_a_loan_is_in_the_worst_stage_that_it_met_within_that_stages_probation(days, months):
    probation = {2: 6, 3: 3}
    met = np.digitize(days, [31, 90]) + 1
    past = {}
    for now, overdue in enumerate(days):
        table = risk.stages({"a": 0.1}, 0.1, overdue, ratio=2, probation_months=probation, **past)
        past = {"previous": table, "months_passed": months}
        held = [
            stage
            for then in range(now + 1)
            for stage in range(2, met[then] + 1)
            if (now - then) * months < probation[stage]
        ]
        assert table["stage"].item() == max(held, default=1)


def test_probation_starts_from_plain_stages_and_matches_loans_by_name():
    rows = pd.DataFrame({"loan_id": [9, 8, 7]})
    before = pd.Series({"7": 3, "8": 1, "6": 2})
    options = {"probation_months": 6, "previous": before, "months_passed": 3}
    assert risk.stages(0.1, 0.1, ratio=2, rows=rows, **options)["stage"].tolist() == [1, 1, 3]


def provision(loans, as_of=None):
    rows = pd.DataFrame(loans, columns=["loan", "stage", "ead"])
    options = {"rows": rows, "stage": "stage", "maturity": 2, "as_of": as_of}
    return risk.expected_credit_loss(0.1, "ead", 1, **options)


def test_the_movement_worked_by_hand():
    before = provision([("stays", 1, 100), ("worse", 1, 200), ("gone", 3, 50)], "2025-12-31")
    after = provision([("new", 1, 300), ("worse", 2, 100), ("stays", 1, 80)], "2026-12-31")
    movement = risk.provision_movement(before, after)
    expected = {
        "opening": [30, 0, 50, 80],
        "new loans": [30, 0, 0, 30],
        "closed loans": [0, 0, -50, -50],
        "transfers to stage 1": [0, 0, 0, 0],
        "transfers to stage 2": [-20, 20, 0, 0],
        "transfers to stage 3": [0, 0, 0, 0],
        "remeasurement of transfers": [0, -1, 0, -1],
        "other remeasurement": [-2, 0, 0, -2],
        "closing": [38, 19, 0, 57],
    }
    assert list(movement.index) == list(expected)
    np.testing.assert_allclose(movement, list(expected.values()), atol=1e-12)
    assert movement.exposure.loc["transfers to stage 2"].tolist() == [-200, 200, 0, 0]
    words = {"stays": "same stage", "worse": "stage 1 to 2", "gone": "closed", "new": "new"}
    assert movement.loans["movement"].to_dict() == words
    with pytest.raises(pdm.InputError, match="Swap them"):
        risk.provision_movement(after, before)


BOOKS = st.dictionaries(st.integers(1, 8), st.tuples(st.integers(1, 3), st.floats(0, 1e6)))


@given(BOOKS, BOOKS)
def test_the_movement_adds_up_in_every_stage(first, second):
    before, after = (
        provision([(0, 1, 5.0), *((name, *terms) for name, terms in book.items())])
        for book in (first, second)
    )
    movement = risk.provision_movement(before, after)
    for table, column in [(movement, "mean"), (movement.exposure, "exposure")]:
        np.testing.assert_allclose(table.iloc[:-1].sum(), table.loc["closing"], atol=1e-8)
        np.testing.assert_allclose(table.iloc[:, :3].sum(axis=1), table["total"], atol=1e-8)
        for line, result in [("opening", before), ("closing", after)]:
            assert table.loc[line, "total"] == pytest.approx(result.totals.loc["total", column])


def test_loans_that_cannot_be_matched_are_named():
    unnamed = risk.expected_credit_loss(0.1, [1, 2], 1, stage=1)
    with pytest.warns(pdm.DataWarning, match="by position"):
        risk.provision_movement(unnamed, unnamed)
    with pytest.warns(pdm.DataWarning, match="No loan occurs at both dates"):
        risk.provision_movement(provision([("007", 1, 1)]), provision([(7, 1, 1)]))
    repeated = risk.expected_credit_loss(0.1, pd.Series([1, 2], ["a", "a"]), 1, stage=1)
    with pytest.raises(pdm.InputError, match="repeated or missing loan"):
        risk.provision_movement(repeated, repeated)


def test_two_commands_give_the_movement_that_python_gives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = saved_fit("migration")
    fit.save("fit.nc")
    loans = tables.book().assign(due="2029-06-30", then=0.2, dpd=0, forborne="no")
    loans = loans.assign(ead_1=loans["balance"], ead_2=9.0, ead_3=8.0, ead_4=7.0)
    books = {"2025-12-31": loans.iloc[:10].copy(), "2026-03-31": loans.iloc[:1:-1].copy()}
    books["2025-12-31"].loc[["L04", "L05"], "dpd"] = [45, 120]
    books["2026-03-31"].loc["L08", "forborne"] = "yes"
    flags = """--exposure ead_* --lgd calm=0.3,bad=0.5 --weights calm=0.8 bad=0.2 --maturity due
        --loan name --pd-at-origination then --ratio 2 --days-past-due dpd
        --stage-2-flags forborne --probation-months 2=6,3=3"""
    losses = []
    past = {}
    previous = ""
    for date, rows in books.items():
        rows.assign(reporting_date=date).to_csv("book.csv")
        main(f"loss fit.nc book.csv -o {date}.xlsx {previous} {flags}".split())
        previous = f"--previous {date}.xlsx"
        pds = risk.lifetime_pd(fit, rows, "due", as_of=date, **QUIET)
        rules = {"ratio": 2, "stage_2_flags": "forborne", "probation_months": {2: 6, 3: 3}}
        staged = risk.stages(pds, "then", "dpd", rows=rows, **rules, **past)
        past = {"previous": staged, "months_passed": 3}
        options = {"rows": rows, "as_of": date, "weights": {"calm": 0.8, "bad": 0.2}, **QUIET}
        terms = [rows.filter(like="ead_"), {"calm": 0.3, "bad": 0.5}]
        losses.append(risk.expected_credit_loss(fit, *terms, 0, staged, maturity="due", **options))
    sheets = pd.read_excel(f"{date}.xlsx", sheet_name=None, index_col=0)
    np.testing.assert_allclose(sheets["Movement"], risk.provision_movement(*losses), atol=1e-9)
    np.testing.assert_allclose(sheets["Loans"]["pd_to_maturity"], pds["mean"])
    assert sheets["Loans"].loc["L05", "stage_reason"] == "in probation for 6 months"
    assert sheets["Stages"]["mean"].sum() == pytest.approx(losses[1]["mean"].sum())
    assert sheets["Assumptions"].loc["reporting date", "value"] == date
