import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import pd_models as pdm
from pd_models.cli import main
from pd_models.kernels.vasicek import conditional_pd
from pd_models.risk import expected_credit_loss
from pd_models.risk.recovery import frye_jacobs
from tests.fits import histories, histories_fit, history_fit
from tests.support import Z

HAZARDS = pd.DataFrame([[0.015, 0.02, 0.022, 0.02, 0.018]])
SCENARIOS, WEIGHTS = pdm.datasets.us_scenarios(), {"baseline": 0.8, "severely adverse": 0.2}
QUIET = {"progressbar": False}


def book():
    rows = histories().query("period == '2025-12' and default + prepaid == 0 and months_left > 0")
    return rows.head(40).drop(columns="period").set_index("loan")


def test_the_checked_values():
    exposure = pd.DataFrame([np.arange(5, 0, -1) * 2e5])
    for options in ({"exposure": exposure}, {"exposure": 1e6, "amortisation": "linear"}):
        for stage, value in {1: 4952.83, 2: 16571.39, 3: 350_000}.items():
            loss = expected_credit_loss(HAZARDS, lgd=0.35, rate=0.06, stage=stage, **options)
            assert loss["mean"].item() == pytest.approx(value, abs=0.005)
    assert expected_credit_loss(0.005, 1e6, 0.25, stage=1)["mean"].item() == pytest.approx(1250)
    found = frye_jacobs(np.r_[0.05, 0.1, 0.15], np.r_[0.08, 0.09, 0.1], np.r_[0.4, 0.45, 0.5], 0.2)
    np.testing.assert_allclose(found, [0.3197, 0.4151, 0.4971], atol=5e-5)


@given(
    st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(1, 30), st.integers(1, 2), st.sampled_from([0, 0.01, 0.2])
        ),
        min_size=1,
        max_size=5,
    ),
    st.sampled_from(["bullet", "linear", "annuity"]),
)
def test_it_is_the_sum_written_out_month_by_month(loans, amortisation):
    rows = pd.DataFrame(loans, columns=["pd", "left", "stage", "rate"])
    options = {"maturity": "left", "amortisation": amortisation, "frequency": "month", "rows": rows}
    found = expected_credit_loss("pd", 100, 0.5, "rate", "stage", **options)
    for ours, (hazard, left, stage, rate) in zip(found["mean"], loans):
        growth, balance, total = (1 + rate) ** (1 / 12), 100, 0
        payment = 100 / sum(growth**-t for t in range(1, left + 1))
        for t in range(min(left, 12) if stage == 1 else left):
            total += (1 - hazard) ** t * hazard * 0.5 * balance / growth ** (t + 1)
            steps = {
                "bullet": balance,
                "linear": balance - 100 / left,
                "annuity": balance * growth - payment,
            }
            balance = steps[amortisation]
        assert ours == pytest.approx(total, abs=1e-9)
    assert found.totals.loc["total", "mean"] == pytest.approx(found["mean"].sum())


def test_tables_are_matched_by_loan_and_may_end_early():
    pds = pd.DataFrame([[0.1, 0.2], [0.3, np.nan]], ["a", "b"])
    exposure = pd.DataFrame([[10, np.nan], [100, 50]], ["b", "a"])
    assert expected_credit_loss(pds, exposure, 1)["mean"].to_dict() == pytest.approx(
        {"a": 19, "b": 3}
    )
    assert expected_credit_loss(pds, exposure.fillna(0), 1)["mean"]["b"] == pytest.approx(3)


def test_scenarios_weight_losses_and_not_pds():
    pds, weights = {"good": HAZARDS, "bad": 20 * HAZARDS}, {"good": 0.7, "bad": 0.3}
    row = expected_credit_loss(pds, 1, 0.5, weights=weights).iloc[0]
    each = {name: 0.5 * (1 - (1 - table).prod(axis=1).item()) for name, table in pds.items()}
    assert row[list(each)].to_dict() == pytest.approx(each)
    assert row["mean"] == pytest.approx(0.7 * each["good"] + 0.3 * each["bad"])
    linked = expected_credit_loss(pds, 1, 0.5, weights=weights, lgd_model="frye_jacobs").iloc[0]
    assert (linked["good"] < row["good"], linked["bad"] > row["bad"]) == (True, True)


@pytest.mark.slow
def test_a_lifetime_fit_under_scenarios():
    fit, rows = histories_fit(), book()
    options = {"rows": rows, "maturity": "months_left", "by": "product", **QUIET}
    loss = expected_credit_loss(fit, "balance", 0.4, macro=SCENARIOS, weights=WEIGHTS, **options)
    horizon, adverse = rows["months_left"].max(), pdm.datasets.us_scenarios("severely adverse")
    table = pdm.risk.term_structure(fit, horizon, rows=rows, macro=adverse)["cumulative_mean"]
    lifetime = table.to_numpy().reshape(len(rows), -1)[range(len(rows)), rows["months_left"] - 1]
    np.testing.assert_allclose(loss["severely adverse"], 0.4 * rows["balance"] * lifetime)
    np.testing.assert_allclose(loss["mean"], loss[list(WEIGHTS)] @ pd.Series(WEIGHTS))
    np.testing.assert_allclose(
        loss.totals["mean"]["car"], loss["mean"][rows["product"] == "car"].sum()
    )
    total = loss.totals.loc["total"]
    assert loss["lower"].sum() < total["lower"] < total["upper"] < loss["upper"].sum()
    assert total["sd"] > 2 * np.sqrt(np.sum(loss["sd"] ** 2))  # the loans share the cycle
    fixed, linked = (
        expected_credit_loss(fit, "balance", 0.4, lgd_model=model, **options).totals.loc["total"]
        for model in ("fixed", "frye_jacobs")
    )
    assert linked["mean"] == pytest.approx(fixed["mean"], rel=0.02)
    assert linked["lower"] < fixed["lower"] < fixed["upper"] < linked["upper"]


def test_loans_of_a_fit_by_grade_share_their_grades_paths():
    rows = pd.DataFrame({"rating": ["B", "A", "B"], "left": [3, 5, 1]}, list("xyz"))
    loss = expected_credit_loss(history_fit(), 1, 1, rows=rows, maturity="left", **QUIET)
    table = pdm.risk.term_structure(history_fit(), 5).filter(like="cumulative")
    np.testing.assert_allclose(loss.iloc[:, :4], table.loc[[("B", 2028), ("A", 2030), ("B", 2026)]])
    assert "ignores migration" in repr(loss)


@pytest.mark.parametrize("obligors", [1, 500])
def test_a_portfolios_linked_lgd_keeps_the_mean_and_fattens_the_tail(obligors):
    options = {"obligors": obligors, "rho": 0.2, "random_seed": 1, "confidence": 0.99, **QUIET}
    pds = np.full(500 // obligors, 0.05)
    loss = pdm.risk.portfolio_loss(pds, obligors, 0.4, lgd_model="frye_jacobs", **options)

    def second_moment(factor):
        rate = conditional_pd(0.05, 0.2, factor)
        counts = 500 * rate * (1 - rate) + (500 * rate) ** 2
        return stats.norm.pdf(factor) * counts * frye_jacobs(rate, 0.05, 0.4, 0.2) ** 2

    for power, expected in {1: 10, 2: integrate.quad(second_moment, -8, 8)[0]}.items():
        values = loss.losses["total"] ** power
        assert abs(values.mean() - expected) < Z * values.sem() < 0.1 * expected


def test_stages():
    now, days = pd.Series([0.3, 0.29, 0.003, 0.1, 0.1, 0.1], list("abcdef")), [0, 0, 0, 30, 31, 90]
    table = pdm.risk.stages(now, [0.1, 0.1, 0.0005, 0.1, 0.1, 0.1], days, ratio=3, rise=0.005)
    assert table["stage"].to_dict() == dict(zip("abcdef", [2, 1, 1, 1, 2, 3]))
    assert table["reason"]["a"] == "the PD has risen"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pds": 0.01}, "maturity, as remaining_periods="),
        ({"maturity": 6}, "more periods than pds"),
        ({"exposure": pd.DataFrame([[1.0, 1]]), "maturity": 3}, "more periods than exposure"),
        ({"exposure": pd.DataFrame([[1, np.nan, 1]])}, "a gap"),
        ({"pds": HAZARDS.set_axis(["a"]), "exposure": pd.DataFrame([[1]], ["b"])}, "not line up"),
        ({"pds": 100 * HAZARDS}, "never per cent"),
        ({"rate": 6}, "never per cent"),
        ({"stage": 0}, "1, 2 or 3"),
        ({"pds": {"a": HAZARDS, "b": HAZARDS}, "weights": {"a": 0.5, "b": 0.4}}, "add up to 0.9"),
        ({"pds": {"a": HAZARDS, "b": HAZARDS}}, "need scenario_weights="),
        ({"pds": {"a": 0.01, "b": 0.03}}, "need scenario_weights="),
        ({"exposure": pd.DataFrame({"loan": [7], 1: [1.0]})}, "go in the index"),
        ({"macro": SCENARIOS}, "needs a fit"),
        ({"lgd_model": "frye_jacobs"}, "rates that vary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(options, message):
    with pytest.raises(pdm.InputError, match=message):
        expected_credit_loss(**{"pds": HAZARDS, "exposure": 1, "lgd": 0.5} | options)


def test_one_command_writes_a_workbook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    histories_fit().save("fit.nc", include_data=False)
    book().to_csv("book.csv")
    SCENARIOS.assign(weight=SCENARIOS["scenario"].map(WEIGHTS)).to_csv("paths.csv", index=False)
    flags = "--exposure balance --lgd 0.4 --rate rate --stage 1 --maturity months_left --by product"
    assert main(["loss", "fit.nc", "book.csv", "--macro", "paths.csv", *flags.split()]) == 0
    sheets = pd.read_excel("loss.xlsx", sheet_name=None)
    options = {"maturity": "months_left", "macro": SCENARIOS, "weights": WEIGHTS, **QUIET}
    loss = expected_credit_loss(histories_fit(), "balance", 0.4, "rate", 1, rows=book(), **options)
    assert list(sheets) == ["Totals", "Loans", "Assumptions", "Stages", "Reconciliation"]
    np.testing.assert_allclose(
        sheets["Loans"].set_index("loan")["loss_mean"][loss.index], loss["mean"]
    )
    np.testing.assert_allclose(sheets["Totals"].iloc[0, 1:].astype(float), loss.totals.iloc[0])


def test_likely_slips_do_not_pass_in_silence():
    for options, message in [
        ({"rows": pd.DataFrame({"stage": [1]}), "maturity": 5}, "put in stage 2"),
        ({"maturity": 60}, "in months"),
    ]:
        with pytest.warns(pdm.DataWarning, match=message):
            expected_credit_loss(0.01, 1, 1, **options)
    last = histories().groupby("loan").tail(1).head(20)
    with pytest.warns(pdm.DataWarning, match="flagged as defaulted or prepaid"):
        expected_credit_loss(histories_fit(), 1, 1, stage=1, rows=last, **QUIET)
    terms = pdm.risk.term_structure(histories_fit(), 24, rows=book()).xs("2027-12", level=1)
    assert (pdm.risk.stages(terms, terms["cumulative_mean"] / 3, ratio=2)["stage"] == 2).all()
    with pytest.raises(pdm.InputError, match="for one period"):
        pdm.risk.stages(histories_fit(), 0.1, ratio=2)
    with pytest.warns(pdm.DataWarning, match="pass loan='loan_id'"):
        pdm.lifetime_logit(histories().head(2000).rename(columns={"loan": "loan_id"}), [])
