import numpy as np
import pandas as pd
import pytest

import pd_models as pdm
from pd_models.data.grade_matching import grade_positions

NOTCHES = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C"
LETTERS = "AAA AA A BBB BB B CCC/C"
MOODYS = "Aaa Aa A Baa Ba B Caa Ca-C"


def matched(rating, scale):
    grades = scale.split() if isinstance(scale, str) else scale
    return grades[grade_positions(pd.Series([rating], name="rating"), grades).item()]


@pytest.mark.parametrize(
    ("rating", "scale", "grade"),
    [
        (" bbb+ ", NOTCHES, "BBB+"),
        ("BBB −", NOTCHES, "BBB-"),
        ("BBB - Negative", NOTCHES, "BBB"),
        ("A- *-", NOTCHES, "A-"),
        ("AA+/Stable", NOTCHES, "AA+"),
        ("Baa3", NOTCHES, "BBB-"),
        ("(P)Ba1", NOTCHES, "BB+"),
        ("A (high)", NOTCHES, "A+"),
        ("Ca", NOTCHES, "CC"),
        ("AA+", LETTERS, "AA"),
        ("A3", LETTERS, "A"),
        ("B-", LETTERS, "B"),
        ("CCC+", LETTERS, "CCC/C"),
        ("C", LETTERS, "CCC/C"),
        ("CCC-C", LETTERS, "CCC/C"),
        ("BBB+", MOODYS, "Baa"),
        ("CCC-", MOODYS, "Caa"),
        ("C", MOODYS, "Ca-C"),
        ("CCC+", "BB+ BB BB- B+ B B- CCC CC", "CCC"),
        ("Ba2", "BBB BB B D", "BB"),
        ("SD", "BBB BB B D", "D"),
        ("d", "A B C D E", "D"),
        ("Very  weak", ["strong", "very weak"], "very weak"),
        (2.0, [1, 2, 3], 2),
        ("02", [1, 2, 3], 2),
        (3, ["1", "2", "3"], "3"),
    ],
)
def test_a_rating_finds_its_grade(rating, scale, grade):
    assert matched(rating, scale) == grade


@pytest.mark.parametrize(
    ("rating", "scale", "problem"),
    [
        (None, NOTCHES, "no rating"),
        (np.nan, [1, 2], "no rating"),
        ("NR", NOTCHES, "no rating"),
        ("wr", NOTCHES, "no rating"),
        ("N/A", NOTCHES, "no rating"),
        ("D", NOTCHES, "a rating of default"),
        ("SD", LETTERS, "a rating of default"),
        ("BBB+", "A- BBB BBB- BB+", "not in grade_pds"),
        ("AAA", "AA A BBB", "not in grade_pds"),
        ("CC", "BB B CCC", "not in grade_pds"),
        ("CCC/C", NOTCHES, "not in grade_pds"),
        ("A+", "A B C", "not in grade_pds"),
        ("B2", "A B C D", "not in grade_pds"),
        (9, NOTCHES, "not in grade_pds"),
        (2.5, [1, 2, 3], "not in grade_pds"),
    ],
)
def test_any_other_is_refused(rating, scale, problem):
    with pytest.raises(pdm.InputError, match=f"{problem} in row 0"):
        matched(rating, scale)
