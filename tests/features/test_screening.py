import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pd_models as pdm
from pd_models.features import screen, smote
from tests.fits import loans
from tests.support import reference


def test_each_feature_is_told_why_it_stayed_or_went():
    rng = np.random.default_rng(0)
    strong, second, noise, blur, other = rng.normal(size=(5, 20_000))
    table = pd.DataFrame({"strong": strong, "second": second, "noise": noise})
    table["twin"], table["echo"] = -np.exp(strong + blur), 0.4 * strong + other
    table["default"] = rng.random(20_000) < expit(-3 + 1.5 * strong + 0.7 * second)
    result = screen(table, list(table.columns[:-1]), alpha=1e-4)
    assert result.index[result["kept"]].tolist() == ["strong", "second"]
    assert result.loc["noise", "reason"] == "IV below 0.1"
    assert result.loc["twin", "reason"].endswith("with the stronger strong")
    assert result.loc["echo", "reason"].startswith("does not improve")


def test_a_leak_is_flagged():
    table = loans().assign(
        recovered=np.where(loans()["default"] & (loans().index % 3 == 0), 1, np.nan)
    )
    with pytest.warns(pdm.DataWarning, match="'recovered' may leak"):
        result = screen(table, ["int_rate", "recovered"])
    assert result["possible_leak"].to_dict() == {"recovered": True, "int_rate": False}


def test_the_polish_firms_known_leaks_are_flagged():
    table = reference("polish_5year.csv.gz")
    with pytest.warns(pdm.DataWarning, match="may leak"):
        result = screen(table, list(table.columns[1:]))
    assert result.loc["attr21", "possible_leak"]
    assert result["possible_leak"].sum() <= 3


@pytest.mark.parametrize("method", ["chawla", "box"])
def test_synthetic_rows_are_valid_and_at_the_papers_count(method):
    table = pd.concat(
        [loans().query("default == 1").head(50), loans().query("default == 0").head(1277)]
    )
    table = table.assign(flag=table["inq_fi"].clip(0, 1), ratio=table["int_rate"] / table["inq_fi"])
    features = ["int_rate", "term", "flag", "ratio"]
    enlarged = smote(table, features, share=430 / 1707, method=method, random_seed=1)
    new, parents = enlarged[enlarged["synthetic"]], table.head(50)
    assert (len(new), new["default"].sum(), len(enlarged)) == (380, 380, 1707)
    assert set(new["flag"]) == {0, 1}
    assert set(new["term"]) == set(parents["term"])
    assert new["int_rate"].between(*parents["int_rate"].agg(["min", "max"])).all()
    assert new["ratio"].notna().all()


def test_chawlas_rows_lie_on_segments_to_neighbours_and_the_papers_fill_boxes():
    x = np.array([0, 1, 2, 100, 101, 102] + [50] * 300, float)
    table = pd.DataFrame({"x": x, "y": 2 * x, "default": [1] * 6 + [0] * 300})
    chawla, box = (
        smote(table, ["x", "y"], method=method, neighbours=2, random_seed=1).query("synthetic")
        for method in ("chawla", "box")
    )
    np.testing.assert_allclose(chawla["y"], 2 * chawla["x"])
    assert not chawla["x"].between(3, 99).any()
    assert (box["y"] - 2 * box["x"]).abs().max() > 50
