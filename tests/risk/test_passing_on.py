"""One function's result as the next one's argument, after the book or the result was handled."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pd_models as pdm
from pd_models import risk
from tests.fits import saved_fit

BOOK = pd.DataFrame(
    {
        "loan_id": ["A", "B", "C"],
        "pd": [0.01, 0.05, 0.2],
        "then": [0.03, 0.03, 0.5],
        "ead": [1e6, 2e5, 3e3],
        "days": [0, 0, 120],
    }
)
RENUMBERED = BOOK.sort_values("ead", ignore_index=True)


def loss(pds, rows, stage=2, **options):
    options = {"maturity": 3, "progressbar": False} | options
    return risk.expected_credit_loss(pds, "ead", 1, stage=stage, rows=rows, **options)


def test_results_follow_their_loans_into_a_renumbered_book():
    pds = risk.lifetime_pd("pd", BOOK, 3)
    staged = risk.stages(pds, "then", "days", ratio=2, rows=BOOK)
    assert staged["stage"].tolist() == [1, 2, 3]
    for stage in (staged, staged["stage"], staged[::-1].reset_index(drop=True)):
        assert loss("pd", RENUMBERED, stage)["stage"].tolist() == [3, 2, 1]
    assert risk.stages(pds, "then", ratio=2, rows=RENUMBERED)["stage"].tolist() == [1, 2, 1]
    terms = risk.term_structure("pd", 3, rho=0, rows=BOOK)
    expected = RENUMBERED["ead"] * (1 - (1 - RENUMBERED["pd"]) ** 3)
    np.testing.assert_allclose(loss(terms, RENUMBERED)["mean"], expected)


def test_a_result_that_was_renumbered_with_its_book_is_matched_by_row():
    pds = risk.lifetime_pd("pd", BOOK, 3)["mean"][::-1].reset_index(drop=True)
    assert risk.stages(pds, "then", ratio=2, rows=RENUMBERED)["reason"].ne("").tolist() == [0, 1, 0]
    assert risk.stages(pds, 0.1, ratio=4, rows=RENUMBERED)["stage"].tolist() == [2, 1, 1]


def test_a_segment_or_an_overlay_keeps_its_loans_in_the_movement():
    before = loss("pd", BOOK).query("exposure > 5000")
    after = loss("pd", RENUMBERED).query("exposure > 5000")
    after["mean"] *= 1.1
    movement = risk.provision_movement(before, after)
    assert movement.loans["movement"].to_dict() == {"A": "same stage", "B": "same stage"}


def test_totals_do_not_outlive_an_overlay_in_silence():
    result = pickle.loads(pickle.dumps(loss("pd", BOOK)))
    assert result.totals["mean"].item() == pytest.approx(result["mean"].sum())
    result["mean"] *= 1.1
    with pytest.warns(pdm.DataWarning, match="changed after these totals"):
        assert result.totals["loans"].item() == 3


def test_values_by_grade_are_looked_up():
    rows = pd.DataFrame({"rating": [2, 0, 1], "ead": 1})
    pds = pd.Series([0.01, 0.02, 0.3], pd.Index([0, 1, 2], name="rating"))
    np.testing.assert_allclose(loss(pds, rows, 1)["mean"], [0.3, 0.01, 0.02])


def test_the_last_rows_of_a_term_structure_are_staged_with_their_book():
    last = risk.term_structure("pd", 3, rho=0, rows=BOOK).groupby(level=0).tail(1)
    assert risk.stages(last, "then", ratio=2, rows=BOOK)["stage"].tolist() == [1, 2, 1]


def test_a_term_structure_serves_the_ratings_that_its_fit_does():
    fit = saved_fit("migration")
    rows = pd.DataFrame({"rating": ["D", "B *-", "BB"], "ead": 1})
    with pytest.warns(pdm.DataWarning, match="rated as defaulted: row 0"):
        by_loan = risk.term_structure(fit, 3, rows=rows)
    assert by_loan.attrs["left_out"] == {"defaulted": 1}
    for terms in (by_loan, risk.term_structure(fit, 3)):
        found = loss(terms, rows, [3, 2, 2])["mean"]
        np.testing.assert_allclose(found, loss(fit, rows, [3, 2, 2])["mean"], rtol=1e-6)


def test_a_term_structure_of_an_earlier_date_is_doubted():
    terms = risk.term_structure(saved_fit("migration"), 4, as_of="2025-12-31")
    with pytest.warns(pdm.DataWarning, match="as they were then"):
        loss(terms, pd.DataFrame({"rating": ["B"], "ead": 1}), as_of="2026-12-31")


def test_an_overlay_on_one_column_of_a_term_structure_is_not_ignored():
    terms = risk.term_structure("pd", 3, rho=0, rows=BOOK)
    np.testing.assert_allclose(loss(terms.round(4), BOOK)["mean"], loss(terms, BOOK)["mean"], 0.01)
    terms["mean"] *= 1.5
    with pytest.raises(pdm.InputError, match="'mean' of the term structure was changed"):
        loss(terms, BOOK)
    expected = BOOK["ead"] * (1 - (1 - 1.5 * BOOK["pd"]) ** 3)
    np.testing.assert_allclose(loss(terms["mean"].unstack(), BOOK)["mean"], expected)


def test_a_blank_flag_is_no_only_where_no_is_never_written():
    def stages(flags):
        rows = pd.DataFrame({"forborne": flags})
        return risk.stages(0.02, 0.02, ratio=2, rows=rows, stage_2_flags="forborne")["stage"]

    assert stages([None, " ", "Y"]).tolist() == [1, 1, 2]
    with pytest.raises(pdm.InputError, match="missing flags in row 0"):
        stages([None, "N", "Y"])
