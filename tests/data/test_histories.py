from collections import Counter

import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pd_models as pdm

DAYS = ["2018-06-30", "2019-01-01", "2019-07-15", "2019-12-31", "2020-03-01", "2022-12-31"]


def counted(table):
    return {(year, start, end): count for year, start, end, count in table.to_numpy()}


def one_by_one(records):
    """Follows each obligor through the years."""
    moves = Counter()
    for who in {record[0] for record in records}:
        own = sorted((r for r in records if r[0] == who), key=lambda r: (r[1], r[2] == "D"))

        def state(year, own=own):
            so_far = [rating for _, day, rating in own if day <= f"{year}-01-01"]
            return "D" if "D" in so_far else so_far[-1] if so_far else "NR"

        for year in range(2018, 2023):
            if state(year) not in ("D", "NR"):
                moves[year, state(year), state(year + 1)] += 1
    return dict(moves)


@pytest.mark.filterwarnings("ignore:Records that were left out")
@given(
    st.lists(
        st.tuples(
            st.integers(1, 4), st.sampled_from(DAYS), st.sampled_from(["BB", "B", "NR", "D"])
        ),
        min_size=1,
        max_size=25,
    )
)
def test_counts_are_those_of_following_each_obligor(records):
    assume(expected := one_by_one(records))
    history = pd.DataFrame(records, columns=["obligor", "date", "rating"])
    assert counted(pdm.count_transitions(history, end="2022-12-31")) == expected


def test_what_is_left_out_is_reported():
    rows = [(1, 2018, "A"), (1, 2018, "A"), (1, 2021, "BBB"), (1, 2021, "D"), (1, 2022, "B")]
    rows += [(2, 2019, "WR"), (2, 2020, "D"), (3, 2020, None)]
    with pytest.warns(pdm.DataWarning, match="1 duplicates.*1 after a default"):
        table = pdm.count_transitions(pd.DataFrame(rows, columns=["obligor", "date", "rating"]))
    assert counted(table) == {(2019, "A", "A"): 1, (2020, "A", "A"): 1, (2021, "A", "D"): 1}
    assert table.attrs["records"] == {
        "without a rating": 1,
        "duplicates": 1,
        "overruled on their day": 1,
        "after a default": 1,
        "after the end": 0,
        "defaults of obligors without a grade": 1,
        "periods carried forward": 2,
    }


def test_quarters_stale_snapshots_and_an_incomplete_year():
    days = ["2020-03-31", "2020-06-30", "2020-03-31", "2021-03-31"]
    history = pd.DataFrame({"obligor": [1, 1, 2, 2], "date": days, "rating": [1, 2, 2, 2]})
    assert counted(pdm.count_transitions(history, frequency="quarter", stale_after=1)) == {
        ("2020Q2", 1, 2): 1,
        ("2020Q2", 2, "NR"): 1,
        ("2020Q3", 2, "NR"): 1,
    }
    with pytest.warns(pdm.DataWarning, match="2021 may be incomplete"):
        pdm.count_transitions(history)
    with pytest.raises(pdm.InputError, match=r"read in one way in row 0 \('01/02/2020'\)"):
        pdm.count_transitions(history.assign(date=["01/02/2020", *days[1:]]))
