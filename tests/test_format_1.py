"""What users saved with a release keeps its meaning. These fixtures are never written again."""

import dataclasses
import inspect
import json
import pickle

import numpy as np
import pandas as pd
import pytest

from pd_models.data.records import Record
from pd_models.results.matching import log_densities
from tests.fits import saved_fit
from tests.support import ROOT
from tests.zoo import MODELS

FOLDER = ROOT / "tests/fixtures/format_1"
NAMES = sorted(path.stem for path in FOLDER.glob("*.nc"))
PINS = json.loads((FOLDER / "pins.json").read_text(encoding="utf-8"))
RELEASED = ["binomial", "hierarchical_logit", "limited_logit", "logit", "pd_curve"]
RELEASED += ["rating_vasicek", "vasicek", "vasicek_ar1"]


def test_every_model_has_a_fixture():
    assert set(MODELS) <= set(NAMES) == set(PINS)


@pytest.mark.parametrize("name", NAMES)
def test_predictions(name):
    expected = pd.read_csv(FOLDER / "predictions.csv").set_index("file").loc[[name]]
    np.testing.assert_allclose(saved_fit(name).predict().head(len(expected)), expected, rtol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_the_rebuilt_models_log_density_at_the_first_draw(name):
    """With the Jacobian too: `Fit` holds a model to the density that its sampler recorded."""
    fit = saved_fit(name)
    draw = {k: v.values[0, 0] for k, v in fit.idata.posterior.items()}
    np.testing.assert_allclose(log_densities(fit.model, [draw])[0], PINS[name]["logp"], rtol=1e-9)


@pytest.mark.parametrize("name", [name for name in NAMES if "forecast" in PINS[name]])
def test_forecasts(name):
    if name.startswith("lifetime"):
        table = saved_fit(name).forecast(2).head(2)  # the first loan's
    else:
        table = saved_fit(name).forecast(2, obligors=1000)
    np.testing.assert_allclose(table, PINS[name]["forecast"], rtol=1e-9)


def fields(kind):
    if dataclasses.is_dataclass(kind):
        return {f.name: f.default is not dataclasses.MISSING for f in dataclasses.fields(kind)}
    given = inspect.signature(kind).parameters.values()
    return {p.name: p.default is not p.empty for p in given}


def test_records_keep_their_names_and_fields():
    """A question mark stands for a field that files may lack, which must keep a default."""
    for name in MODELS:
        saved_fit(name)  # loading registers every record
    lines = (ROOT / "tests/records.txt").read_text(encoding="utf-8").splitlines()
    pinned = dict(line.split(": ") for line in lines)
    assert set(pinned) == {
        name for name, kind in Record.registry.items() if not inspect.isabstract(kind)
    }
    for name, listed in pinned.items():
        kind = Record.registry[name]
        current = [field + "?" * optional for field, optional in fields(kind).items()]
        if kind.stored_name == name:
            assert listed.split(", ") == current
        else:  # a former record, which opens as this one
            assert set(kind._upgraded(dict.fromkeys(listed.split(", ")))) == set(fields(kind))


def test_a_second_record_of_the_same_name_is_refused():
    original = type(saved_fit("pd_curve").model.spec.scale)
    with pytest.raises(TypeError, match=r"'Scale' is taken by pd_models\.data\.grades"):

        class Scale(Record):
            pass

    assert Record.registry["Scale"] is original


def test_pickles_find_their_classes_at_the_released_paths():
    """As a release pickled a fit: by `Fit._restore`, with each class named by its module then."""

    def load(module, name):
        return pickle.loads(f"cpd_models.{module}\n{name}\n.".encode())

    for name in RELEASED:
        fit = saved_fit(name)
        spec = fit.model.spec
        assert load(f"models.{name}", type(spec).__name__) is type(spec)
        restored = load("inference.result", "Fit")._restore(
            fit.idata, spec, fit.data, fit.parameters
        )
        assert restored.predict().equals(fit.predict())
    for module, name in {"obligor": "Design", "year_effect": "YearEffect"}.items():
        assert load(f"models.{module}", name) is Record.registry[name]
