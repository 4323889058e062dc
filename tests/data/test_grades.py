import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pd_models as pdm
from pd_models.data.counts import CountColumns
from pd_models.data.grades import grade_table
from tests.fits import cohorts, grades


def read(table):
    return grade_table(table, "rating", None, False, CountColumns())


def labelled(ratings, defaults=0):
    return pd.DataFrame({"rating": ratings, "obligors": 100, "defaults": defaults})


@given(st.permutations(range(17)), st.sampled_from("-–—−‐"), st.sampled_from(["", " ", "\xa0"]))
def test_agency_grades_are_put_in_order_however_they_are_typed(order, dash, space):
    typed = grades().assign(
        rating=space + grades()["rating"].str.replace("-", space + dash) + space
    )
    scale, table = read(typed.iloc[order])
    assert scale.scores.tolist() == list(range(1, 18))
    assert table["obligors"].tolist() == grades()["obligors"].tolist()


@pytest.mark.parametrize(
    ("ratings", "labels", "scores"),
    [
        (["Caa-C", "Aaa", "Baa", "B"], ["Aaa", "Baa", "B", "Caa-C"], [1, 9, 15, 18]),
        (["Ba1", "A3", "Caa2", "Ca"], ["A3", "Ba1", "Caa2", "Ca"], [7, 11, 18, 20]),
        ([10, 2, 1], [1, 2, 10], [1, 2, 10]),
        (["strong", "fair", "weak"], ["strong", "fair", "weak"], [1, 2, 3]),
        (list("ABCDE"), list("ABCDE"), [1, 2, 3, 4, 5]),
        (pd.Categorical(["A", "B"], ["B", "x", "A"], ordered=True), ["B", "A"], [1, 3]),
    ],
)
def test_order_and_scores(ratings, labels, scores):
    scale, _ = read(labelled(ratings))
    assert (scale.labels, scale.scores.tolist()) == (labels, scores)


def test_warnings():
    with pytest.warns(pdm.DataWarning, match="rates fall from 'weak' to 'strong'"):
        read(labelled(["weak", "fair", "strong"], [9, 2, 0]))
    with pytest.warns(pdm.DataWarning, match="'BBx' is not on it"):
        read(labelled(["AAA", "AA", "BBB", "BBx"]))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pdm.datasets.sp_grades(), "a repeated grade"),
        (labelled(["A-", "A –", "B"]), "a repeated grade"),
        (labelled(["a", "b"]).assign(score=3), "a repeated grade or score"),
        (labelled(["AAA", "BB", "NR"]), "no grade in row 2"),
        (labelled(["AAA", "BB", None]), "missing values in row 2"),
        (labelled(["AAA", "BB", "Total"]), "not the sum of its rows, 200"),
        (labelled(["AAA"]), "two grades or more"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(pdm.InputError, match=message):
        read(table)


@pytest.mark.parametrize("label", ["Total", "Summe", "All ratings", "Gesamt:", None])
def test_a_totals_row_is_never_fitted(label):
    for table, key in [(grades(), "rating"), (cohorts(), "year")]:
        total = pd.DataFrame([{key: label, **table[["obligors", "defaults"]].sum()}])
        reader = pdm.pd_curve if key == "rating" else pdm.binomial
        with pytest.warns(pdm.DataWarning, match="Left out as totals"):
            model = reader(pd.concat([table, total], ignore_index=True))
        assert model.training_table.equals(reader(table).training_table)


def test_rates_may_stand_for_counts_and_dates_for_years():
    rates = (cohorts()["defaults"] / cohorts()["obligors"]).round(4)
    expected = pdm.binomial(cohorts()).training_table
    for dates in [
        "31.12." + cohorts()["year"].astype(str),
        pd.to_datetime(cohorts()["year"].astype(str), format="%Y"),
    ]:
        table = pd.DataFrame(
            {" Year": dates, "OBLIGORS": cohorts()["obligors"], "default_rate": rates}
        )
        assert np.array_equal(pdm.binomial(table).training_table, expected)
    with pytest.warns(pdm.DataWarning, match="not per cent"):
        read(labelled(["A", "B"]).drop(columns="defaults").assign(default_rate=[0.125, 0.5]))


def test_years_that_lack_a_grade_still_give_its_place():
    def order(*years):
        table = pd.concat([labelled(list(rows)).assign(year=i) for i, rows in enumerate(years)])
        return "".join(pdm.rating_vasicek(table).coords["rating"])

    assert order("xrs", "xqrs") == "xqrs"
    with pytest.raises(pdm.InputError, match="different orders"):
        order("pq", "qp")
    with pytest.raises(pdm.InputError, match="No year shows"):
        order("pq", "pr")


def test_doubtful_scales():
    assert read(labelled(["B1", "A2", "A1"]))[0].scores.tolist() == [1, 2, 3]
    assert read(labelled(["R1", "R10", "R2"]))[0].labels == ["R1", "R2", "R10"]
    with pytest.raises(pdm.InputError, match="against their agency labels"):
        read(labelled(["AAA", "AA", "BBB"]).assign(score=[90, 80, 60]))
    with pytest.warns(pdm.DataWarning, match="far outside"):
        read(grades())[0].scores_of(pd.DataFrame({"score": [800]}))
