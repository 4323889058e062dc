"""A review of rows that lack outcomes, are oversampled, or name their borrowers."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

import pd_models as pdm
from tests.support import fixed_fit

SCALE = {"A": 0.04, "B": 0.12, "C": 1}
RATIOS = {"A": -1.5, "B": 0.0, "C": 1.5}  # one that puts a borrower in each grade


def book(size, seed=0):
    rng = np.random.default_rng(seed)
    ratio = rng.normal(size=size)
    return pd.DataFrame({"ratio": ratio, "default": rng.binomial(1, expit(ratio - 2.5))})


def card_of(rows, **options):
    return fixed_fit(pdm.logit(rows, ["ratio"], **options), 10, intercept=-2.5, beta=[1.0])


@cache
def card():
    return card_of(book(800))


@pytest.mark.parametrize("unknown", [None, np.nan, "", "no column"])
def test_a_review_before_outcomes_are_known(unknown):
    rows = book(300, 1)
    known = pdm.monitor(card(), rows, SCALE)
    rows = rows.drop(columns="default") if unknown == "no column" else rows.assign(default=unknown)
    found = pdm.monitor(card(), rows, SCALE)
    pd.testing.assert_frame_equal(found.stability, known.stability)
    pd.testing.assert_frame_equal(found.concentration, known.concentration)
    for table, expected in [(found.grades, known.grades), (found.portfolio, known.portfolio)]:
        assert list(table) == list(expected)
        pd.testing.assert_frame_equal(table[["obligors", "pd"]], expected[["obligors", "pd"]])
        assert table[["defaults", "jeffreys"]].isna().all(axis=None)
    assert found.discrimination["light"].item() == found.grade_auc["light"].item() == ""
    assert "await outcomes" in repr(found)
    assert "await outcomes" in found._repr_html_()


def test_early_defaults_are_not_tested_alone():
    rows = book(300, 1)
    with pytest.warns(pdm.DataWarning, match=r"empty in 2\d\d of 300 rows"):
        found = pdm.monitor(card(), rows.replace({"default": {0: np.nan}}), SCALE)
    assert found.portfolio["jeffreys_light"].item() == ""


@pytest.mark.parametrize("broken", [np.nan, "error", np.inf])
@pytest.mark.filterwarnings("ignore:.*values are infinite")  # the guard names them too
def test_a_feed_that_cannot_be_scored_shows_in_the_stability(broken):
    with pytest.warns(pdm.DataWarning, match="cannot be scored"):
        found = pdm.monitor(card(), book(300).assign(ratio=broken))
    assert found.stability["light"].tolist() == ["", "red"]
    assert found.stability.loc["ratio", "share_now"] == 1


def test_one_bad_cell_or_a_missing_feature_is_still_an_error():
    rows = book(300)
    with pytest.raises(pdm.InputError, match="missing or infinite values in row 0"):
        pdm.monitor(card(), rows.assign(ratio=rows["ratio"].shift()))
    with pytest.raises(pdm.InputError, match="no column 'ratio'"):
        pdm.monitor(card(), rows.drop(columns="ratio"))


def test_declared_codes_have_their_own_bins():
    def coded(count):
        return book(2000).assign(ratio=lambda rows: rows["ratio"].mask(rows.index < count, -9))

    model = pdm.logit(coded(10), ["ratio"], preprocess="woe", special={"ratio": [-9]})
    fit = fixed_fit(model, 10, intercept=-2.5, beta=[1.0])
    found = pdm.monitor(fit, coded(180), SCALE).stability.loc["ratio"]
    assert (found["light"], found["most_moved"], found["share_now"]) == ("red", "-9", 0.09)


def test_oversampled_development_rows_are_no_shift():
    def oversampled(rows):
        return rows.query("default == 1 or index % 10 == 0")

    population = book(10_000)
    fit = card_of(oversampled(population), population_rate=population["default"].mean())
    later = book(6000, 1)
    for rows, declared in [(later, None), (oversampled(later), True)]:
        found = pdm.monitor(fit, rows, SCALE, oversampled=declared)
        assert found.stability["psi"].max() < 0.1
        assert found.portfolio["jeffreys_light"].item() != "red"
        assert ("oversampling" in found.notes.index) == bool(declared)
    undone = pdm.monitor(fit, later, SCALE, development=fit.data, oversampled=(False, False))
    assert undone.stability["psi"].min() > 0.1
    with pytest.raises(pdm.InputError, match="cannot be undone"):
        pdm.monitor(fit, later[["ratio"]], oversampled=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"oversampled": True}, "population_rate"),
        ({"oversampled": "yes"}, "True, False or a pair"),
        ({"asset_class": "retail"}, "other_retail"),
        ({"date": "as_of"}, "no column 'as_of'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.monitor(card(), book(50)[["ratio"]], **options)


def test_retail_correlations():
    found = pdm.monitor(card(), book(300, 1), SCALE, asset_class="revolving")
    grades = found.grades
    expected = pdm.validation.backtest(
        grades["defaults"], grades["pd"], grades["obligors"], rho=0.04
    )
    pd.testing.assert_frame_equal(grades, expected)
    corporate = pdm.monitor(card(), book(300, 1), SCALE)
    assert found.portfolio["correlated"].item() != corporate.portfolio["correlated"].item()


def test_the_auc_on_grades_and_its_light():
    rows = book(600, 1)
    found = pdm.monitor(card(), rows, SCALE)
    grade = np.searchsorted(logit([0.04, 0.12]), card().data["ratio"] - 2.5)
    initial = roc_auc_score(card().data["default"], grade)
    expected = pdm.validation.grade_auc_test(
        *found.grades[["defaults", "obligors"]].T.values, initial
    )
    pd.testing.assert_frame_equal(found.grade_auc.iloc[:, :4], expected.iloc[:, :4])
    reversed_rows = rows.assign(ratio=-rows["ratio"])
    assert pdm.monitor(card(), reversed_rows, SCALE).grade_auc["light"].item() == "red"


def test_copies_of_borrowers_change_no_test():
    rows = book(300, 1).assign(obligor=range(300))
    once = pdm.monitor(card(), rows, SCALE)
    copied = pdm.monitor(card(), pd.concat([rows] * 4), SCALE)
    for name in ("discrimination", "grade_auc", "stability"):
        np.testing.assert_allclose(getattr(copied, name)["p_value"], getattr(once, name)["p_value"])


def rated(grades, **others):
    content = {"obligor": range(len(grades)), "ratio": [RATIOS[grade] for grade in grades]}
    return pd.DataFrame(content | {"default": 0} | others)


THEN = rated("AAABBBCC", default=[0, 0, 0, 0, 0, 0, 1, 0])
NOW = rated("ACBBACC")  # the seventh has defaulted, and the eighth has left
MOVES = [[1, 1, 1, 0, 0], [1, 1, 1, 0, 0], [0, 0, 0, 1, 1]]


def test_borrowers_are_followed_from_one_table_to_the_next():
    newcomer = rated("A", obligor=[99])
    now = pd.concat([newcomer, NOW[::-1]]).assign(
        obligor=lambda t: t["obligor"].map("{:03}".format)
    )
    found = pdm.monitor(card(), now, SCALE, development=THEN)
    assert found.moves.to_numpy().tolist() == MOVES
    pd.testing.assert_frame_equal(found.migration, pdm.validation.migration_test(found.moves))
    pd.testing.assert_frame_equal(found.bandwidth, pdm.validation.migration_bandwidth(MOVES))


@pytest.mark.parametrize(
    ("dates", "date"),
    [
        ({"date": ["31.12.2023", "30.06.2024", "31.12.2024", "30.06.2025"]}, None),
        ({"date": ["31/12/2023", "30/06/2024", "31/12/2024", "30/06/2025"]}, None),
        ({"date": ["31DEC2023", "30JUN2024", "31DEC2024", "30JUN2025"]}, "date"),
        ({"date": ["2023-12", "2024-06", "2024-12", "2025-06"], "month": [12, 6, 12, 6]}, None),
        ({"year": [2023, 2024, 2024, 2025], "quarter": [4, 2, 4, 2]}, None),
        ({"seen": pd.date_range("2024-01-01", periods=4)}, None),
        ({"step": [1, 2, 3, 4], "year": [2020, 2010, 2020, 2010]}, "step"),
    ],
)
def test_the_latest_row_counts_wherever_it_stands(dates, date):
    def dated(rows, time):
        return rows.assign(**{name: values[time] for name, values in dates.items()})

    then = pd.concat([dated(THEN, 1), dated(rated("CCCCCCCC"), 0)])
    now = pd.concat([dated(NOW, 3), dated(rated("CCCCCCC"), 2)])
    found = pdm.monitor(card(), now, SCALE, development=then, date=date)
    assert found.moves.to_numpy().tolist() == MOVES


def test_without_a_date_the_order_of_rows_is_not_taken_for_time():
    found = pdm.monitor(card(), pd.concat([rated("CCCCCCC"), NOW]), SCALE, development=THEN)
    assert found.moves.empty
    assert "no column of dates" in found.notes.loc["migration", "note"]


@pytest.mark.parametrize(
    ("now", "note"),
    [
        (NOW.drop(columns="obligor"), "needs a column"),
        (NOW.assign(obligor=range(10, 17)), "No borrower is in both"),
        (NOW.assign(year=2023), "predate"),
    ],
)
def test_why_there_is_no_migration(now, note):
    found = pdm.monitor(card(), now, SCALE, development=THEN.assign(year=2024))
    assert found.migration.empty
    assert note in found.notes.loc["migration", "note"]


def test_a_review_that_was_pickled_with_five_tables_has_them_all():
    review = pdm.monitor(card(), book(50), SCALE)
    for name in list(vars(review))[5:]:
        del vars(review)[name]
    opened = pickle.loads(pickle.dumps(review))
    assert opened.migration.empty
    assert "stability" in repr(opened)
