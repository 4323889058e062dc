from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pd_models as pdm
from pd_models.data.errors import collecting_warnings
from tests.support import Z

DAYS = ["2018-06-30", "2019-01-01", "2019-07-15", "2019-12-31", "2020-03-01", "2022-12-31"]


def counted(table):
    return {(year, start, end): count for year, start, end, count in table.to_numpy()}


def history_of(records):
    return pd.DataFrame(records, columns=["obligor", "date", "rating"])


def snapshots(dates, leave=0.2, size=2000, pd_of_b=0.08):
    """The ratings on each date. Those who leave have no later row, and others replace them."""
    rng = np.random.default_rng(0)
    names = np.arange(size)
    ratings = rng.choice(["BB", "B"], size)
    parts = []
    for number, day in enumerate(dates, 1):
        parts.append(pd.DataFrame({"obligor": names, "date": day, "rating": ratings}))
        stays = (ratings != "D") & (rng.random(len(names)) >= leave)
        ratings = np.where(
            rng.random(len(names)) < 0.2, rng.choice(["BB", "B"], len(names)), ratings
        )[stays]
        fails = rng.random(stays.sum()) < np.where(parts[-1]["rating"][stays] == "B", pd_of_b, 0.01)
        new = max(size - stays.sum(), 0)
        names = np.r_[names[stays], number * size + np.arange(new)]
        ratings = np.r_[np.where(fails, "D", ratings), rng.choice(["BB", "B"], new)]
    return pd.concat(parts, ignore_index=True)


YEAR_ENDS = [f"{year}-12-31" for year in range(2016, 2026)]


def one_by_one(records):
    """Follows each obligor through the years."""
    moves = Counter()
    for who in {record[0] for record in records}:
        own = sorted((r for r in records if r[0] == who), key=lambda r: (r[1], r[2] == "D"))
        by_day = {day: rating for _, day, rating in own}
        for year in range(2018, 2023):
            before = ["NR", *(r for day, r in by_day.items() if day <= f"{year}-01-01")]
            during = [
                r for day, r in by_day.items() if f"{year}-01-01" < day <= f"{year + 1}-01-01"
            ]
            if before[-1] not in ("D", "NR"):
                moves[year, before[-1], "D" if "D" in during else (before + during)[-1]] += 1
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
    table = pdm.count_transitions(history_of(records), end="2022-12-31", snapshots=False)
    assert counted(table) == expected
    cases = table.attrs["records"]
    assert min(cases.values()) >= 0
    assert sum(cases.values()) - cases["periods carried forward"] == len(records)


def test_what_is_left_out_is_reported():
    rows = [(1, 2018, "A"), (1, 2018, "A"), (1, 2021, "BBB"), (1, 2021, "D"), (1, 2022, "D")]
    rows += [(2, 2019, "WR"), (2, 2020, "D"), (3, 2020, None)]
    with pytest.warns(pdm.DataWarning, match="1 duplicates.*1 defaults of obligors without"):
        table = pdm.count_transitions(pd.DataFrame(rows, columns=["obligor", "date", "rating"]))
    assert counted(table) == {(2019, "A", "A"): 1, (2020, "A", "A"): 1, (2021, "A", "D"): 1}
    assert table.attrs["records"] == {
        "without a rating": 1,
        "duplicates": 1,
        "overruled on their day": 1,
        "after a default": 1,
        "after the end": 0,
        "defaults of obligors without a grade": 1,
        "superseded in their period": 0,
        "used": 3,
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
        pdm.count_transitions(history, snapshots=False)
    with pytest.raises(pdm.InputError, match=r"read in one way in row 0 \('01/02/2020'\)"):
        pdm.count_transitions(history.assign(date=["01/02/2020", *days[1:]]))


def test_a_cured_obligor_counts_again_and_may_default_again():
    days = ["2015-06-01", "2016-03-01", "2016-09-01", "2017-06-01", "2018-12-01", "2019-12-31"]
    table = pdm.count_transitions(history_of(zip([1] * 6, days, ["B", "D", "B", "D", "BB", "D"])))
    assert counted(table) == {(2016, "B", "D"): 1, (2017, "B", "D"): 1, (2019, "BB", "D"): 1}
    assert table.attrs["events"]["cured"] == 2


@pytest.mark.parametrize("leave", [0.2, 0.6])
def test_those_who_vanish_from_snapshots_are_withdrawn(leave):
    history = snapshots(YEAR_ENDS, leave)
    table = pdm.count_transitions(history)
    assert table.equals(pdm.count_transitions(history, stale_after=1))
    withdrawn = table.query("to == 'NR'")["obligors"].sum()
    assert table.attrs["events"]["vanished from snapshots"] == withdrawn
    at_risk = table.query("rating == 'B' and to != 'NR'")["obligors"].sum()
    found = pdm.classical.migration(table).matrix.loc["B", "D"]
    assert abs(found - 0.08) < min(Z * np.sqrt(0.08 * 0.92 / at_risk), 0.025)
    assert "NR" not in set(pdm.count_transitions(history, snapshots=False)["to"])


def test_snapshots_need_not_be_as_far_apart_as_the_periods():
    monthly = snapshots(pd.date_range("2022-12-31", "2025-12-31", freq="ME"), 0.02, 300, 0.01)
    at_year_ends = monthly.query("date.dt.month == 12 or rating == 'D'")
    with collecting_warnings():  # of those who come and default within a year
        by_year = pdm.count_transitions(monthly)
        assert by_year.equals(pdm.count_transitions(at_year_ends))
    starters = monthly.loc[
        (monthly["date"] == "2024-12-31") & (monthly["rating"] != "D"), "obligor"
    ]
    later = monthly.loc[(monthly["date"] == "2025-12-31") | (monthly["rating"] == "D"), "obligor"]
    assert by_year.query("year == 2025 and to == 'NR'")["obligors"].sum() == sum(
        ~starters.isin(later)
    )

    by_quarter = pdm.count_transitions(snapshots(YEAR_ENDS[:3]), frequency="quarter")
    assert set(by_quarter.query("to == 'NR'")["year"]) == {"2017Q4", "2018Q4"}


def test_a_table_of_actions_keeps_its_last_ratings():
    history = snapshots(YEAR_ENDS, leave=0)
    actions = history[history["rating"] != history.groupby("obligor")["rating"].shift()]
    assert pdm.count_transitions(actions).equals(pdm.count_transitions(history))


def test_reviews_on_dates_of_their_own_are_unclear_if_some_stop():
    def scattered(history):
        return history.assign(
            date=pd.to_datetime(history["date"]) - pd.to_timedelta(history["obligor"] % 360, "D")
        )

    pdm.count_transitions(scattered(snapshots(YEAR_ENDS, leave=0)))
    with pytest.warns(pdm.DataWarning, match="obligors stop with no default or withdrawal"):
        pdm.count_transitions(scattered(snapshots(YEAR_ENDS)))
    with pytest.raises(pdm.InputError, match="no snapshots"):
        pdm.count_transitions(scattered(snapshots(YEAR_ENDS)), snapshots=True)


def test_two_dates_are_snapshots_if_most_obligors_are_on_both():
    assert "NR" in set(pdm.count_transitions(snapshots(YEAR_ENDS[:2], leave=0.3))["to"])
    with pytest.warns(pdm.DataWarning, match="obligors stop with no default"):
        pdm.count_transitions(snapshots(YEAR_ENDS[:2], leave=0.6))


def test_a_few_rows_are_snapshots_only_if_declared():
    history = history_of([(1, 2020, "B"), (1, 2021, "B"), (2, 2020, "B")])
    with pytest.warns(pdm.DataWarning, match="records of 1 obligors stop"):
        assert counted(pdm.count_transitions(history)) == {(2021, "B", "B"): 2}
    assert counted(pdm.count_transitions(history, snapshots=True))[2021, "B", "NR"] == 1
    with pytest.warns(pdm.DataWarning, match="last snapshot is of 2021-12"):
        pdm.count_transitions(history, snapshots=True, end=2022)


@pytest.mark.parametrize("day", ["9999-12-31", "2052-12-31", "2040-12-31", "1900-01-01"])
def test_a_far_date_is_refused_unless_it_lies_after_the_end(day):
    sound = snapshots(YEAR_ENDS, size=200)
    history = pd.concat([sound, history_of([(7, day, "NR")])], ignore_index=True)
    with pytest.raises(pdm.InputError, match=day):
        pdm.count_transitions(history)
    if day > "2025":
        with collecting_warnings():
            table = pdm.count_transitions(history, end=2025)
        assert table.equals(pdm.count_transitions(sound))
        assert table.attrs["records"]["after the end"] == 1


@pytest.mark.parametrize("day", ["2029-12-31", "1961-12-31"])
def test_a_doubtful_date_is_named(day):
    history = pd.concat([snapshots(YEAR_ENDS, size=200), history_of([(-1, day, "B")])])
    with collecting_warnings() as said:
        pdm.count_transitions(history)
    assert day in said[0][1]


def test_flags_and_spellings_make_no_moves():
    plain = snapshots(YEAR_ENDS, size=200)
    flags = np.resize(["", " *-", "", "/Negative", " (sf)"], len(plain))
    ratings = plain["rating"].mask(plain.index % 7 == 0, plain["rating"].str.lower())
    table = pdm.count_transitions(plain.assign(rating=ratings + flags))
    assert table.equals(pdm.count_transitions(plain))
    assert table.attrs["events"]["flagged ratings"] == np.count_nonzero(flags)


@pytest.mark.parametrize(
    "scale", [["BBB (high)", "BBB (low)"], ["1+", "1"], ["R9", "R10"], ["Strong", "Good"]]
)
def test_the_order_of_labels_reaches_the_matrix(scale):
    history = snapshots(YEAR_ENDS, size=200).replace(dict(zip(["BB", "B"], scale)))
    assert (
        pdm.classical.migration(pdm.count_transitions(history)).matrix.index[:2].tolist() == scale
    )


def test_other_labels_need_a_declared_order():
    history = snapshots(YEAR_ENDS, size=200).replace({"BB": "prime", "B": "bad"})
    with pytest.warns(pdm.DataWarning, match="do not say which grade is better"):
        pdm.count_transitions(history)
    ordered = history.astype({"rating": pd.CategoricalDtype(["prime", "bad", "D"], ordered=True)})
    moves = pdm.count_transitions(ordered).sample(frac=1, random_state=0)
    assert pdm.classical.migration(moves).matrix.index.tolist() == ["prime", "bad", "D"]


def test_a_grade_d_is_not_taken_for_default_in_silence():
    history = history_of((grade, year, grade) for grade in "ABCE" for year in (2020, 2021))
    with pytest.warns(pdm.DataWarning, match="grades C and E, but D is taken to mean default"):
        pdm.count_transitions(history)


def test_late_defaults_are_warned_of_once():
    history = snapshots(YEAR_ENDS)
    history.loc[(history["date"] == "2025-12-31") & (history["rating"] == "D"), "rating"] = "B"
    with pytest.warns(pdm.DataWarning, match="from 2025 on there are 0"):
        moves = pdm.count_transitions(history)
    pdm.classical.migration(moves)
    with pytest.warns(pdm.DataWarning, match="from 2025 on there are 0"):
        pdm.classical.migration(pd.DataFrame(moves.to_dict("list")))


def yearly_snapshots():
    """Five of the obligors default in each year, as grade 9 or 10."""
    rows = [
        (number, f"{year}-12-31", 9 + number % 2 if year == 2020 + number % 20 else 1 + number % 2)
        for number in range(100)
        for year in range(2019, min(2025, 2021 + number % 20))
    ]
    return pd.DataFrame(rows, columns=["obligor", "date", "rating"])


def test_several_grades_may_mean_default():
    moves = pdm.count_transitions(yearly_snapshots(), default=[9, 10])
    assert moves.query("to == 'D'")["obligors"].sum() == 25
    with pytest.warns(pdm.DataWarning, match="never holds 11"):
        pdm.count_transitions(yearly_snapshots(), default=11)


def test_a_missing_snapshot_is_named():
    history = yearly_snapshots().query("date != '2022-12-31'")
    with pytest.warns(pdm.DataWarning, match="no snapshot between 2021-12 and 2023-12"):
        pdm.count_transitions(history, default=[9, 10])
