from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special

import pd_models as pdm
from pd_models.core.cycle import Factor
from pd_models.core.spec import Noise
from pd_models.data.pd_tables import stated_frequency
from pd_models.features.cells import design_of
from pd_models.features.spells import Spells
from pd_models.kernels.spell_logit import SpellLogit
from pd_models.sampling.compiled_model import CompiledModel
from tests.fits import histories, histories_fit, sample
from tests.support import Z, assert_converged, assert_kernel_is_plain, reference

ADVERSE = pdm.datasets.us_scenarios("severely adverse")


@cache
def changing():
    """Shuffled, with a feature that changes, and with some periods not on record."""
    table = histories().head(6000).sample(frac=0.95, random_state=1)
    return table.assign(late=(table["age"] // 5 + table["score"]) % 3)


def test_spells_give_what_the_rows_written_out_give():
    table, rng = changing(), np.random.default_rng(0)
    spec = pdm.lifetime_logit(table, ["late", "product"]).spec
    events, terms = table["default"].to_numpy(), spec.default.additive.terms
    spells = Spells.of_histories(spec.names.histories(table), spec.features, "age")
    design, months = spells.design(terms, True), pd.get_dummies(table["period"].astype(str))
    dense = np.c_[design_of(terms, table).matrix.toarray(), months]
    effects, by_row = rng.normal(size=design.size), rng.random(len(table))
    np.testing.assert_allclose(design.matrix @ effects, dense @ effects, atol=1e-12)
    np.testing.assert_allclose(design.matrix.T @ by_row, dense.T @ by_row)
    np.testing.assert_allclose(design.gram(by_row), (dense.T * by_row) @ dense, atol=1e-9)
    own = design.spells.design
    ages = design.ages.design.matrix @ effects[own.size : design.cells]
    for level in (0, 90):  # at the second, a spell's product overflows
        given = (
            effects,
            ages + level,
            effects[design.cells :],
            own.cells,
            own.weights,
            design.runs(events),
        )
        assert_kernel_is_plain(SpellLogit(), *given)
        logits = dense @ effects + level
        expected = events @ logits - special.softplus(logits).sum()
        assert SpellLogit().run(*given)[0] == pytest.approx(expected)


def test_the_fused_density_is_the_pointwise_one_with_prepayment_and_constraints():
    model = pdm.lifetime_logit(
        changing(), ["late", "score"], prepaid="prepaid", monotone={"score": "down"}
    )
    compiled = CompiledModel(model)
    start = model.initial_point()
    pointwise = sum(map(np.sum, model.compile_logp(sum=False, mode="FAST_COMPILE")(start)))
    assert compiled.density(gradient=True)(compiled.start) == pytest.approx(pointwise)
    # Samplers interpret the whole sum to find their starts, and it has many terms here.
    assert model.compile_logp(mode="FAST_COMPILE")(start) == pytest.approx(pointwise)


@pytest.mark.slow
def test_with_linear_terms_it_agrees_with_statsmodels():
    table = pdm.loan_periods(pdm.datasets.simulate_loans(12_000, random_seed=2))
    features = ["score", "ltv", "product"]
    fit = sample(pdm.lifetime_logit(table, features, linear=[*features, "age"], period=None))
    theirs = smf.logit("default ~ age + score + ltv + product", table).fit(disp=False)
    rows = table.sample(30, random_state=1)
    expected = theirs.get_prediction(rows, which="linear")
    ours = special.logit(fit.predict_draws(rows).to_numpy())
    assert np.all(np.abs(ours.mean(axis=1) - expected.predicted) < 0.2 * expected.se)
    np.testing.assert_allclose(ours.std(axis=1), expected.se, rtol=0.08)


def test_it_recovers_the_simulated_hazards():
    fit = histories_fit()
    assert_converged(fit)
    draws = fit.idata.posterior
    slope = (
        -(draws["sigma_period"] * draws["macro_beta"]).values
        / pdm.datasets.us_macro()["unemployment_change"].std()
    )
    assert abs(slope.mean() - 0.15) < 3 * slope.std() < 0.2
    rows = pd.DataFrame(
        {"age": [0, 14, 14], "score": [680, 680, 610], "ltv": 0.6, "product": "car"}
    )
    young, usual, weak = special.logit(fit.predict_draws(rows).to_numpy())
    for difference, truth in [(usual - young, 0.6 * np.log(15) - 14 / 25), (weak - usual, 1.0)]:
        assert abs(difference.mean() - truth) < 3 * difference.std() < 1.5


@pytest.mark.slow
def test_one_bad_period_is_one_look_at_the_economy():
    rng = np.random.default_rng(0)
    macro = pd.DataFrame({"period": range(2010, 2022), "x": rng.normal(size=12)})
    table = macro.assign(shock=rng.normal(0, 0.5, 12)).sample(24_000, replace=True, random_state=1)
    table = table.assign(age=rng.integers(5, size=len(table)), loan=range(len(table)))
    table["default"] = rng.binomial(1, special.expit(table["shock"] - 3))
    draws = sample(pdm.lifetime_logit(table, [], macro=macro)).idata.posterior
    slope = (draws["sigma_period"] * draws["macro_beta"]).values
    naive = smf.logit("default ~ x", table).fit(disp=False).bse["x"] * macro["x"].std()
    assert slope.std() > 3 * naive
    assert abs(slope.mean()) < 3 * slope.std()


def test_the_term_structure_is_built_from_each_periods_prediction():
    fit, book = histories_fit(), histories().iloc[[5, 900]].assign(period="2019-03")
    table = pdm.risk.term_structure(fit, 70, rows=book).loc[900]
    months = pd.period_range("2019-03", periods=70, freq="M").astype(str)
    rows = book.loc[[900] * 70].assign(age=book["age"][900] + np.arange(70), period=months)
    pds, posterior = (
        fit.predict_draws(rows).to_numpy(),
        fit.idata.posterior.to_dataset().stack(s=["chain", "draw"]),
    )
    hazard = fit.model.spec.prepayment.additive
    effects = np.vstack([posterior["prepaid::intercept"], posterior["prepaid::effect"]])
    cycle = (
        posterior["prepaid::factor"].sel(year=months) * posterior["prepaid::sigma_period"]
    ).values
    repaid = (1 - pds) * special.expit(design_of(hazard.terms, rows).matrix @ effects - cycle)
    marginal = pds * np.vstack([np.ones(4000), np.cumprod(1 - pds - repaid, axis=0)[:-1]])
    assert list(table.index) == list(months)
    np.testing.assert_allclose(table["mean"], pds.mean(axis=1))
    np.testing.assert_allclose(table["marginal_mean"], marginal.mean(axis=1))
    np.testing.assert_allclose(
        table["cumulative_upper"], np.quantile(marginal.cumsum(axis=0), 0.975, axis=1)
    )
    oldest = fit.predict(rows.head(2).assign(age=[59, 500], period="2020-01"))
    assert oldest["mean"].nunique() == 1


def test_predictions_of_coming_periods_are_linked_as_an_ar1_is():
    factor, rng = Factor(np.zeros(1, int), np.zeros((4000, 1)), np.full(4000, 0.9)), Noise(0, 4000)
    draws = factor.by_row(np.array([3, 5]), rng, linked=True)(slice(None))
    assert abs(np.cov(draws)[0, 1] - 0.9**2 * (1 - 0.9**6)) < Z * 0.7 / 4000**0.5


def test_live_loans_start_from_their_present_age_under_a_path():
    fit, loans = histories_fit(), pdm.datasets.simulate_loans(2000, random_seed=1).set_index("loan")
    end = pd.PeriodIndex(loans["origination"], freq="M") + loans["exit_age"].to_numpy()
    live = loans[(end == "2026-01") & (loans["default"] + loans["prepaid"] == 0)]
    calm, adverse = (pdm.risk.term_structure(fit, 3, macro=m) for m in (None, ADVERSE))
    first = calm.xs("2026-01", level="month")
    assert first.index.equals(live.index)
    expected = fit.predict(live.assign(age=live["exit_age"]))
    assert np.all(np.abs(first["mean"] - expected["mean"]) < Z * expected["sd"] / 2000**0.5)
    assert (adverse["mean"] > 1.2 * calm["mean"]).all()
    assert calm.equals(pdm.risk.term_structure(fit, 3, rows=histories()))
    assert "Features keep their last values" in repr(calm)


@pytest.mark.slow
def test_on_real_car_loans_it_meets_the_aalen_johansen_curve():
    loans = reference("ally_auto_loans.csv.gz").eval("prepaid = status == 'repaid'")
    fit = sample(pdm.lifetime_logit(pdm.loan_periods(loans), [], prepaid="prepaid", period=None))
    table = pdm.risk.term_structure(fit, 36, rows=pd.DataFrame({"age": [24]})).iloc[11::12]
    assert np.all(
        np.abs(table["cumulative_mean"] - [0.0258, 0.0658, 0.0904]) < table["cumulative_sd"]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: pd.concat([t, t.iloc[[3]]]), "repeated age or period in row 3"),
        (
            lambda t: t.assign(default=t["default"].mask(t.index == 2, 1)),
            "after the loan's default.* row 3",
        ),
        (lambda t: t.assign(prepaid=t["prepaid"].mask(t.index == 2, 1)), "or prepayment in row 3"),
        (
            lambda t: t.assign(period=t["period"].mask(t.index == 2, "2016-01")),
            "out of order.* row 2",
        ),
        (lambda t: t.assign(age=t["age"] * 3), "does not rise by 1 a month"),
        (lambda t: t.assign(age=t["age"] / 12), "fractional"),
        (lambda t: t.assign(prepaid=0), "Leave prepaid= out"),
        (lambda t: t.assign(default=0), "no default"),
    ],
)
def test_bad_histories_are_named(change, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.lifetime_logit(change(histories()), ["score"], prepaid="prepaid")


@pytest.mark.parametrize("frequency", ["quarter", "year"])
def test_other_periods(frequency):
    loans = pdm.datasets.simulate_loans(600, random_seed=1)
    exits = pd.PeriodIndex(loans["origination"], freq="M") + (loans["exit_age"].to_numpy() - 1)
    loans = loans.drop(columns=["entry_age", "exit_age"]).assign(exit_date=exits)
    table = pdm.loan_periods(loans, frequency=frequency)
    table.attrs = {}
    assert pdm.lifetime_logit(table, ["score"]).spec.rows.frequency == frequency


def test_curves_and_scores_by_horizon():
    fit, rows = histories_fit(), histories()
    curve = pdm.default_curve(fit, "age")
    assert stated_frequency(curve) == "month"
    np.testing.assert_allclose(curve["default_rate"], rows.groupby("age")["default"].mean())
    young = fit.predict_draws(rows.query("age == 3")).mean()
    assert abs(curve["mean"][3] - young.mean()) < Z * young.std() / 20
    np.testing.assert_allclose(pdm.plots.default_curve(fit).lines[0].get_ydata(), curve["mean"])
    assert list(pdm.default_curve(fit, "vintage").index) == list(range(2013, 2026))
    loans = rows.groupby("loan").agg(
        lived=("age", "size"), default=("default", "max"), prepaid=("prepaid", "max")
    )
    scores = pdm.horizon_scores(fit, [1, 12]).loc[12]
    assert scores["defaults"] == len(loans.query("default == 1 and lived <= 12"))
    assert scores["censored"] == len(loans.query("default + prepaid == 0 and lived < 12"))
    assert 0.65 < scores["lower"] < scores["upper"] < 0.9


def test_the_report_cautions_where_a_holdout_has_far_more_defaults(tmp_path):
    rows = histories().head(6000)
    worse = rows.assign(default=rows["default"] + rows["prepaid"], prepaid=0)
    histories_fit().report(tmp_path / "report.html", holdout=worse)
    top = (tmp_path / "report.html").read_text(encoding="utf-8").split("<h2>")[0]
    assert f"hold-out rows: {worse['default'].sum()} defaults are far more" in top
    assert "in sample: " not in top
