import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.arrears import arrears, histories
from pd_models.data.panel import PanelColumns
from pd_models.features import landmarks
from pd_models.features.axes import Location
from pd_models.features.landmarks import Landmarks, horizon_axis
from pd_models.features.spells import Spells
from tests import fits


def spells_of(rows, features):
    names = PanelColumns.learn(rows, "loan", "age", "period", "default", None, None, None)
    return Spells.of_histories(names.histories(rows), features, "age")


def pairs_of(rows):
    spells = spells_of(rows, ["days_late"])
    cells = spells.features["days_late"].to_numpy() // 30
    locations = [Location(cells, np.zeros(len(cells)))]
    return spells, Landmarks.of(spells, rows["default"].to_numpy(), locations)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sets(st.integers(0, 30), min_size=2), min_size=1, max_size=4))
def test_each_later_outcome_counts_once_and_meets_earlier_rows_of_its_own_loan(ages_by_loan):
    rows = pd.DataFrame(
        [(loan, age) for loan, ages in enumerate(ages_by_loan) for age in ages],
        columns=["loan", "age"],
    )
    rows = rows.assign(default=0, days_late=30 * rows.index)  # each row is a spell
    spells, pairs = pairs_of(rows)
    then = rows.iloc[pairs.row]
    earlier = rows.loc[spells.features.index[pairs.spell]]
    assert np.all(pairs.horizon > 0)
    np.testing.assert_array_equal(earlier["loan"], then["loan"])
    np.testing.assert_array_equal(earlier["age"] + pairs.horizon, then["age"])
    is_later = rows["age"] > rows.groupby("loan")["age"].transform("min")
    np.testing.assert_allclose(np.bincount(pairs.row, pairs.outcomes.obligors, len(rows)), is_later)


def test_a_sample_of_the_pairs_keeps_their_weight_in_each_state(monkeypatch):
    rows = histories(arrears(slip=0.1), 1000, 12, seed=0)

    def totals():
        spells, pairs = pairs_of(rows)
        states = spells.features["days_late"].to_numpy()[pairs.spell] // 30
        weights = pairs.outcomes.obligors
        return len(states), np.bincount(states, weights), np.bincount(states, weights**2) ** 0.5

    count, whole, _ = totals()
    monkeypatch.setattr(landmarks, "_PAIRS_IN_A_BAND", 1500)
    fewer, sampled, errors = totals()
    assert fewer < count / 2
    assert np.all(np.abs(sampled - whole) < np.minimum(4.5 * errors, 0.2 * whole))


def test_the_pairs_depend_on_neither_the_order_of_rows_nor_the_names_of_loans():
    rows = histories(arrears(slip=0.1), 100, 12, seed=0)

    def content(rows):
        spells, pairs = pairs_of(rows)
        late = spells.features["days_late"].to_numpy()[pairs.spell]
        return np.c_[late, rows["age"].to_numpy()[pairs.row], pairs.horizon, *pairs.outcomes]

    other = rows.assign(loan=-rows["loan"]).sample(frac=1, random_state=1)
    np.testing.assert_array_equal(content(rows), content(other))


@pytest.mark.parametrize("longest", [1, 2, 13, 47, 500])
def test_the_knots_run_from_one_to_the_longest_horizon(longest):
    knots = horizon_axis(longest).knots
    assert (knots[0], knots[-1]) == (1, longest)
    assert np.all(np.diff(knots) > 0)


def test_only_features_that_change_within_a_loan_are_named():
    rows = fits.histories().head(8000)
    rows = rows.assign(late=rows["age"] % 7 == 6, gaps=np.where(rows["score"] > 680, np.nan, 1))
    features = ["score", "late", "gaps", "product"]
    unnamed = rows.drop(columns="loan")
    shuffled = {"frac": 1, "random_state": 1}
    assert spells_of(rows.sample(**shuffled), features).changing(loans_are_named=True) == ["late"]
    assert spells_of(unnamed, features).changing(loans_are_named=False) == ["late"]
    assert spells_of(unnamed.sample(**shuffled), features).changing(loans_are_named=False) is None
