import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import pd_models as pdm
from pd_models.cli import main
from pd_models.core.grade_pds import GradePDs
from tests.fits import GRADE_PDS, RATIOS, grades_fit, rated, sample, saved_fit, shadow_fit
from tests.invariants import frequencies
from tests.invariants.models import unsampled_fit
from tests.support import Z, assert_same_posterior

SHORT = {"draws": 500, "cores": 1}


def banks():
    return rated().drop_duplicates("obligor")


def test_the_pd_is_the_mean_of_the_grades_pds():
    chances = pdm.grade_probabilities(shadow_fit(), rated().drop(columns="rating"))
    assert chances.columns.tolist() == list(GRADE_PDS)
    assert chances.to_numpy().min() > 0
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    np.testing.assert_allclose(chances @ pd.Series(GRADE_PDS), shadow_fit().predict()["mean"])


def test_explanations_add_up_to_the_score_of_the_plug_in_pd():
    fit = shadow_fit()
    parts = pdm.explain(fit)
    assert "worse than BBB," in parts.attrs["note"]
    np.testing.assert_allclose(parts[RATIOS].mean(), 0, atol=1e-9)
    cuts = fit.idata.posterior["cut"].mean(["chain", "draw"]).to_numpy()
    worse = expit(parts.sum(axis=1).to_numpy()[:, None] - cuts)
    chances = -np.diff(worse, prepend=1, append=0)
    np.testing.assert_allclose(
        chances @ [*GRADE_PDS.values()], fit.predict(plug_in=True)["plug_in"]
    )


def test_the_reason_is_the_feature_that_was_spoilt():
    typical = rated()[RATIOS[:-1]].median().to_frame().T.assign(ownership="state")
    assert pdm.reasons(shadow_fit(), typical.assign(assets=1), 1)["reason_1"].item() == "assets"


def test_new_banks_are_rated_nearly_as_well_as_can_be():
    """The simulator's own noise has an sd of 1.3 notches, so its whole letter is often in doubt."""
    new = pdm.datasets.simulate_ratings(1000, random_seed=2).drop_duplicates("obligor")
    chances = pdm.grade_probabilities(shadow_fit(), new)
    letters = new["rating"].str.rstrip("+-").replace("CCC", "CCC-C")
    actual = chances.columns.get_indexer(letters)
    assert np.mean(chances.to_numpy().argmax(axis=1) == actual) > 0.55
    # Under right chances, a rating's randomised rank among them is uniform.
    own = chances.to_numpy()[np.arange(len(new)), actual]
    ranks = chances.cumsum(axis=1).to_numpy()[np.arange(len(new)), actual]
    ranks = ranks - own * np.random.default_rng(0).random(len(new))
    assert 0.85 < np.mean((ranks > 0.05) & (ranks < 0.95)) < 0.95


def test_copies_of_a_borrowers_rating_add_nothing():
    once = pdm.shadow_rating(banks(), RATIOS, GRADE_PDS)
    copies = pd.concat([banks()] * 11, ignore_index=True).rename(columns={"obligor": "name"})
    often = pdm.shadow_rating(copies, RATIOS, GRADE_PDS, obligor="name")
    assert often.spec.schema.design_effect == pytest.approx(11)
    fits = [sample(model, **SHORT) for model in (once, often)]
    assert_same_posterior(*fits, ["intercept", "cut", "importance"])


def test_borrowers_that_seem_to_repeat_unnamed_are_warned_of():
    with pytest.warns(pdm.DataWarning, match="obligor='firm'"):
        pdm.shadow_rating(rated().rename(columns={"obligor": "firm"}), ["assets"], GRADE_PDS)


def test_grades_that_no_row_has_get_small_chances():
    rows = pdm.datasets.simulate_ratings(400, random_seed=3).drop_duplicates("obligor")
    rows = rows[rows["rating"].str.rstrip("+-").isin(["AA", "A", "BB"])]
    fit = sample(pdm.shadow_rating(rows, RATIOS, GRADE_PDS), **SHORT)
    shares = pdm.grade_probabilities(fit).mean()
    unseen = shares[["AAA", "BBB", "B", "CCC-C"]]
    assert unseen.between(0, 0.03, inclusive="neither").all()
    assert shares["CCC-C"] < shares["B"]


def test_forty_rows_are_enough_for_a_monotone_fit():
    options = {"monotone": {"assets": "down", "ownership": ["state", "private"]}}
    fit = sample(pdm.shadow_rating(banks().head(40), RATIOS, GRADE_PDS, **options), cores=1)
    assert fit.converged
    along = banks().iloc[[0] * 30].assign(assets=np.geomspace(5, 300, 30))
    assert np.diff(fit.predict_draws(along), axis=0).max() <= 1e-15


def test_the_options_of_features_reach_the_effects():
    rows = banks().assign(region=np.resize(["n", "s", "e"], 80))
    rows.loc[rows.index[:9], "bad_loans"] = -9
    options = {"special": {"bad_loans": [-9]}, "edges": {"assets": [20]}, "sector": "ownership"}
    options |= {"groups": {"region": [["n", "s"]]}}
    model = pdm.shadow_rating(rows, ["bad_loans", "assets", "region"], GRADE_PDS, **options)
    assert model.coords["term"] == ("bad_loans", "assets", "region", "ownership")
    cells = "; ".join(model.coords["cell"])
    assert all(part in cells for part in ["assets: (-inf, 20]", "-9", "n | s", "ownership: state"])


@pytest.mark.slow
def test_a_fits_pds_bring_their_uncertainty_even_without_its_rows(tmp_path):
    grades_fit().save(tmp_path / "curve.nc", include_data=False)
    curve = pdm.load(tmp_path / "curve.nc")
    means = grades_fit().predict()["mean"]
    fit = sample(pdm.shadow_rating(banks(), RATIOS, curve), cores=1)
    known = sample(pdm.shadow_rating(banks(), RATIOS, means), cores=1)
    ours, theirs = fit.predict(plug_in=True), known.predict(plug_in=True)
    np.testing.assert_allclose(ours["plug_in"], theirs["plug_in"])

    # The two sources of doubt are independent, so their variances add up, with a product's term.
    chances = pdm.grade_probabilities(fit)
    of_grades = (chances @ grades_fit().predict_draws()).var(axis=1)
    # The means differ by the chance covariance of two shuffled sets of draws.
    error = ours["sd"] / np.sqrt(4000)
    assert np.all(np.abs(ours["mean"] - theirs["mean"]) < Z * error)
    assert np.median(error / ours["mean"]) < 0.03
    wider, narrower = (
        each.predict_draws().sub(each.predict()["mean"], axis=0) ** 2 for each in (fit, known)
    )
    added = wider - narrower
    assert np.all(added.mean(axis=1) > -Z * added.sem(axis=1))
    assert np.median(added.mean(axis=1) / added.sem(axis=1)) > Z
    assert np.median(ours["sd"] ** 2 / (theirs["sd"] ** 2 + of_grades)) == pytest.approx(
        1.05, abs=0.15
    )

    fit.save(tmp_path / "fit.nc", include_data=False)
    loaded = pdm.load(tmp_path / "fit.nc")
    assert loaded.predict(banks()).equals(fit.predict())
    assert pdm.explain(loaded, banks()).equals(pdm.explain(fit))
    with pytest.raises(pdm.InputError, match="without its rows"):
        pdm.grade_probabilities(loaded)


@pytest.mark.slow
def test_a_migration_by_quarter_lets_borrowers_migrate_within_the_year():
    source = unsampled_fit(pdm.migration(frequencies.moves("quarter")))
    with pytest.warns(pdm.ConvergenceWarning):
        taken = GradePDs.of(source)
    yearly = pdm.transition_matrix(source, 4)["mean"].xs("D", level="to")
    np.testing.assert_allclose(taken.draws.mean(axis=0), yearly)


@pytest.mark.parametrize(
    "given",
    [
        pd.Series(GRADE_PDS),
        pd.DataFrame({"Rating": list(GRADE_PDS), "PD": list(GRADE_PDS.values())}),
        pd.Series(GRADE_PDS, name="pd").to_frame(),
    ],
    ids=["series", "table", "table by grade"],
)
def test_the_forms_of_grade_pds(given):
    found = GradePDs.of(given)
    assert dict(zip(found.grades, found.draws[0])) == GRADE_PDS


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"A": 0.06, "BBB": 0.2, "B": 4}, "looks like per cent"),
        ({"A": 0.002, "BBB": 0.001, "BB": 0.01}, "falls from 0.002 for 'A'"),
        ({3: 0.1, 2: 0.01, 1: 0.001}, "best first"),
        ({"BB": 0.01, "BBB": 0.01, "A": 0.01}, "'BB' before 'BBB'"),
        (pd.Series(GRADE_PDS).sort_index(), "'A' before 'AA'"),
        ({"AA": 0.001, "Aa2": 0.001, "B": 0.1}, "one grade"),
        (pd.Series([0.1, 0.2], ["x", "x "]), "twice"),
        ({"A": 0.001, "B": np.nan}, r"grade_pds\['B'\] must be a fraction"),
        ({"A": -0.001, "B": 0.1}, "must be a fraction"),
        ({"A": "0.1%", "B": 0.1}, "must be a fraction"),
        ({"A": 0, "B": 0}, "Every PD"),
        ({"A": 0.1}, "two grades"),
        ([0.01, 0.1], "not list"),
        (pd.DataFrame({"pd": [0.01, 0.1]}), "'rating' and 'pd'"),
    ],
)
def test_unsound_grade_pds_are_refused(given, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.shadow_rating(banks(), RATIOS, given)


@pytest.mark.parametrize("name", ["vasicek", "logit", "shadow_rating"])
def test_a_fit_without_grades_is_refused(name):
    with pytest.warns(pdm.ConvergenceWarning), pytest.raises(pdm.InputError, match="no scale"):
        pdm.shadow_rating(banks(), RATIOS, saved_fit(name))


@pytest.mark.parametrize(
    ("given", "doubt"),
    [
        ({"AA": 0.02, "A": 0.05, "BBB": 0.2}, "investment grade 'BBB'"),
        (GRADE_PDS | {"D": 1}, "in default already"),
        ({"A": 0.06, "B": 0.1, "C": 0.1, "D": 0.3}, None),
        (GRADE_PDS, None),
    ],
)
def test_doubtful_grade_pds_are_named(given, doubt):
    cautions = GradePDs.of(given).cautions()
    assert [doubt in caution for caution in cautions] == ([True] if doubt else [])


@pytest.mark.parametrize(
    ("change", "features", "message"),
    [
        ({"rating": "A"}, RATIOS, "Every row of 'rating' has the grade 'A'"),
        ({"rating": ["NR", "A"] * 40}, RATIOS, "no rating in rows 0"),
        ({}, ["assets", "rating"], "another role"),
        ({}, [], "features is empty"),
        ({}, "assets", "must be a list"),
    ],
)
def test_unsound_rows_are_refused(change, features, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.shadow_rating(banks().assign(**change), features, GRADE_PDS)


@pytest.mark.parametrize(
    "use",
    [
        pdm.to_sql,
        pdm.points,
        pdm.scorecard,
        pdm.plots.shrinkage,
        pdm.Fit.forecast,
        lambda fit: pdm.calibrate(fit, 0.01),
        lambda fit: pdm.monitor(fit, rated().assign(default=0)),
    ],
)
def test_what_needs_defaults_or_a_logistic_pd_is_refused(use):
    with pytest.raises(pdm.InputError, match="fitted to ratings and not to defaults"):
        use(saved_fit("shadow_rating"))


def test_its_score_is_the_log_odds_of_a_rating_worse_than_the_pivot():
    ax = pdm.plots.effect(shadow_fit(), "assets")
    pivot = ax.get_ylabel().removeprefix("Log odds of a rating worse than ")
    worse = 1 - pdm.grade_probabilities(shadow_fit()).cumsum(axis=1)[pivot]
    assert np.corrcoef(logit(worse), pdm.explain(shadow_fit()).sum(axis=1))[0, 1] > 0.999


def test_models_are_compared_by_the_ratings_of_whole_borrowers():
    smaller = sample(pdm.shadow_rating(rated(), RATIOS[:1], GRADE_PDS), **SHORT)
    table = pdm.compare_models({"smaller": smaller, "all": shadow_fit()})
    assert table.index[0] == "all"
    chances = pdm.grade_probabilities(shadow_fit())
    actual = chances.columns.get_indexer(rated()["rating"].str.rstrip("+-").replace("CCC", "CCC-C"))
    in_sample = np.log(chances.to_numpy()[np.arange(len(actual)), actual]).sum()
    assert table.loc["all", ["elpd", "p_loo"]].sum() == pytest.approx(in_sample)


def test_it_may_be_the_prior_for_the_defaults_of_its_own_rows():
    rows = rated().assign(default=np.arange(320) % 40 == 0)
    with warnings.catch_warnings(action="error", category=pdm.DataWarning):
        model = pdm.additive_logit(rows, RATIOS, prior=shadow_fit())
    assert "Shadow rating" in repr(model)


def test_cross_validation_against_defaults_holds_its_borrowers_out_whole():
    rows = rated().rename(columns={"obligor": "name"}).assign(default=np.resize([0, 0, 1], 320))
    sizes = []

    def method(train):
        sizes.append(set(train["name"].value_counts()))
        return fit

    fit = unsampled_fit(pdm.shadow_rating(rows, ["assets"], GRADE_PDS, obligor="name"))
    with ThreadPoolExecutor(1) as pool, pytest.warns(pdm.ConvergenceWarning):
        pdm.cross_validate(
            {"a": method}, rows, folds=2, repeats=1, executor=pool, progressbar=False
        )
    assert sizes[-2:] == [{4}, {4}]


@pytest.mark.slow
def test_the_command_line_takes_a_saved_fits_pds_and_gives_the_grades(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    banks().to_csv("rows.csv", index=False)
    grades_fit().save("curve.nc")
    command = "fit shadow_rating rows.csv --features assets --cores 1 --seed 1 --quiet"
    assert main(command.split()) == 2
    assert main(f"{command} --grade-pds curve.nc".split()) == 0
    with warnings.catch_warnings(action="error"):
        assert main(["predict", "fit.nc", "rows.csv", "--reasons", "1", "-o", "out.csv"]) == 0
    found = pd.read_csv("out.csv")
    chances = pdm.grade_probabilities(pdm.load("fit.nc"))
    np.testing.assert_allclose(found[[f"p_{grade}" for grade in chances]], chances)
    assert (
        found["shadow_rating"].tolist() == (chances.cumsum(axis=1) >= 0.5).idxmax(axis=1).tolist()
    )


@pytest.mark.slow
def test_the_intervals_of_twenty_borrowers_hold_the_true_pds():
    slopes, cuts = np.array([1.8, -0.9, 0.5]), np.linspace(-5, 5, len(GRADE_PDS) - 1)
    held = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        rows = pd.DataFrame(rng.normal(size=(220, 3)), columns=list("abc"))
        score = rows.to_numpy() @ slopes
        chances = -np.diff(expit(score[:, None] - cuts), prepend=1, append=0)
        rows["rating"] = np.array([*GRADE_PDS])[np.digitize(score + rng.logistic(size=220), cuts)]
        with warnings.catch_warnings(action="ignore"):  # so few rows show little of the others
            fit = sample(pdm.shadow_rating(rows[:20], list("abc"), GRADE_PDS), **SHORT)
            pds = fit.predict(rows)
        truth = chances @ [*GRADE_PDS.values()]
        held.append(np.mean((pds["lower"] < truth) & (truth < pds["upper"])))
    error = np.std(held) / np.sqrt(len(held))
    assert error < 0.03
    assert np.mean(held) > 0.95 - Z * error


def test_weak_borrowers_that_are_rated_more_often_are_named():
    weak = banks()[banks()["rating"].str.match("BB?[+-]?$|CCC")]
    with pytest.warns(pdm.DataWarning, match="most rows have worse ratings.*too high"):
        pdm.shadow_rating(pd.concat([banks(), *[weak] * 10]), RATIOS, GRADE_PDS)


def test_an_unconverged_fit_of_the_grades_is_kept_for_the_report():
    with pytest.warns(pdm.ConvergenceWarning, match="given as grade_pds has not converged"):
        model = pdm.shadow_rating(
            banks().query("rating in ['BB', 'B']"), ["assets"], saved_fit("pd_curve")
        )
    assert any("has not converged" in caution for caution in model.spec.schema.cautions)


def test_no_rating_is_no_grade_and_an_exposure_is_no_count():
    with pytest.raises(pdm.InputError, match="'NR', which means no rating"):
        pdm.shadow_rating(banks(), RATIOS, GRADE_PDS | {"NR": 0.5})
    with pytest.raises(pdm.InputError, match="If they are exposures"):
        pdm.shadow_rating(banks().assign(euros=5e8), RATIOS, GRADE_PDS, weights="euros")
