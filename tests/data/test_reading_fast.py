"""The fast route gives the results, warnings and refusals of the cell-by-cell one."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pd_models as pdm
from pd_models.data.errors import collecting_warnings
from pd_models.data.reading import fast, table

KINDS = [
    ["0", "1", "-7", "+3", "250", "-999", "-0"],
    ["0.5", "-12.25", "1e-3", "2.5E4", ".5", "3", "0.30000000000000004", "-999.00", "-0.999"],
    ["0,5", "-12,25", "1,5e3", "3", "-999,0"],
    ["1.234", "45.000", "900"],
    ["1,234", "45,000", "900"],
    ["1.5%", "20 %", "£3.50", "(2.5)"],
    ["007", "01.10", "41.20", "12"],
    ["Retail", "Bäckerei", "Oil, gas", "NA", 'Pipe 5"', "E1"],
    ["2020-12-31", "2021-06-30"],
    ["true", "FALSE"],
    ["", "NULL"],
]
GAPS = ["", "NA", "n/a", "-", "–", "nan", "NaN", " ", "#DIV/0!", "."]
ODDITIES = ["inf", "-Inf", "1e999", "1e-999", "5.", "2-", "0x10", "1_0", "1e", "1d2", "nan(1)"]
ODDITIES += [" 4 ", "\t4", "\xa04", "00", "-007", "1234567890123456", "9007199254740993.0", "--1"]
ODDITIES += [
    "1.234,5",
    "1,234,567",
    "1 234",
    "Total",
    "x9",
    "\ufeff1",
    "a\nb",
    "٣",
    "e\u0301",
    "==",
]
LINES = ["", "---", "Source: our own books", 'a "stray', ' "a"', '"a" ', '"a"b', "1,2,3,4,5,6"]
OPTIONS = [{}] * 6 + [{"decimal": ","}, {"decimal": "."}, {"text": ["B"]}, {"header": 1}]
OPTIONS += [{"missing": ["-999"]}, {"missing": ["1234", "x9", "inf"]}, {"names": ["x", "y", "z"]}]


@st.composite
def files(draw):
    random = draw(st.randoms(use_true_random=True))
    delimiter, quote_all = random.choice(",;\t|"), random.random() < 0.2
    kinds = [random.choice(KINDS[:3] + KINDS) for _ in range(random.choice([1, 2, 3, 3, 3]))]
    gaps, oddities = random.choice([0, 0.2]), random.choice([0, 0, 0.05])

    def cell(kind):
        return random.choice(random.choices([kind, GAPS, ODDITIES], [1, gaps, oddities])[0])

    def quoted(text):
        needed = quote_all or {delimiter, '"', "\n"} & set(text)
        return '"' + text.replace('"', '""') + '"' if needed else text

    rows = [random.choice(["abc"] * 6 + [["", "b", " c "], "aab"])[: len(kinds)]]
    rows += [[cell(kind) for kind in kinds] for _ in range(random.randint(1, 25))]
    lines = [delimiter.join(map(quoted, row)) for row in rows]
    if random.random() < 0.3:
        extra = random.choice([*LINES, delimiter * (len(kinds) - 1), f"sep={delimiter}"])
        lines.insert(random.choice([0, 1, len(lines) // 2, len(lines)]), extra)
    end = random.choice(["\n", "\r\n", "\r"])
    text = end.join(lines) + random.choice(["", end, end * 2])
    return text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16"])), random.choice(OPTIONS)


def outcome(path, options):
    with collecting_warnings() as warned:
        try:
            result = pdm.read_table(path, **options)
        except pdm.InputError as error:
            return str(error), warned
    return repr([result.index, result.dtypes.to_dict(), result.to_dict("list")]), warned


@settings(max_examples=100, derandomize=True, deadline=None)
@given(file=files(), block_bytes=st.sampled_from([80, 2**20]))
def test_both_routes_agree(tmp_path_factory, file, block_bytes):
    path, (content, options) = tmp_path_factory.getbasetemp() / "routes.csv", file
    path.write_bytes(content)
    with mock.patch.object(fast, "read_columns", return_value=None):
        expected = outcome(path, options)
    with mock.patch.object(fast, "BLOCK_BYTES", block_bytes):
        assert outcome(path, options) == expected


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"quoting": 1}])
def test_a_clean_file_is_read_fast_and_to_the_last_bit(tmp_path, monkeypatch, options):
    rng, rows = np.random.default_rng(1), range(1000)
    loans = pd.DataFrame(
        {
            "ratio": rng.normal(size=1000) * 10.0 ** rng.integers(-300, 300, size=1000),
            "gappy": np.where(rng.random(1000) < 0.1, np.nan, rng.random(1000)),
            "count": rows,
            "code": [str(i) if i < 999 else "007" for i in rows],
            "sector": rng.choice(["Oil, gas", "Bäckerei"], 1000),
            "opened": pd.date_range("2020-01-01", periods=1000, unit="us"),
        }
    )
    loans.to_csv(tmp_path / "loans.csv", index=False, **options)
    monkeypatch.setattr(fast, "BLOCK_BYTES", 10_000)
    monkeypatch.delattr(table, "find_table")
    pd.testing.assert_frame_equal(pdm.read_table(tmp_path / "loans.csv"), loans, check_exact=True)


def test_identifiers_may_repeat_late(tmp_path):
    ids = [f"L{i}" for i in range(10_500)] + ["L1"]
    (tmp_path / "loans.csv").write_text("\n".join(["id", *ids, "NULL"]))
    assert pdm.read_table(tmp_path / "loans.csv")["id"].fillna("").tolist() == [*ids, ""]


def test_a_late_slip_is_refused_with_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr(fast, "BLOCK_BYTES", 1000)
    (tmp_path / "loans.csv").write_text("Title\n\na,b\n" + "1.5,x\n\n" * 500 + "tbc,x\n")
    with pytest.raises(pdm.InputError, match=r"text among its numbers in row 1004 \('tbc'\)"):
        pdm.read_table(tmp_path / "loans.csv")
