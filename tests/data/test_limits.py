"""What is beyond a limit is refused at once, with the limit and a remedy."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import pd_models as pdm
from pd_models.data import limits
from pd_models.data.limits import Limit


def test_a_limit_admits_its_own_size_and_names_itself_beyond_it():
    limit = Limit(1000, "grades", "Merge some.")
    limit.check("The table has", 1000)
    message = r"^The table has 1,001 grades, but the limit is 1,000\. Merge some\.$"
    with pytest.raises(pdm.InputError, match=message):
        limit.check("The table has", 1001)


def wide_table(features):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(8, features))).add_prefix("x")
    roles = {"default": [0, 1] * 4, "sector": list("aabbaabb"), "rating": ["A", "B"] * 4}
    roles |= {"loan": range(8), "age": 1, "period": "2020-01", "old": 0.1}
    return table.assign(**roles), list(table)


@pytest.mark.parametrize(
    ("build", "most"),
    [
        (pdm.logit, 3000),
        (pdm.hierarchical_logit, 3000),
        (pdm.limited_logit, 3000),
        (pdm.classical.logit, 3000),
        (pdm.additive_logit, 3000),
        (partial(pdm.additive_logit, prior="old"), 500),
        (partial(pdm.shadow_rating, grade_pds={"A": 0.01, "B": 0.05}), 500),
        (partial(pdm.lifetime_logit, frequency="month"), 500),
    ],
)
def test_too_many_features_are_refused(build, most):
    with pytest.raises(pdm.InputError, match=f"{most + 1:,} features, but the limit is {most:,}"):
        build(*wide_table(most + 1))


def test_features_that_change_have_a_lower_limit():
    table, names = wide_table(151)
    months = {"loan": np.arange(8) // 2, "age": [1, 2] * 4, "period": ["2020-01", "2020-02"] * 4}
    with pytest.raises(pdm.InputError, match="151 features, but the limit is 150"):
        pdm.lifetime_logit(table.assign(**months), names)


def test_dummies_count_towards_the_limit():
    table = pd.DataFrame({f"x{i}": [f"level {j}" for j in range(200)] for i in range(16)})
    with pytest.raises(pdm.InputError, match=r"3,184 numbers and dummies.*preprocess='woe'"):
        pdm.logit(table.assign(default=[0, 1] * 100), list(table))


@pytest.mark.parametrize("build", [pdm.logit, pdm.additive_logit])
def test_a_table_that_memory_cannot_hold_is_refused(build, monkeypatch, tmp_path):
    (tmp_path / "memory.max").write_text("10000\n")
    monkeypatch.setattr(limits, "_CONTAINERS_MEMORY", tmp_path / "memory.max")
    with pytest.raises(pdm.InputError, match="8 rows of 100 features need at least"):
        build(*wide_table(100))
