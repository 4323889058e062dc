"""Forecasts of `lifetime_logit` from features that change within a loan."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import pd_models as pdm
from benchmarks import arrears as chains
from pd_models.cli import main
from pd_models.core.spec import PDModel
from pd_models.data.panel import PanelColumns
from pd_models.results.matching import log_densities
from pd_models.terms.feature_changes import UNEXAMINED
from tests import fits
from tests.invariants.models import unsampled_fit
from tests.support import reference

BOOK = pd.DataFrame({"days_late": [0, 30, 60], "age": 12})
MONTHS = 24  # the histories end in December 2021


@cache
def rows():
    return chains.histories(chains.arrears(slip=0.05, prepayment=0.01), 400, MONTHS, seed=0)


@cache
def fit():
    options = {"prepaid": "prepaid", "monotone": {"days_late": "up"}}
    return unsampled_fit(pdm.lifetime_logit(rows(), ["days_late"], **options))


def quick_fit(rows, features=("days_late",)):
    return unsampled_fit(pdm.lifetime_logit(rows, features, period=None, frequency="month"))


@cache
def undated_fit():
    return quick_fit(rows())


def by_period(fit, horizon, book=BOOK, column="mean", **options):
    table = pdm.risk.term_structure(fit, horizon, rows=book, **options)
    return table[column].to_numpy().reshape(-1, horizon)


def reloaded(fit, folder, **options):
    fit.save(folder / "fit.nc", **options)
    with warnings.catch_warnings(action="ignore", category=pdm.ConvergenceWarning):
        return pdm.load(folder / "fit.nc")


def test_arrears_fade_after_the_first_period_which_is_that_of_predict():
    hazards = by_period(undated_fit(), 18)
    np.testing.assert_allclose(hazards[:, 0], undated_fit().predict(BOOK)["mean"])
    assert hazards[0, 0] < 0.001 < 0.4 < hazards[2, 0]
    assert np.all((hazards[:, -1] > 0.004) & (hazards[:, -1] < 0.04))  # the truth is 0.012
    curve = pdm.default_curve(undated_fit(), "age")
    expected = undated_fit().predict(rows())["mean"].groupby(rows()["age"]).mean()
    np.testing.assert_allclose(curve["mean"], expected)


def test_the_effects_are_flat_past_the_longest_horizon_and_the_fit_says_so():
    old_loans = BOOK.assign(age=100)
    table = pdm.risk.term_structure(undated_fit(), 30, rows=old_loans)
    hazards = table["mean"].to_numpy().reshape(3, 30)
    assert np.ptp(hazards[:, MONTHS - 1 :], axis=1).max() < 1e-15
    assert np.all(hazards[:, MONTHS - 2] != hazards[:, MONTHS - 1])
    assert f"follow the horizon for {MONTHS} periods" in table.attrs["note"]
    assert f"up to {MONTHS} periods, and are flat after that" in repr(undated_fit().model)


@pytest.mark.parametrize("as_of", [None, "2023-06-30"])
def test_losses_and_lifetime_pds_agree_with_the_term_structure(as_of):
    options = {"as_of": as_of, "progressbar": False}
    cumulative = by_period(fit(), 20, column="cumulative_mean", as_of=as_of)
    lives = np.array([20, 7, 2])
    expected = cumulative[np.arange(3), lives - 1]
    pds = pdm.risk.lifetime_pd(fit(), BOOK, [20, 7, 2], **options)
    loss = pdm.risk.expected_credit_loss(fit(), 1, 1, rows=BOOK, maturity=lives, **options)
    np.testing.assert_allclose(pds["mean"], expected)
    np.testing.assert_allclose(loss.totals["mean"].iloc[0], expected.sum())


def test_fading_losses_are_the_same_on_an_executor(monkeypatch):
    monkeypatch.setattr("pd_models.risk.provisions.loan_losses._BATCHES_IN_A_TASK", 1)
    monkeypatch.setattr("pd_models.core.paths.LoanPaths.cells_for_expected", 10**9)
    options = {"rows": BOOK, "remaining_periods": 3, "progressbar": False}
    here = pdm.risk.expected_credit_loss(fit(), 1, 0.4, **options)
    with ThreadPoolExecutor(2) as pool:
        there = pdm.risk.expected_credit_loss(fit(), 1, 0.4, executor=pool, **options)
    pd.testing.assert_frame_equal(there, here, rtol=1e-11)


def test_a_part_of_a_period_takes_that_periods_faded_hazard():
    one_draw = unsampled_fit(undated_fit().model)
    posterior = one_draw.idata.posterior.to_dataset()
    one_draw.idata["posterior"] = posterior.isel(chain=[0], draw=[0])
    survival = 1 - by_period(one_draw, 5)
    expected = 1 - survival[:, :4].prod(axis=1) * survival[:, 4] ** 0.25
    pds = pdm.risk.lifetime_pd(one_draw, BOOK, 4.25, progressbar=False)
    np.testing.assert_allclose(pds["mean"], expected)


def test_a_book_from_histories_counts_the_horizon_from_its_last_rows():
    last = rows().query("period == '2021-12' and default == 0 and prepaid == 0").set_index("loan")
    from_the_last_rows = by_period(fit(), 6, last.drop(columns=["default", "prepaid"]))
    own = by_period(fit(), 5, None)
    order = last.index.argsort()
    np.testing.assert_allclose(own, from_the_last_rows[order, 1:])
    dated = by_period(fit(), 5, last.drop(columns=["default", "prepaid"]), as_of="2021-12-31")
    np.testing.assert_allclose(dated[order], own)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pd_models.ConvergenceWarning")
def test_the_commands_lifetime_pds_fade_as_its_losses_do(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit().save("fit.nc", include_data=False)
    rows().to_csv("histories.csv", index=False)
    main(
        [
            "loss",
            "fit.nc",
            "histories.csv",
            "--exposure",
            "1",
            "--lgd",
            "1",
            "--maturity",
            "3",
            "-o",
            "loss.xlsx",
        ]
    )
    loans = pd.read_excel("loss.xlsx", "Loans")
    np.testing.assert_allclose(loans["pd_to_maturity"], loans["loss_mean"])


@pytest.mark.slow
def test_the_order_of_the_rows_does_not_change_which_pairs_are_drawn():
    shuffled = quick_fit(rows().sample(frac=1, random_state=0))
    later = [each.model.spec.default.later for each in (undated_fit(), shuffled)]
    np.testing.assert_allclose(*(np.concatenate(each.shares) for each in later), rtol=1e-12)


def test_features_that_are_months_old_have_faded_by_the_reporting_date():
    book = BOOK.assign(period=["2021-12", "2022-06", "2021-03"], stage=[3, 2, 2])
    terms = {"rows": book, "maturity": 1, "as_of": "2022-06-30", "progressbar": False}
    with pytest.warns(pdm.DataWarning, match="last seen before the reporting date"):
        loss = pdm.risk.expected_credit_loss(fit(), 1, 1, stage="stage", **terms)
    defaulted, lately_behind, long_ago = loss["mean"]
    assert defaulted == 1
    assert long_ago < 0.04 < 0.1 < lately_behind  # the truths are 0.012 and 0.19


def test_one_periods_prediction_is_not_taken_for_a_whole_life():
    pds = fit().predict(BOOK)
    with pytest.raises(pdm.InputError, match="'days_late' can change"):
        pdm.risk.lifetime_pd(pds["mean"], BOOK, 12)
    np.testing.assert_allclose(pdm.risk.lifetime_pd(pds, BOOK, 1)["mean"], pds["mean"])


def test_keys_in_the_index_are_named():
    with pytest.warns(pdm.DataWarning, match="'loan' is in the index"):
        PanelColumns.learn(
            rows().set_index("loan"), "loan", "age", None, "default", None, None, None
        )


@pytest.mark.slow
def test_monotone_features_keep_their_overlap_and_their_directions():
    """A grade says less of a loan that is behind, which a sum of effects cannot express."""
    table = chains.histories(chains.graded_arrears(), 1500, MONTHS, seed=0)
    table["grade"] = (table["grade"] == "poor").astype(int)
    directions = {"days_late": "up", "grade": "up"}
    options = {"period": None, "frequency": "month", "monotone": directions}
    bound = unsampled_fit(pdm.lifetime_logit(table, list(directions), **options))
    book = pd.concat([BOOK.assign(grade=0), BOOK.assign(grade=1)], ignore_index=True)
    logits = logit(by_period(bound, 12, book)).reshape(2, 3, 12)
    assert np.diff(logits, axis=0).min() > -1e-9
    assert np.diff(logits, axis=1).min() > -1e-9
    up_to_date, behind, _ = (logits[1] - logits[0])[:, 2]
    assert behind < 0.75 * up_to_date


def test_a_monotone_feature_keeps_its_direction_at_every_horizon():
    hazards = by_period(fit(), MONTHS, pd.DataFrame({"days_late": range(0, 61, 10), "age": 12}))
    assert np.all(np.diff(hazards, axis=0) >= -1e-15)


def test_the_economy_bears_least_on_those_who_default_soon():
    """Only falling behind follows the cycle, so the true loading one month ahead is 0."""
    table = chains.histories(
        chains.arrears(), 1000, MONTHS, 0, lambda t: chains.cyclical_arrears(1 + 3 * np.sin(t / 3))
    )
    loadings = pdm.lifetime_logit(table, ["days_late"]).spec.default.later.loadings
    assert loadings[0] < 0.6 < loadings[2] < 1.3


def test_a_linear_feature_that_changes_is_straight_in_the_first_period_alone():
    model = pdm.lifetime_logit(rows(), ["days_late"], linear=["days_late"], period=None)
    found = by_period(unsampled_fit(model), 2)[:, 1]
    np.testing.assert_allclose(found[1:], [0.35 * 0.55, 0.25 / 0.45 * 0.55], rtol=0.3)


def test_calibration_moves_the_later_periods_as_it_does_the_first():
    with pytest.warns(pdm.DataWarning, match="PD for one month"):
        moved = pdm.calibrate(undated_fit(), 0.02)
    before, after = (
        logit(by_period(each, 4, column="upper", prob=1 - 1e-9)) for each in (undated_fit(), moved)
    )
    assert (after - before).min() > 0.3
    assert np.ptp(after - before) < 1e-6


@pytest.mark.slow
def test_a_saved_fit_forecasts_alike_and_rebuilds_its_model(tmp_path):
    expected = by_period(fit(), 6)
    without_rows = reloaded(fit(), tmp_path, include_data=False)
    np.testing.assert_array_equal(by_period(without_rows, 6), expected)
    model = reloaded(undated_fit(), tmp_path).model
    draw = {name: values[0, 0].values for name, values in undated_fit().idata.posterior.items()}
    densities = [log_densities(each, [draw]) for each in (model, undated_fit().model)]
    np.testing.assert_allclose(*densities)
    assert model.observed_RVs[0].name == "default"  # `compare_priors` counts the first


def test_features_that_never_change_add_nothing_to_the_model():
    model = pdm.lifetime_logit(fits.histories().head(4000), ["score", "product"])
    assert not [name for name in model.named_vars if name.startswith("later")]


def test_a_fit_from_an_earlier_release_warns_and_keeps_its_model(tmp_path):
    spec = undated_fit().model.spec
    old_spec = replace(spec, default=replace(spec.default, later=None), changes=UNEXAMINED)
    old = unsampled_fit(PDModel.of_table(old_spec, undated_fit().data))
    old._spec = old_spec  # as that release saved it
    with_rows = reloaded(old, tmp_path)
    assert [rv.name for rv in with_rows.model.basic_RVs] == ["z", "default"]
    np.testing.assert_allclose(by_period(with_rows, 1)[:, 0], old.predict(BOOK)["mean"])
    with pytest.warns(pdm.DataWarning, match="'days_late' can change. This fit is from an earlier"):
        by_period(with_rows, 2)
    with pytest.warns(pdm.DataWarning, match="earlier release, and has no rows"):
        by_period(reloaded(old, tmp_path, include_data=False), 2)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (lambda t: t.drop(columns="loan").sample(frac=1, random_state=1), "Name the loans"),
        (lambda t: t[t["period"] >= "2021-10"], "more than 3 periods.* had not settled"),
        (
            lambda _: chains.histories(chains.arrears(), 8000, 6, seed=0),
            "more than 6 periods.* had not settled",
        ),
        (
            lambda t: t.assign(loan=t["loan"].where(t["default"] == 0, -1 - t.index)),
            "without cases of default after",
        ),
    ],
)
def test_a_forecast_warns_where_the_histories_cannot_show_the_fading(table, message):
    with pytest.warns(pdm.DataWarning, match=message):
        by_period(quick_fit(table(rows())), 13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chain", "states"),
    [
        (chains.arrears()._replace(states=pd.DataFrame({"status": [None, "a", "b"]})), [0, 1, 2]),
        (chains.graded_arrears(), [0, 1, 3, 4]),
        (chains.reverting_score(), [40, 60, 80, 100]),
    ],
    ids=["categories", "graded", "score"],
)
def test_forecasts_meet_a_markov_chains_truth_by_starting_state(chain, states):
    with_gaps = chains.histories(chain, 4000, 40, seed=1).sample(frac=0.9, random_state=1)
    book = chain.states.iloc[states].assign(age=12)
    means = by_period(quick_fit(with_gaps, list(chain.states)), 36, book, "cumulative_mean")
    for horizon in (12, 36):
        np.testing.assert_allclose(means[:, horizon - 1], chain.truth(horizon)[states], rtol=0.2)


@pytest.mark.slow
def test_no_forecast_is_surer_of_a_rate_than_the_number_of_defaults_allows():
    """The log of a Poisson rate from n events has an sd of 1 / √n."""
    fit = fits.sample(undated_fit().model, cores=1)
    mean, sd = (by_period(fit, 18, column=f"cumulative_{name}")[0, -1] for name in ("mean", "sd"))
    of_the_log_rate = sd / (1 - mean) / -np.log1p(-mean)
    assert 1 < of_the_log_rate * rows()["default"].sum() ** 0.5 < 2


@pytest.mark.slow
def test_a_scenario_acts_most_on_loans_that_are_up_to_date():
    with warnings.catch_warnings(action="ignore", category=pdm.ConvergenceWarning):
        found = chains.forecasts_by_scenario(seed=1, lag=2, levels=[-1, 1])  # its true lag
    truths = [chains.cyclical_arrears(level).truth(24) for level in (-1, 1)]
    np.testing.assert_allclose(found, truths, rtol=0.2)


@pytest.mark.slow
def test_on_real_card_holders_it_expects_the_defaults_that_follow():
    table = chains.card_histories(reference("taiwan_cards.csv.gz"))
    held_out = table["loan"] % 3 == 0
    fit = quick_fit(table[~held_out], ["months_late", "use", "limit"])
    book = table[held_out].query("age == 0").set_index("loan").drop(columns="default")
    seen = table.groupby("loan")["default"].max()[book.index]
    expected = pdm.risk.lifetime_pd(fit, book, 5, progressbar=False)["mean"]
    is_behind = book["months_late"] > 0
    np.testing.assert_allclose(*(x.groupby(is_behind).sum() for x in (expected, seen)), rtol=0.25)
