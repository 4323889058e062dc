import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import roc_auc_score

import pd_models as pdm
from pd_models import validation
from tests.support import Z, reference

tied = st.lists(
    st.tuples(st.integers(0, 1), st.integers(0, 4), st.integers(0, 30)), max_size=40
).map(lambda rows: np.array([(0, 1, 1), (0, 2, 0), (1, 1, 3), (1, 0, 2), *rows]).T)


@given(tied)
def test_under_ties_they_match_scikit_learn_and_scipy(data):
    y, score, _ = data
    assert validation.gini(y, score) == pytest.approx(2 * roc_auc_score(y, score) - 1)
    expected = stats.ks_2samp(score[y == 0], score[y == 1], method="asymp").statistic
    assert validation.ks(y, score) == pytest.approx(expected)


@given(tied)
def test_delongs_variance_is_its_pairwise_definition(data):
    y, first, second = data
    wins = [(1 + np.sign(score[y == 1, None] - score[y == 0])) / 2 for score in (first, second)]
    for other, table in [(None, wins[0]), (second, wins[0] - wins[1])]:
        variance = sum(stats.sem(table.mean(axis=axis)) ** 2 for axis in (0, 1))
        result = validation.delong(y, first, other)
        np.testing.assert_allclose(
            [result.estimate, result.se**2], [table.mean(), variance], atol=1e-12
        )


def test_ordered_ratings_are_scores():
    ratings = pd.Categorical(["good", "bad", "bad"], ["good", "bad"], ordered=True)
    assert validation.auc([0, 0, 1], pd.Series(ratings)) == 0.75


@given(tied)
def test_the_bootstrap_equals_a_plain_loop_and_counts_what_it_skips(data):
    y, first, second = data
    result = validation.bootstrap(y, {"a": first, "b": second}, resamples=12, random_seed=1)
    picks = np.random.default_rng(1).integers(len(y), size=(12, len(y)), dtype=np.uint32)
    usable = [rows for rows in picks if len(set(y[rows])) == 2]
    expected = [
        [
            metric(y[rows], score[rows])
            for metric in (validation.gini, validation.ks)
            for score in data[1:]
        ]
        for rows in usable
    ]
    np.testing.assert_allclose(result.samples, expected, atol=1e-12)
    assert result.skipped == 12 - len(usable)
    assert result.summary.loc["gini", "wins"].sum() == pytest.approx(1)


def test_one_class_is_refused():
    with pytest.raises(pdm.InputError, match="one defaulter and one survivor"):
        validation.gini([0, 0], [1, 2])


def test_geweke_matches_coda():
    chains = reference("coda_line.csv")
    z = [validation.geweke(chains[name].to_numpy().reshape(2, -1)) for name in chains.columns[2:]]
    printed = [[1.17256, -0.75371, 1.01824], [-0.13073, -1.79292, -0.63807]]
    np.testing.assert_allclose(np.transpose(z), printed, atol=1e-5)


@pytest.mark.filterwarnings("ignore::pd_models.data.errors.DataWarning")
@pytest.mark.slow
def test_on_pure_noise_only_cross_validation_is_honest():
    table = pdm.datasets.simulate_scorecard(noise_features=100, random_seed=1)
    noise = [name for name in table if name.startswith("noise")]

    def workflow(rows):
        kept = pdm.features.screen(rows, noise).query("kept").index
        return pdm.classical.smote_logit(rows, list(kept), preprocess="woe", random_seed=1)

    result = pdm.cross_validate(
        {"noise": workflow}, table, repeats=2, random_seed=1, progressbar=False
    )
    error = 2 / np.sqrt(12 * table["default"].sum())  # of a Gini, by chance alone
    assert abs(result.summary.loc[("gini", "noise"), "mean"]) < 3 * error
    assert validation.gini(table["default"], workflow(table).predict(table)) > Z * error
