"""Weights, order, conservation and routes, for a scorecard that has another model as its prior."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from scipy.special import expit

import pd_models as pdm
from pd_models.cli import main
from pd_models.features.cells import design_of
from tests.fits import messy_fit
from tests.invariants.call import in_sqlite
from tests.invariants.test_routes_of_scorecards import (
    applicants,
    assert_plug_in,
    by_hand,
    by_points,
    in_duckdb,
)
from tests.models.pairs_of_portfolios import CARDS, FACTORIES, OWN, borrowed_fit, neighbours

pytestmark = pytest.mark.filterwarnings("ignore::pd_models.data.errors.DataWarning")


def figures(model):
    """The prior's mean and covariances for some borrowers, and what is said of it."""
    spec = model.spec
    rows = neighbours().head(30)
    old = getattr(spec, "line", spec).old
    design = design_of(old.terms, rows).matrix
    if hasattr(spec, "additive"):
        own = design @ linalg.block_diag(*spec.additive.bases[1:])
    else:
        fitted = spec.rows.sample(model.training_table)
        x = spec.line.design(spec.design, fitted)[:, 1 + old.errors.shape[1] :]
        own = x.T * np.sqrt(fitted.outcomes.shares)
    errors = design @ old.errors
    said = spec.borrowed.table.drop(columns="band").sort_index()
    parts = [old.level + design @ old.effects, errors @ errors.T, own @ own.T, said]
    return np.concatenate(
        [*parts, spec.borrowed.worth(np.array([0.5, 1])), spec.borrowed.level.p_value], None
    )


@pytest.mark.parametrize("name", CARDS)
def test_a_row_of_weight_three_is_three_rows(name):
    rows = neighbours().assign(count=np.arange(600) % 4)
    repeated = rows.loc[rows.index.repeat(rows["count"])]
    found = figures(FACTORIES[name](rows, weights="count"))
    np.testing.assert_allclose(found, figures(FACTORIES[name](repeated)), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", FACTORIES)
def test_the_order_of_rows_and_columns_changes_nothing(name):
    shuffled = neighbours().sample(frac=1, random_state=0).iloc[:, ::-1]
    expected = figures(FACTORIES[name](neighbours()))
    np.testing.assert_allclose(figures(FACTORIES[name](shuffled)), expected, rtol=1e-5, atol=1e-6)


def book(fit):
    rows = applicants(fit, seed=0)
    return rows.assign(old_pd=rows["old_pd"].clip(0, 1)) if "old_pd" in rows else rows


def explained(fit, rows):
    return expit(pdm.explain(fit, rows, by_feature=True).sum(axis=1))


@pytest.mark.parametrize("route", [in_sqlite, in_duckdb, by_hand, by_points, explained])
@pytest.mark.parametrize("name", CARDS)
def test_every_route_gives_the_fits_pds(name, route):
    assert_plug_in(route, borrowed_fit(name), book(borrowed_fit(name)))


def test_neither_sql_nor_predict_scores_per_cents():
    fit = borrowed_fit("additive, a column")
    rows = neighbours().head(4).assign(old_pd=[0.5, 2.5, -1, np.inf])
    assert np.isnan(in_sqlite(fit, rows)).tolist() == [False, True, True, True]
    with pytest.raises(pdm.InputError, match="no PDs"):
        fit.predict(rows)


@pytest.mark.parametrize("name", FACTORIES)
def test_a_saved_fit_is_whole_without_the_old_one(name, tmp_path):
    fit = borrowed_fit(name)
    fit.save(tmp_path / "bare.nc", include_data=False)
    bare = pdm.load(tmp_path / "bare.nc")
    pd.testing.assert_frame_equal(bare.predict(book(fit)), fit.predict(book(fit)))
    assert repr(bare) == repr(fit)
    assert len(fit.predict()) == len(neighbours())


@pytest.mark.slow
@pytest.mark.parametrize("name", FACTORIES)
def test_a_saved_fit_rebuilds_the_model_that_it_was_drawn_from(name, tmp_path):
    borrowed_fit(name).save(tmp_path / "fit.nc")
    loaded = pdm.load(tmp_path / "fit.nc")
    assert pdm.Fit(loaded.model, loaded.idata).converged


@pytest.mark.parametrize("name", CARDS)
def test_calibration_reaches_the_sql(name):
    fit = pdm.calibrate(borrowed_fit(name), 0.02)
    assert in_sqlite(fit, fit.data).mean() == pytest.approx(0.02, rel=1e-3)


def test_the_command_line_borrows_from_a_saved_fit(tmp_path):
    messy_fit().save(old := tmp_path / "old.nc", include_data=False)
    neighbours().to_parquet(rows := tmp_path / "rows.parquet")
    options = ["--features", *OWN, "--set", f"prior={old}", "--seed", "1", "--quiet"]
    main(["fit", "additive_logit", str(rows), *options, "-o", str(tmp_path / "new.nc")])
    expected = borrowed_fit("additive, a fit").predict()
    np.testing.assert_allclose(pdm.load(tmp_path / "new.nc").predict(), expected)


def test_the_command_line_needs_no_features_beside_a_prior(tmp_path):
    neighbours().to_parquet(rows := tmp_path / "rows.parquet")
    options = ["--set", "prior=old_pd", "--seed", "1", "--quiet", "-o", str(tmp_path / "new.nc")]
    main(["fit", "logit", str(rows), *options])
    assert pdm.explain(pdm.load(tmp_path / "new.nc")).columns.tolist() == ["base", "old_pd"]
