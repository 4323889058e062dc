"""Calls on cohorts, grades, moves, histories and books."""

from functools import partial

import pandas as pd

import pd_models as pdm
from pd_models import classical, plots, risk, validation
from tests.fits import saved_fit
from tests.invariants import tables
from tests.invariants.call import Call, after_fitting, in_this_process, report_of
from tests.invariants.tables import CHANCES, book, cohorts, grades, histories, moves
from tests.released_pickles import unpickled


# Cohorts and grades
def pooled_rate(rows):
    return rows["defaults"].sum() / rows["obligors"].sum()


def rolling_backtest(rows):
    return in_this_process(pdm.rolling_backtest, {"pooled": pooled_rate}, rows, 2022)


def grade_auc(rows):
    """The grades are given best first, which here is by their PDs."""
    rows = rows.sort_values("pd")
    return validation.grade_auc_test(rows["defaults"], rows["obligors"], 0.9)


def concentration(rows):
    return validation.concentration_test(tables.graded_pds()["obligors"] + 50, rows["obligors"])


def backtest(rows):
    return validation.backtest(rows["defaults"], rows["pd"], rows["obligors"])


def fit_many(rows):
    batch = in_this_process(pdm.fit_many, pdm.binomial, rows, by="rating", cores=1)
    return pd.Series({name: fit.summary().loc["pd", "mean"] for name, fit in batch.fits.items()})


def prior_comparison(fit):
    return pdm.compare_priors({"ours": fit})


CALLS = {
    "classical.vasicek": Call(
        cohorts, lambda rows: classical.vasicek(rows).loglik, costly=True, slow=True
    ),
    "classical.pd_curve": Call(grades, lambda rows: classical.pd_curve(rows).summary()),
    "risk.long_run_average": Call(
        tables.rated_cohorts, partial(risk.long_run_average, by="rating"), by_group=True
    ),
    "risk.most_prudent_pd": Call(grades, risk.most_prudent_pd, costly=True),
    "rolling_backtest": Call(cohorts, rolling_backtest, costly=True),
    "validation.backtest": Call(tables.graded_pds, backtest, by_row=True),
    "validation.grade_auc_test": Call(tables.graded_pds, grade_auc),
    "validation.concentration_test": Call(tables.graded_pds, concentration),
    "validation.migration_test": Call(moves, validation.migration_test),
    "validation.migration_bandwidth": Call(moves, validation.migration_bandwidth),
    "fit_many": Call(tables.rated_cohorts, fit_many, by_group=True, costly=True, slow=True),
    "calibrate: grades": Call(
        grades, lambda rows: pdm.calibrate(saved_fit("pd_curve"), 0.02, rows=rows).predict(grades())
    ),
    "compare_priors": after_fitting("binomial", prior_comparison),
    "compare_models: vasicek": after_fitting(
        "vasicek", lambda fit: pdm.compare_models({"ours": fit})[["elpd"]]
    ),
    "risk.compare_bounds": after_fitting("pd_curve", risk.compare_bounds),
    "plots.pd_curves": after_fitting("pd_curve", plots.pd_curves),
    "plots.default_rates": after_fitting("vasicek_ar1", plots.default_rates),
    "plots.factor": after_fitting("vasicek_ar1", plots.factor),
    "Fit.report: fitted rating_vasicek": after_fitting("rating_vasicek", report_of),
}
for model in ("binomial", "vasicek", "vasicek_ar1", "rating_vasicek", "migration"):
    CALLS[f"Fit.forecast: {model}"] = after_fitting(model, lambda fit: fit.forecast(2))


# Moves between grades
CALLS |= {
    "count_transitions": Call(tables.rating_records, pdm.count_transitions),
    "classical.migration": Call(moves, classical.migration),
    "classical.migration: wide": Call(tables.wide_moves, classical.migration),
    "transition_matrix": after_fitting("migration", partial(pdm.transition_matrix, horizon=2)),
    "plots.transition_matrix": after_fitting("migration", plots.transition_matrix),
}


# Loans' histories
def lifetime():
    return saved_fit("lifetime_logit")


def split_histories(rows):
    train, test = validation.split_histories(rows, after=2021)
    return pd.concat([train.assign(held_out=False), test.assign(held_out=True)])


def loss_of_open_loans(rows):
    return risk.expected_credit_loss(lifetime(), 100, 0.4, maturity=3, rows=rows, progressbar=False)


CALLS |= {
    "loan_periods": Call(
        tables.loans,
        lambda rows: pdm.loan_periods(rows).set_index(["loan", "age"]).sort_index(),
        size=lambda periods: len(periods.index.unique("loan")),
    ),
    "validation.split_histories": Call(histories, split_histories, by_row=True),
    "default_curve": Call(
        histories,
        lambda rows: pdm.default_curve(lifetime(), "age", rows),
        size=lambda curve: curve["at_risk"].sum(),
    ),
    "plots.default_curve": Call(
        histories, lambda rows: plots.default_curve(lifetime(), "period", rows), costly=True
    ),
    "horizon_scores": Call(
        histories, lambda rows: pdm.horizon_scores(lifetime(), [1, 3], rows), costly=True
    ),
    "risk.expected_credit_loss: a history": Call(
        histories, lambda rows: loss_of_open_loans(rows).sort_index(), costly=True
    ),
}


# Books
def credit_loss(pds, rows, exposure="balance", **options):
    options = {"maturity": "left", "by": "product", "progressbar": False} | options
    return risk.expected_credit_loss(pds, exposure, 0.4, 0.05, rows=rows, **options)


def calls_on_a_book(model):
    return {
        f"risk.term_structure: {model}": Call(
            book,
            lambda rows: risk.term_structure(saved_fit(model), 2, rows=rows).droplevel(1)[1::2],
            by_row=True,
        ),
        f"risk.expected_credit_loss: {model}": Call(
            book, lambda rows: credit_loss(saved_fit(model), rows), by_row=True
        ),
    }


for model in ("rating_vasicek", "migration", "lifetime_logit"):
    CALLS |= calls_on_a_book(model)


def loss_from_table(pds):
    return credit_loss(pds, book().loc[pds.index.sort_values()])


def loss_from_exposures(table):
    return credit_loss(0.02, book().loc[table.index.sort_values()], 1000 * table, maturity=None)


def loss_under_scenarios(paths):
    return credit_loss(unpickled("vasicek_ar1_macro"), book(), macro=paths, weights=CHANCES)


def lifetime_pd(rows):
    return risk.lifetime_pd(saved_fit("migration"), rows, "left", progressbar=False)


def movement(rows):
    """From a book in stage 1 that had two loans more and one less."""
    earlier = pd.concat([book().iloc[1:], book().iloc[:2].rename(str.lower)])
    return risk.provision_movement(credit_loss(0.01, earlier, stage=1), credit_loss(0.02, rows))


CALLS |= {
    "risk.lifetime_pd": Call(book, lifetime_pd, by_row=True),
    "risk.provision_movement": Call(
        book, movement, size=lambda table: table.loans["stage_after"].count()
    ),
    "risk.expected_credit_loss: totals": Call(
        book, lambda rows: credit_loss(saved_fit("migration"), rows).totals, by_group=True
    ),
    "risk.expected_credit_loss: PDs by year": Call(tables.yearly_pds, loss_from_table, by_row=True),
    "risk.expected_credit_loss: exposures by year": Call(
        tables.yearly_pds, loss_from_exposures, by_row=True
    ),
    "risk.expected_credit_loss: scenarios": Call(tables.scenarios, loss_under_scenarios),
    "vasicek: macro drivers": Call(
        tables.macro, lambda rows: pdm.vasicek(cohorts(), macro=rows), costly=True, slow=True
    ),
}
