import pandas as pd
import pytest

import pd_models as pdm
from pd_models.data.outcomes import training_flags
from tests.support import fixed_fit


def flags(labels, default_value):
    return training_flags(pd.DataFrame({"status": labels}), "status", default_value).tolist()


@pytest.mark.parametrize("kind", [list, tuple, set])
def test_several_labels_mean_default_also_after_saving(kind, tmp_path):
    table = pd.DataFrame({"x": [1, 2, 3, 4], "default": ["Paid", "Default", "charged off", "Paid"]})
    model = pdm.logit(table, ["x"], default_value=kind(["default", "Charged Off"]))
    fixed_fit(model, intercept=0.0, beta=[0.0]).save(tmp_path / "fit.nc")
    with pytest.warns(pdm.ConvergenceWarning):
        assert "2 defaults among 4" in repr(pdm.load(tmp_path / "fit.nc").model)


@pytest.mark.parametrize(
    ("named", "other"),
    [
        ("Charged Off", "charged-off"),
        ("Charged Off", "Default"),
        ("Charged Off", "Does not meet the credit policy. Status:Charged Off"),
        ("default", "Defaulted"),
        ("default", "in default"),
        ("säumig", "saeumig"),
        (1, "yes"),
    ],
)
def test_another_spelling_of_default_is_announced(named, other):
    with pytest.warns(pdm.DataWarning, match="may mean default"):
        assert flags([named, other, "current"], named) == [1, 0, 0]


@pytest.mark.parametrize(
    ("named", "other"),
    [
        ("default", "non-default"),
        ("default", "No Default"),
        ("defaulted", "not_defaulted"),
        ("non-performing", "performing"),
        ("insolvent", "solvent"),
        ("stage 3", "stage 2"),
        ("unpaid", "paid"),
        ("bad", "good"),
        (2, 1),
    ],
)
def test_an_opposite_is_not(named, other):
    assert flags([named, other], named) == [1, 0]


def test_a_named_label_that_never_occurs():
    with pytest.warns(pdm.DataWarning, match="never has the value 'lost'"):
        assert flags(["late", "fine"], ["late", "lost"]) == [1, 0]
    with pytest.raises(pdm.InputError, match="default_value is empty"):
        flags(["late", "fine"], [])
