"""Calls on tables with a row an obligor."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pd_models as pdm
from pd_models import classical, features, plots, risk, validation
from tests.fits import saved_fit
from tests.invariants.call import (
    Call,
    after_fitting,
    counted,
    in_sqlite,
    in_this_process,
    obligors_in,
    report_of,
)
from tests.invariants.figures import Estimate
from tests.invariants.models import fit_to, observations, unsampled_fit, weights_of
from tests.invariants.tables import FEATURES, SCALE, firms, obligors, paired, rated
from tests.released_pickles import unpickled
from tests.support import mcse

CALLS = {}


def card():
    return saved_fit("additive_logit")


def weighted_card():
    """It knows the column `count` as its weights."""
    return unpickled("logit_weighted")


# Before the fit
def mean_of_synthetic(rows):
    """Which defaulters are joined is a matter of chance, and the rows that stay are not."""
    table = features.smote(rows, FEATURES, share=0.5, random_seed=1)
    made = table.loc[table["synthetic"], "int_rate"]
    return {"kept": (~table["synthetic"]).sum(), "rate": Estimate(made.mean(), made.sem())}


def woe_table(rows):
    return features.woe_table(rows, FEATURES, **weights_of(rows))


def screen(rows):
    return features.screen(rows, [name for name in rows if name in FEATURES], **weights_of(rows))


def through_a_file(rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        rows.to_csv(path, index_label="name")
        return pdm.read_table(path).set_index("name")


def with_pairs(rows):
    return pdm.additive_logit(rows, ["product", "channel"], **weights_of(rows))


def split(rows):
    """Which rows are held out is a matter of chance, and how many is not."""
    parts = validation.split(rows, test_size=0.5, random_seed=1)
    return pd.Series([len(part) for part in parts])


CALLS |= {
    "features.woe_table": Call(
        obligors, woe_table, weighs=True, size=lambda table: obligors_in(table) / len(FEATURES)
    ),
    "additive_logit: pairs": Call(paired, with_pairs, size=observations, costly=True, slow=True),
    "features.screen": Call(obligors, screen, weighs=True),
    "read_table": Call(obligors, through_a_file, by_row=True),
    "features.smote": Call(obligors, mean_of_synthetic, size=lambda result: result["kept"]),
    "validation.split": Call(obligors, split, size=sum),
}


# Fitting and cross-validation
def smote_logit(rows):
    """This share asks for less than one synthetic row, which leaves nothing to chance."""
    share = (rows["default"].sum() + 0.4) / len(rows)
    return classical.smote_logit(rows, FEATURES, share=share, random_seed=1).params


def classifier(rows):
    """The features come in the table's order."""
    columns = [name for name in rows if name in FEATURES]
    estimator = pdm.PDClassifier("woe", random_state=1)
    fit = estimator.fit(rows[columns], rows["default"], rows.get("count")).fit_
    draws = fit.predict_draws(obligors().head(1)).to_numpy().reshape(fit.settings["chains"], -1)
    return Estimate(draws.mean(), mcse(draws))


def cross_validated(rows):
    """Every fold meets the same fit, so the scores differ by the folds' rows alone."""
    methods = {"card": lambda _: weighted_card()}
    result = in_this_process(pdm.cross_validate, methods, counted(rows), folds=2, repeats=4)
    scores = result.summary.loc[("log_loss", "card")]
    return Estimate(scores["mean"], scores["sd"] / np.sqrt(8))


CALLS |= {
    "classical.logit": Call(
        obligors, lambda rows: classical.logit(rows, FEATURES, preprocess="woe").params
    ),
    "classical.limited_logit": Call(
        obligors, lambda rows: classical.limited_logit(rows, FEATURES).loglik, costly=True
    ),
    "PDClassifier.fit": Call(obligors, classifier, weighs=True, costly=True, slow=True),
    "cross_validate": Call(obligors, cross_validated, weighs=True, costly=True),
    "classical.smote_logit": Call(obligors, smote_logit),
    "classical.ClassicalFit.summary": Call(
        obligors, lambda rows: classical.logit(rows, FEATURES).summary()
    ),
    "classical.ClassicalFit.predict": Call(
        obligors, lambda rows: classical.logit(obligors(), FEATURES).predict(rows), by_row=True
    ),
}


# Scoring rows with a fit
def classified(method, rows):
    """scikit-learn's rule is that columns come in the fitted order."""
    return pd.DataFrame(getattr(unpickled("classifier"), method)(rows[FEATURES]), rows.index)


BY_ROW = {
    "Fit.predict_draws": lambda rows: card().predict_draws(rows),
    "Fit.predict_plug_in": lambda rows: card().predict_plug_in(rows),
    "PDClassifier.predict": partial(classified, "predict"),
    "PDClassifier.predict_proba": partial(classified, "predict_proba"),
    "explain": lambda rows: pdm.explain(card(), rows),
    "points": lambda rows: pdm.points(card(), rows),
    "reasons": lambda rows: pdm.reasons(card(), rows),
    "risk.assign_grades": lambda rows: risk.assign_grades(card(), SCALE, rows=rows),
    "risk.margin_of_conservatism": lambda rows: risk.margin_of_conservatism(card(), 0.9, rows=rows),
}
CALLS |= {name: Call(obligors, run, by_row=True) for name, run in BY_ROW.items()}


def calibrated(rows, **options):
    fit = pdm.calibrate(weighted_card(), 0.03, rows=counted(rows), **options)
    return fit.predict(obligors().head())


CALLS |= {
    "Fit.predict: unseen sectors": Call(
        lambda: firms().assign(sector=np.r_[[8, 9] * 5, firms()["sector"][10:]]),
        lambda rows: saved_fit("hierarchical_logit").predict(rows),
        by_row=True,
    ),
    "calibrate: given rows": Call(obligors, calibrated, weighs=True, costly=True, slow=True),
    "calibrate: given counts": Call(
        obligors, partial(calibrated, obligors="count"), weighs=True, costly=True
    ),
    "pd_ranges": Call(obligors, lambda rows: pdm.pd_ranges(card(), rows, FEATURES)),
    "risk.master_scale: given rows": Call(
        obligors,
        lambda rows: risk.master_scale(weighted_card(), SCALE, rows=counted(rows)),
        size=obligors_in,
        weighs=True,
    ),
    "monitor": Call(
        obligors,
        lambda rows: pdm.monitor(weighted_card(), counted(rows), SCALE),
        size=lambda review: obligors_in(review.grades),
        weighs=True,
        costly=True,
    ),
    "Fit.report: hold-out": Call(
        obligors,
        lambda rows: report_of(weighted_card(), holdout=counted(rows)),
        weighs=True,
        costly=True,
        slow=True,
    ),
}


# What a scorecard says of the rows that it was fitted to
def few():
    return obligors().head(5)


OF_A_CARD = {
    "to_sql": lambda fit: in_sqlite(fit, few()),
    "Fit.summary": lambda fit: fit.summary()[["mean", "sd"]],
    "Fit.predict": lambda fit: fit.predict(few(), plug_in=True),
    "calibrate": lambda fit: pdm.calibrate(fit, 0.03).predict(few()),
    "explain": lambda fit: pdm.explain(fit, few()),
    "reasons": lambda fit: pdm.reasons(fit, few()),
    "scorecard": pdm.scorecard,
    "points": lambda fit: pdm.points(fit, few()),
    "plots.effect": lambda fit: plots.effect(fit, "int_rate"),
    "plots.pd_density": lambda fit: plots.pd_density(fit, few()),
    "risk.master_scale": lambda fit: risk.master_scale(fit, 4),
    "compare_models": lambda fit: pdm.compare_models({"card": fit})[["elpd"]],
}


def report_before_estimates(fit):
    """Fit.summary has its own case. Here R-hat would turn on ties, as the chains are copies."""
    lines = report_of(fit)
    return lines[: len(lines) - lines[::-1].index("Estimates")]


def shrinkage(rows):
    model = pdm.additive_logit(rows, ["int_rate"], sector="term", **weights_of(rows))
    return plots.shrinkage(unsampled_fit(model))


for model in ("logit", "additive_logit"):
    for name, use in OF_A_CARD.items():
        CALLS[f"{name}: fitted {model}"] = after_fitting(model, use, weighs=True)
CALLS["Fit.report: fitted logit"] = after_fitting("logit", report_before_estimates, weighs=True)
CALLS["plots.shrinkage"] = after_fitting("hierarchical_logit", plots.shrinkage)
CALLS["plots.shrinkage: additive_logit"] = Call(
    obligors, shrinkage, weighs=True, costly=True, slow=True
)


def shadow():
    return saved_fit("shadow_rating")


def weighted_shadow():
    return fit_to("shadow_rating", counted(rated()))


CALLS |= {
    "grade_probabilities": Call(
        rated, lambda rows: pdm.grade_probabilities(shadow(), rows), by_row=True
    ),
    "explain: shadow_rating": Call(rated, lambda rows: pdm.explain(shadow(), rows), by_row=True),
    "grade_probabilities: fitted": after_fitting(
        "shadow_rating", lambda fit: pdm.grade_probabilities(fit, rated().head(5)), weighs=True
    ),
    "risk.master_scale: shadow_rating": after_fitting(
        "shadow_rating", lambda fit: risk.master_scale(fit, SCALE), weighs=True
    ),
    "Fit.report: shadow_rating": Call(
        rated,
        lambda rows: report_of(weighted_shadow(), holdout=counted(rows)),
        weighs=True,
        costly=True,
        slow=True,
    ),
}
