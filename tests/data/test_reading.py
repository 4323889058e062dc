import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pd_models as pdm
from pd_models.data.reading import limits
from pd_models.data.spellings import parse_number
from pd_models.data.writing import write_table

CLEAN = pd.DataFrame(
    {
        "id": ["007", "012", "345"],
        "sector": ["Bäckerei", "NA", "Öl, Gas"],
        "sales": [1234567.5, -0.25, np.nan],
        "rate": [0.015, 0.2, 0.0],
        "default": [0, 1, 0],
    }
)
PLAIN = CLEAN.to_csv(index=False)
GERMAN = """Kreditportfolio 2024;;;;;;
;;;;;;
; id ;sector;;sales;rate;default
;007;Bäckerei;;1.234.567,50;1,5%;0
-;-;-;-;-;-;-
;012; NA ;;-0,25;20 %;1
;345;Öl, Gas;;#DIV/0!;0;0
"""


@pytest.fixture
def read(tmp_path):
    def reader(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return pdm.read_table(path, **options)

    return reader


@pytest.mark.filterwarnings("ignore:The file is not UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("text", [PLAIN, GERMAN, GERMAN.replace(";", "\t"), "sep=;\n" + GERMAN])
def test_every_way_of_saving_gives_the_clean_table(read, text, line_end, encoding):
    pd.testing.assert_frame_equal(read(text.replace("\n", line_end).encode(encoding)), CLEAN)


@pytest.mark.parametrize(
    ("page", "word"),
    [
        ("cp1252", "Crédit à Genève"),
        ("cp1250", "Poľnohospodárstvo a ťažba"),
        ("cp1251", "Строительство"),
    ],
)
def test_a_guessed_code_page_is_announced(read, page, word):
    with pytest.warns(pdm.DataWarning, match="encoding="):
        assert read(f"sector,n\n{word},1\n".encode(page))["sector"][0] == word


def test_xlsx_parquet_and_gzip(read, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        CLEAN.to_excel(writer, sheet_name="loans", index=False, startrow=2, startcol=1)
        writer.sheets["loans"]["A1"] = "A title"
        writer.book.create_sheet("notes")["A1"] = "Nothing here"
    for content in [
        (tmp_path / "book.xlsx").read_bytes(),
        CLEAN.to_parquet(),
        gzip.compress(PLAIN.encode()),
    ]:
        pd.testing.assert_frame_equal(read(content), CLEAN)


def test_workbook_pitfalls(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for sheet in (book.active, book.create_sheet("2024")):
        sheet.append(["code", "n"])
        sheet.append([7, 1])
        sheet["A2"].number_format = "000"
    book.active["B2"] = "=1+1"
    book.save(path)
    assert pdm.read_table(path, sheet="2024")["code"][0] == "007"
    with pytest.raises(pdm.InputError, match=r"'Sheet', '2024' could each.*sheet="):
        pdm.read_table(path)
    with pytest.raises(pdm.InputError, match="B2 holds a formula"):
        pdm.read_table(path, sheet="Sheet")


@given(st.integers(-(10**12), 10**12), st.sampled_from([".,", ",.", ", ", ",\xa0", ".'"]))
def test_any_formatted_number_is_read_back(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(".,", marks))
    assert parse_number(text, marks[0]) == cents / 100


def test_ambiguity_is_settled_by_an_option_or_by_the_rest_of_the_file(read):
    assert read("a;b\n1,234;x\n", decimal=",")["a"][0] == 1.234
    assert read("a;b\n1,234;x\n", decimal=".")["a"][0] == 1234
    assert read("a;b\n1.234;0,5\n")["a"][0] == 1234
    assert read("a,b\n1.234,x\n")["a"][0] == 1.234
    assert read("a,b\n1,x\n2,x\n4a,x\n", text=["a"])["a"].tolist() == ["1", "2", "4a"]
    assert read("a,b\n1,x\n-999,x\n", missing=["-999"])["a"].isna().tolist() == [False, True]


def test_dates_flags_and_long_codes(read):
    table = read(
        "a;b;c;d\n31.12.2020;01/02/2020;WAHR;12345678901234567\n30.06.2021;03/04/2020;falsch;1\n"
    )
    assert table.iloc[0].tolist() == [
        pd.Timestamp("2020-12-31"),
        "01/02/2020",
        True,
        "12345678901234567",
    ]


def test_totals_and_notes_are_left_out_aloud(read):
    with pytest.warns(pdm.DataWarning) as caught:
        table = read("year,obligors\n2020,10\n2021,30\nTotal,40\n\nSource: our books\n")
    assert table["year"].tolist() == [2020, 2021]
    assert len(caught) == 2
    assert len(read("name,n\nShell,10\nEni,30\nTotal,25\n")) == 3  # a firm of that name


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1,234;x\n2,345;y\n", r"'a' has numbers that can be read in two ways.*decimal="),
        ('a,b\n"1,234",x\n', "two ways"),
        ("a,b\n1,x\n2,x\ntbc,x\n", r"'a' has text among its numbers in row 4 \('tbc'\)"),
        ("a;b\n1,5;x\n2,5;x\n2.5;x\n", "another decimal mark in row 4"),
        ("a,b\n1%,x\n2,x\n", "no % sign"),
        ("a,b\n1,2\n1,2,3\n4,5\n", "Row 3 has 3 fields"),
        ('a,b\n1,"x\n2,y\n', "Line 2 cannot be read"),
        ("a,b\nÄÖÜ,1\n".encode() + b"\xff,2\n", "line 3 is not"),
        ("a,a\n1,2\n", "names 'a' twice"),
        ("AAA,51,0\nAA,3,1\n", "should name the columns"),
        ("a,b\n", "no rows below"),
        ("\n\n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff" + bytes(range(1, 250)), "a PNG image"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
        (b"PAR1junk", "not a readable Parquet"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "Cannot read"),
        ("a," * 6000, "number of columns exceeds"),
    ],
    ids=range(17),
)
def test_what_cannot_be_read_safely_is_refused(read, content, message):
    with pytest.raises(pdm.InputError, match=message):
        read(content)


def test_size_limits(read, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 20_000)
    with zipfile.ZipFile(tmp_path / "bomb", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(50_000))
    packed = [gzip.compress(bytes(50_000)), pd.DataFrame({"a": [0] * 9999}).to_parquet()]
    for content in ["a" * 10_001, (tmp_path / "bomb").read_bytes(), *packed]:
        with pytest.raises(pdm.InputError, match="exceeds the limit"):
            read(content)


def test_exported_text_is_never_a_formula(tmp_path):
    table = pd.DataFrame({"=name": ["=1+1", "@x", "BB-"], "pd": [-0.5, 0.25, 1]})
    write_table(table, tmp_path / "out.xlsx")
    cells = next(openpyxl.load_workbook(tmp_path / "out.xlsx").active.iter_cols())
    assert [(cell.value, cell.data_type) for cell in cells[:2]] == [("=name", "s"), ("=1+1", "s")]
    write_table(table, tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").to_dict("list") == {
        "'=name": ["'=1+1", "'@x", "BB-"],
        "pd": [-0.5, 0.25, 1],
    }


def test_codes_and_stand_ins_are_not_taken_for_amounts(read):
    assert read("nace;x\n01.10;1,5\n01.1;2,5\n")["nace"].tolist() == ["01.10", "01.1"]
    assert read("a,x\nu,-999.00\nv,1.50\nw,2\n", missing=["-999"])["x"].isna().sum() == 1
    assert len(read("name,rating\nA,1\nB,2\nTotal SA,3\n")) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("nace;income\n10.20;45.000\n47.11;900\n", "'income' has numbers that can be read in two"),
        ("Acme;Bau;BB;0\nBob;Bau;B;1\n", "should name the columns"),
        ("x;y\n" + "".join(f"{i},5;a\n" for i in range(30)) + "0850;a\n", "a code among .* row 32"),
        ("rating,n\n1,5\n2,6\n2-,7\n", "a notch"),
    ],
    ids=range(4),
)
def test_lookalikes_are_refused(read, content, message):
    with pytest.raises(pdm.InputError, match=message):
        read(content)


def test_stray_quotes_that_swallow_rows_are_reported(read):
    with pytest.warns(pdm.DataWarning, match="Lines 2 to 4"):
        read('id,name,d\n1,"Acme,0\n2,Bob,1\n3,Pipe 5",0\n4,Z,1\n')


def test_two_currencies_in_a_column_and_options_of_another_format_are_refused(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text("firm,exposure\na,$100.50\nb,€200.25\nc,$3.50\n", encoding="utf-8")
    with pytest.raises(pdm.InputError, match="another currency in row 3"):
        pdm.read_table(path)
    with pytest.raises(pdm.InputError, match="leave out sheet="):
        pdm.read_table(path, sheet="loans")
