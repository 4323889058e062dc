"""An order of grades is read from their labels, or declared, or warned of. It is never invented."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pd_models as pdm
from pd_models.data.counts import CountColumns
from pd_models.data.grade_labels import order_of_labels, unflagged
from pd_models.data.grades import grade_table
from tests.fits import saved_fit

SCALES = [
    ["AAA", "AA (high)", "AA", "AA(low)", "BBBH", "B (low)", "CC (high)", "CC", "C (low)"],
    ["aaa", "aa-", "a+", "bbb", "b"],
    ["1+", "1", "1-", "2+", "2", "10"],
    ["R1", "R2", "R9", "R10"],
    ["2a", "2b", "3", "10a"],
    ["1 - Prime", "2 - Fair", "10 - Bad"],
    ["A1", "A2", "B1", "C1", "C10", "E1"],
    ["Strong", "Good", "Satisfactory", "Weak"],
]
WORDS = ["prime", "fair", "watched", "bad"]


def counts_of(scale):
    return pd.DataFrame(
        {"rating": scale, "obligors": 1000, "defaults": 20 * np.arange(1, len(scale) + 1)}
    )


def moves_of(scale):
    """Two years of moves to each grade and to default, best first."""
    rows = [
        (year, start, end, 20 * (i + 1) if end == "D" else 900 if end == start else 10)
        for year in (2020, 2021)
        for i, start in enumerate(scale)
        for end in [*scale, "D"]
    ]
    return pd.DataFrame(rows, columns=["year", "rating", "to", "obligors"])


def of_a_curve(table):
    return grade_table(table, "rating", None, False, CountColumns())[0].labels


def of_a_matrix(moves):
    return pdm.classical.migration(moves).matrix.index[:-1].tolist()


def of_the_ecbs_test(moves):
    return pdm.validation.migration_test(moves)["rating"].unique().tolist()


@pytest.mark.parametrize("scale", SCALES, ids=lambda scale: scale[1])
def test_labels_with_one_meaning_give_their_order_however_the_rows_lie(scale):
    for arrange in [
        lambda rows: rows.sort_values("rating"),
        lambda rows: rows[::-1],
        lambda rows: rows.sample(frac=1, random_state=0),
    ]:
        assert of_a_curve(arrange(counts_of(scale))) == scale
        assert of_the_ecbs_test(arrange(moves_of(scale))) == scale


@pytest.mark.parametrize("labels", [["L", "M", "H"], ["R1", "S2"], ["1 good", "1 bad"], WORDS])
def test_other_labels_give_none(labels):
    assert order_of_labels(labels) is None


@pytest.mark.parametrize("scale", [WORDS, ["R10", "R9", "R2"], ["1-", "1", "1+", "2-"]])
def test_rows_that_were_put_in_order_declare_it(scale):
    moves = moves_of(scale)
    assert of_a_curve(counts_of(scale)) == scale
    assert of_a_matrix(moves) == scale
    assert of_a_matrix(moves.sort_values("to", kind="stable")) == scale
    assert of_a_matrix(moves.drop(index=range(len(scale) + 1))) == scale  # a year lacks the best


@pytest.mark.parametrize("read", [of_a_matrix, of_the_ecbs_test])
@pytest.mark.filterwarnings("ignore:Default rates fall")
def test_sorted_or_shuffled_moves_declare_nothing(read):
    moves = moves_of(WORDS)
    with pytest.warns(pdm.DataWarning, match="only the order of their names"):
        read(moves.sort_values(["year", "rating", "to"]))
    shuffled = moves.query("year == 2020").sample(frac=1, random_state=0)
    with pytest.warns(pdm.DataWarning, match="in different orders"):
        read(shuffled)
    assert read(shuffled.astype({"rating": pd.CategoricalDtype(WORDS, ordered=True)})) == WORDS


def test_default_rates_bear_an_order_out_or_contradict_it():
    assert of_a_curve(counts_of(["good", "medium", "poor"])) == ["good", "medium", "poor"]
    swapped = counts_of(WORDS).assign(defaults=[5, 80, 20, 200])
    with pytest.warns(pdm.DataWarning, match="'fair' defaults far more often than 'watched'"):
        of_a_curve(swapped)
    with pytest.warns(pdm.DataWarning, match="rates fall from 1 to 3"):
        of_the_ecbs_test(moves_of([3, 2, 1]))


def test_a_panel_of_grades_is_checked_against_its_defaults_as_a_curve_is():
    def order(defaults):
        year = counts_of(list(defaults)).assign(defaults=list(defaults.values()))
        panel = pd.concat([year.assign(year=2020 + i) for i in range(4)], ignore_index=True)
        return list(pdm.rating_vasicek(panel).coords["rating"])

    assert order({"good": 2, "medium": 20, "poor": 100}) == ["good", "medium", "poor"]
    assert order({"R3": 100, "R2": 20, "R1": 2}) == ["R1", "R2", "R3"]
    with pytest.warns(pdm.DataWarning, match="'poor' defaults far more often than 'fair'"):
        order({"top": 1, "poor": 60, "fair": 5, "bad": 200})


def test_categories_against_the_agencies_order_are_named():
    table = counts_of(["A", "AA", "BBB"])
    with pytest.warns(pdm.DataWarning, match="against their agency labels"):
        of_a_curve(table.assign(rating=pd.Categorical(table["rating"], ordered=True)))


FLAGS = [" *-", " /*+", "*", "/Negative", " (CwNeg)", " (sf)", "u", "pi", "sf", " - Stable", " RWN"]
FLAGS += ["/Watch Neg", ", outlook positive", " (on review for downgrade)", "u *-"]


@settings(max_examples=60)
@given(
    st.sampled_from(["BBB", "A-", "BB+", "Baa1", "Ca", "B", "AA (low)", "CCC/C", "D", "NR"]),
    st.sampled_from(["", "(P)"]),
    st.sampled_from(["", *FLAGS]),
)
def test_a_flagged_rating_is_its_grade(grade, prefix, flag):
    assert unflagged(prefix + grade + flag) == grade


@pytest.mark.parametrize("label", ["Bad", "Bon", "Doubtful", "Average", "5 Watch", "A -", "BBx"])
def test_other_labels_keep_their_ends(label):
    assert unflagged(label) == label


def test_flagged_rows_are_added_to_their_grade():
    plain = counts_of(["A", "BBB", "BB"])
    both = pd.concat([plain.assign(rating=plain["rating"] + " *-"), plain], ignore_index=True)
    doubled = plain.assign(obligors=2000, defaults=2 * plain["defaults"])
    assert pdm.pd_curve(both).training_table.equals(pdm.pd_curve(doubled).training_table)

    moves = moves_of(["A", "BBB", "BB"])
    flagged = moves.assign(rating=moves["rating"] + "/Negative", to=moves["to"] + " (sf)")
    matrix = pdm.classical.migration(pd.concat([flagged, moves])).matrix
    pd.testing.assert_frame_equal(matrix, pdm.classical.migration(moves).matrix)


def test_a_books_flagged_ratings_get_their_grades_pds():
    book = pd.DataFrame({"rating": ["BB", "BB *-", "(P)BB", "B", "B/Negative", "Bu"]})
    pds = saved_fit("pd_curve").predict(book)["mean"].to_numpy()
    np.testing.assert_array_equal(pds, pds[[0, 0, 0, 3, 3, 3]])
    own = counts_of(pd.Categorical(["BB", "B"], ["BB", "B"], ordered=True))
    scale, _ = grade_table(own, "rating", None, False, CountColumns())
    assert scale.codes(book).tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("key", ["rating", "to", "year"])
def test_totals_in_a_long_table_are_no_grade(key):
    moves = moves_of(["A", "BBB", "BB"])
    others = [name for name in ("year", "rating", "to") if name != key]
    totals = moves.groupby(others, as_index=False)["obligors"].sum().assign(**{key: "Total"})
    with pytest.warns(pdm.DataWarning, match="Left out as totals"):
        found = pdm.classical.migration(pd.concat([moves, totals], ignore_index=True))
    pd.testing.assert_frame_equal(found.matrix, pdm.classical.migration(moves).matrix)
    with pytest.raises(pdm.InputError, match="not the sum of its rows"):
        pdm.classical.migration(pd.concat([moves, totals.assign(obligors=1)], ignore_index=True))
