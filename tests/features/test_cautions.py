from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtri

import pd_models as pdm
from pd_models.results.fit import mixing_of, restored
from tests.fits import loans, saved_fit
from tests.invariants.call import report_of
from tests.invariants.models import unsampled_fit
from tests.support import fixed_fit

AMOUNTS = ["rate", "turnover", "use", "growth"]


def applicants(count=2000, seed=0):
    rng = np.random.default_rng(seed)
    content = {
        "rate": rng.uniform(5, 28, count),
        "turnover": rng.lognormal(13, 1.8, count),
        "use": rng.uniform(-2, 110, count).clip(0),
        "growth": np.where(rng.random(count) < 0.2, -999, rng.normal(0, 0.1, count)),
        "home": rng.choice(["own", "rent"], count),
    }
    rows = pd.DataFrame(content)
    return rows.assign(default=rng.binomial(1, expit(0.15 * rows["rate"] - 5)))


@pytest.mark.parametrize("factory", [pdm.additive_logit, pdm.logit, pdm.limited_logit])
def test_a_leak_is_named_and_kept_for_the_report(factory):
    rows = applicants().assign(recovered=lambda rows: rows["default"] * rows["use"])
    with pytest.warns(pdm.DataWarning, match="'recovered' may leak") as raised:
        model = factory(rows, ["rate", "recovered"])
    assert model.spec.design.cautions == [str(raised[0].message)]


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("reference", [f"K{i}" for i in range(2000)], "identifier"),
        ("customer_no", np.arange(2000) * 7 % 2003, "identifier"),
        ("as_of", ["31.03.2024", "30.06.2024"] * 1000, "dates as text"),
        ("country", "XX", "constant"),
        ("unused", np.nan, "constant"),
    ],
)
def test_a_column_that_cannot_predict_is_named_and_does_not_pass_for_stuck(name, values, message):
    with pytest.warns(pdm.DataWarning, match=f"'{name}'.*{message}"):
        model = pdm.additive_logit(applicants().assign(**{name: values}), ["rate", name])
    if name in ("reference", "country", "unused"):
        assert f"importance[{name}]" not in mixing_of(unsampled_fit(model)).index


def test_a_direction_that_the_rows_contradict_is_named():
    rows = applicants(4000)
    pdm.additive_logit(rows, AMOUNTS, monotone=dict.fromkeys(AMOUNTS, "up"), interactions=0)
    with pytest.warns(pdm.DataWarning, match="PD falls with 'rate', but .* rise by a factor"):
        pdm.additive_logit(rows, ["rate"], monotone={"rate": "down"})
    coded = rows.assign(rate=rows["rate"].mask(rows["rate"] < 9, 9999))
    with pytest.warns(pdm.DataWarning, match="to 9999, given.*special="):
        pdm.additive_logit(coded, ["rate"], monotone={"rate": "up"})
    pdm.additive_logit(coded, ["rate"], monotone={"rate": "up"}, special={"rate": [9999]})


@cache
def card(kind):
    rows = applicants()
    if kind == "classical":
        return pdm.classical.logit(rows, ["rate", "turnover", "home"], preprocess="rank")
    options = {"interactions": 0} if kind == "additive_logit" else {"preprocess": "woe"}
    model = getattr(pdm, kind)(rows, [*AMOUNTS, "home"], special={"growth": [-999]}, **options)
    return unsampled_fit(model)


BROKEN = {
    "fractions": ("rate", lambda x: x / 100, "outside all"),
    "half in fractions": ("rate", lambda x: x.mask(x.index % 2 == 0, x / 100), "outside all"),
    "thousands": ("turnover", lambda x: x / 1000, "unit"),
    "cents": ("turnover", lambda x: x * 100, "unit"),
    "fractions inside the range": ("use", lambda x: x / 100, "typically of size"),
    "per cent beside a code": ("growth", lambda x: x.mask(x > -999, 100 * x), "unit"),
    "zeros for gaps": ("use", lambda x: 0 * x, "filled with zeros"),
    "division by zero": (
        "rate",
        lambda x: x.mask(x.index < 200, np.inf),
        "200 of 500 values are inf",
    ),
    "gaps": ("rate", lambda x: x.head(250), "250 of 500 rows are gaps"),
    "gaps as words": ("home", lambda x: x.mask(x.index > 20, "n/a"), "rows are gaps"),
}


@pytest.mark.parametrize("kind", ["additive_logit", "logit"])
@pytest.mark.parametrize(("name", "broken", "message"), BROKEN.values(), ids=BROKEN)
def test_a_broken_feed_is_named(kind, name, broken, message):
    rows = applicants(500, seed=1)
    rows[name] = broken(rows[name])
    with pytest.warns(pdm.DataWarning, match=f"'{name}' may be broken.*{message}"):
        card(kind).predict(rows)


def test_the_plug_in_column_repeats_no_warning():
    with pytest.warns(pdm.DataWarning, match="'rate' may be broken") as raised:
        card("logit").predict(applicants(50).eval("rate = rate * 100"), plug_in=True)
    assert len(raised) == 1


def test_a_classical_card_checks_its_feed_too():
    with pytest.warns(pdm.DataWarning, match="'rate' may be broken"):
        card("classical").predict(applicants(50).eval("rate = rate * 100"))


@pytest.mark.parametrize("count", [1, 5, 20, 300])
@pytest.mark.filterwarnings("error")
def test_sound_parts_of_a_portfolio_raise_nothing(count):
    rows = applicants(3000, seed=2)
    parts = [rows.sample(count, random_state=seed) for seed in range(10)]
    parts += [rows.nlargest(count, "rate"), rows.nlargest(600, "turnover").iloc[:: 600 // count]]
    parts += [rows.query("growth == -999").head(count)]
    for part in parts:
        card("additive_logit").predict(part)


@pytest.mark.parametrize("deploy", [pdm.to_sql, pdm.scorecard, pdm.points, pdm.Fit.predict_plug_in])
def test_a_deployed_pd_far_below_the_posterior_mean_is_named(deploy):
    """At low PDs, a logit that is uncertain by an sd s leaves a share of exp(−s² / 2)."""

    def fit_with(sd):
        fit = fixed_fit(
            pdm.logit(applicants(), ["rate"], preprocess="woe"), intercept=-12, beta=[1]
        )
        idata = fit.idata.copy(deep=True)
        spread = sd * ndtri((np.arange(400) + 0.5) / 400)
        idata.posterior["intercept"] = idata.posterior["intercept"] + spread
        with pytest.warns(pdm.ConvergenceWarning):
            return pdm.Fit(fit.model, idata)

    deploy(fit_with(0.7))
    with pytest.warns(pdm.DataWarning, match="average only 61% of the posterior mean"):
        deploy(fit_with(1.0))
    deploy(pdm.risk.calibrate(fit_with(1.0), 1e-5))


def test_a_cohort_fits_low_plug_in_pd_is_named_too():
    """PDs of Φ(threshold ± s) average far more than Φ(threshold) in a good grade."""
    fit = saved_fit("vasicek")
    fit.predict_plug_in()
    idata = fit.idata.copy(deep=True)
    idata.posterior["factor"] = idata.posterior["factor"] * 0 + [[[-6.0]], [[6.0]]]  # by chain
    swinging = restored(idata, fit.model.spec, fit.data, fit.parameters)
    with pytest.warns(pdm.DataWarning, match="average only .* Use the mean of predict"):
        swinging.predict_plug_in()


def test_exposures_as_weights_are_refused_if_they_defeat_the_fit():
    rng = np.random.default_rng(3)
    rows = pd.DataFrame({name: rng.normal(size=1500) for name in "abcde"})
    rows["default"] = rng.random(1500) < expit(0.6 * rows["a"] - 2.5)
    rows["exposure"] = rng.lognormal(10, 1, 1500) * 1e6
    with pytest.raises(pdm.InputError, match="divide them by their mean"):
        pdm.additive_logit(rows, list("abcde"), weights="exposure")


def test_a_reversed_slope_is_named_by_the_card_and_the_report():
    model = pdm.logit(loans(), ["int_rate", "term"], preprocess="woe")
    fit = fixed_fit(model, intercept=-3.0, beta=[1.0, -1.0])
    with pytest.warns(pdm.DataWarning, match="slope of 'term' is reversed") as raised:
        card = pdm.scorecard(fit)
    assert len(raised) == 1
    assert card.loc["term"].iloc[:2].corr().loc["woe", "points"] > 0
    assert any("is reversed" in line for line in report_of(fit)[:12])


@pytest.mark.parametrize("factory", [pdm.additive_logit, pdm.hierarchical_logit])
def test_a_leak_in_the_sector_is_named(factory):
    rows = applicants().assign(desk=lambda rows: np.where(rows["default"], 9, rows.index % 3))
    with pytest.warns(pdm.DataWarning, match="'desk' may leak"):
        factory(rows, ["rate"], sector="desk")


def test_a_feature_of_a_table_of_counts_is_no_identifier():
    counts = loans().astype({"sub_grade": str})[["sub_grade", "default"]].value_counts()
    assert pdm.features.screen(counts.reset_index(), ["sub_grade"], weights="count")["kept"].all()
    pdm.additive_logit(counts.reset_index(), ["sub_grade"], weights="count")


@pytest.mark.parametrize(("default", "sound"), [("NPL", "PL"), ("NPE", "PE")])
def test_performing_is_no_spelling_of_non_performing(default, sound):
    rows = applicants().assign(default=lambda rows: np.where(rows["default"], default, sound))
    assert pdm.logit(rows, ["rate"], default_value=default).spec.design.cautions == []
