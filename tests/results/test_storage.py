import subprocess
import sys

import arviz as az
import h5py
import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest

import pd_models as pdm
from pd_models.data.records import from_plain, to_plain
from pd_models.priors.base import as_prior
from pd_models.results.storage import data_hash
from tests.fits import FEATURES, cohorts_fit, firms, firms_fit, grades_fit, loans, sample


@pytest.fixture
def saved(tmp_path):
    firms_fit().save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_new_process_predicts_to_the_last_bit_and_compiles_nothing(saved, tmp_path):
    rows = firms().head(50).assign(sector=[1] * 49 + [99])
    rows.to_parquet(tmp_path / "rows.parquet")
    cohorts_fit().save(tmp_path / "cohorts.nc")
    code = """
import pandas, pytensor, pd_models as pdm
from numba.core import event
pytensor.function = None
with event.install_recorder("numba:compile") as compiled:
    pdm.load("fit.nc").predict(pandas.read_parquet("rows.parquet")).to_parquet("pds.parquet")
    pdm.load("cohorts.nc").forecast(3).to_parquet("forecast.parquet")
assert not compiled.buffer
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert np.array_equal(pd.read_parquet(tmp_path / "pds.parquet"), firms_fit().predict(rows))
    assert np.array_equal(pd.read_parquet(tmp_path / "forecast.parquet"), cohorts_fit().forecast(3))


def test_arviz_alone_opens_it(saved):
    assert az.from_netcdf(saved).posterior["alpha"].equals(firms_fit().idata.posterior["alpha"])


def test_rows_can_be_left_out(saved, tmp_path):
    firms_fit().save(saved, include_data=False)
    assert firms()["x1"].to_numpy()[:1].tobytes() not in saved.read_bytes()
    fit = pdm.load(saved)
    assert set(fit.idata.children) == {"posterior", "sample_stats"}
    assert fit.predict(firms().head()).equals(firms_fit().predict(firms().head()))
    fit.report(tmp_path / "report.html")
    assert data_hash(firms_fit().data) in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(pdm.InputError, match="without its rows"):
        fit.predict()


def test_awkward_columns_and_a_calibrated_curve_survive(saved):
    table = loans().head(500).rename(columns={"int_rate": "rate / year"})
    table = table.set_axis([f"loan {i}" for i in range(500)])
    table["default"] = table["default"].map({0: "gut", 1: "säumig"})
    table["term"] = table["term"].mask(table["inq_fi"] > 2).astype("category")
    table["inq_fi"] = table["inq_fi"].astype("Int64").mask(table["inq_fi"] == 1)
    model = pdm.logit(
        table, ["rate / year", "term", "inq_fi"], default_value="säumig", preprocess="woe"
    )
    for fit in (sample(model), pdm.calibrate(grades_fit(), 0.02)):
        fit.save(saved)
        loaded = pdm.load(saved)
        assert loaded.predict().equals(fit.predict())
        assert (loaded.settings, data_hash(loaded.data)) == (fit.settings, data_hash(fit.data))


def test_nested_priors_survive():
    mixture = pz.Mixture([pz.Beta(1, 9), pz.Beta(5, 5)], [0.7, 0.3])
    for given in (
        mixture,
        pz.Truncated(pz.Normal(0.1, 0.2), 0, 1),
        pdm.ExpertPrior({0.5: 0.3}, mean=0.3),
    ):
        restored = from_plain(to_plain(as_prior("prior", given, None)))
        logp = pdm.binomial(pd.DataFrame({"year": [1], "obligors": 1, "defaults": 0}), restored)
        value = logp.compile_logp(vars=logp.free_RVs, jacobian=False, mode="FAST_COMPILE")
        [variable] = logp.value_vars
        assert np.exp(value({variable.name: 0.0})) == pytest.approx(given.pdf(0.5))


def test_a_crash_leaves_the_old_file_whole(saved, monkeypatch):
    def crash(path, content):
        path.write_text("half a file")
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(type(saved), "write_bytes", crash)
    with pytest.raises(KeyboardInterrupt):
        cohorts_fit().save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


def set_attribute(name, change):
    def edit(path):
        with h5py.File(path, "r+") as file:
            file.attrs[name] = change(file.attrs[name])

    return edit


def flip_a_draw(path):
    draw = firms_fit().idata.posterior["mu_alpha"].values[0, :1].tobytes()
    path.write_bytes(path.read_bytes().replace(draw, bytes(8)))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "cut short"),
        (flip_a_draw, "damaged"),
        (lambda path: path.write_text("year,obligors"), "not a saved fit"),
        (lambda path: firms_fit().idata.to_netcdf(path), "not written by Fit.save"),
        (set_attribute("pd_models_format", lambda version: version + 1), "upgrade pd-models"),
        (set_attribute("pd_models", lambda text: text.replace("Gamma", "sample")), "damaged"),
        (lambda path: path.unlink(), "no file"),
    ],
)
def test_bad_files(saved, damage, message):
    damage(saved)
    with pytest.raises(pdm.InputError, match=message):
        pdm.load(saved)


def test_a_file_can_name_nothing_but_records_and_distributions():
    with pytest.raises(KeyError):
        from_plain({"record": "os.system", "fields": {}})
    with pytest.raises(pdm.InputError, match="not a PyMC distribution"):
        from_plain(
            {"record": "Parametric", "fields": {"family": "sample", "parameters": {"pairs": []}}}
        )


def test_terms_that_a_user_added_are_named_and_not_lost_in_silence(tmp_path):
    with pdm.hierarchical_logit(firms(), FEATURES) as model:
        pm.Potential("belief", -(model["beta"][0] ** 2))
    pdm.Fit(model, firms_fit().idata).save(tmp_path / "fit.nc")
    loaded = pdm.load(tmp_path / "fit.nc")
    assert loaded.predict().equals(firms_fit().predict())
    assert "added_terms" not in firms_fit().settings
    with pytest.raises(pdm.InputError, match=r"added to the model \(belief\)"):
        _ = loaded.model
