import bz2
import datetime
import gzip
import io
import lzma
import pickle
import sqlite3
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt

import pd_models as pdm
from pd_models.cli import build_parser
from pd_models.data.reading import limits
from pd_models.data.reading.table import read_with_labels

LOANS = pd.DataFrame(
    {
        "id": ["007", "012", "345"],
        "sector": ["Retail", None, "Real estate"],
        "sales": [0.0, -0.25, np.nan],
        "opened": pd.to_datetime(["2020-12-31", "1959-06-30", None]).as_unit("us"),
        "bad": [0, 1, 0],
    }
)
CSV = LOANS.to_csv(index=False).encode()


@pytest.fixture
def read(tmp_path):
    def reader(content, labels=None, **options):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        if labels is None:
            return pdm.read_table(path, **options)
        return read_with_labels(path, labels, **options)

    return reader


@pytest.fixture
def xpt(tmp_path):
    def write(table, version=5):
        pyreadstat.write_xport(table, tmp_path / "table.xpt", file_format_version=version)
        return (tmp_path / "table.xpt").read_bytes()

    return write


def written(write, **options):
    write(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def stata(table, **options):
    return written(table.to_stata, write_index=False, **options)


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def xls(formats=None, **sheets):
    book = xlwt.Workbook()
    for name, table in sheets.items():
        sheet = book.add_sheet(name)
        for j, (column, values) in enumerate(table.items()):
            sheet.write(0, j, column)
            style = xlwt.easyxf(num_format_str=(formats or {}).get(column, "General"))
            for i, value in values.dropna().items():
                sheet.write(i + 1, j, value, style)
    return written(book.save)


@pytest.mark.parametrize(
    ("page", "text"),
    [("cp1252", text) for text in ["£", "€", "N°", "£m", "amount£", "m²", "m³", "a – b", "§ 18"]]
    + [("cp1252", text) for text in ["½", "µg", "±", "Nº", "“A”", "a\xa0b", "à", "Café (€)"]]
    + [("cp1250", "Łódź, spółka €"), ("cp1251", "Строительство №")],
)
def test_a_symbol_does_not_mislead_the_guess_of_a_code_page(read, page, text):
    with pytest.warns(pdm.DataWarning, match=page):
        assert read(f"note;n\n{text};1\n".encode(page))["note"][0] == text


@pytest.mark.parametrize(
    "text",
    [
        'name pd n\n"A 1" 0.5 10\nB NA 20\n',
        '  name    pd   n  \n  -----  ---  --\n  "A 1"  0.5  10  \n  B        .  20\n',
        'name pd n\r\n"A 1" 0,5 10\r\nB - 20\r\n',
    ],
)
def test_fields_may_be_separated_by_spaces(read, text):
    expected = pd.DataFrame({"name": ["A 1", "B"], "pd": [0.5, np.nan], "n": [10, 20]})
    pd.testing.assert_frame_equal(read(text), expected)


@pytest.mark.parametrize(
    "text",
    [
        "firm name\nAcme Ltd\nBob Co\n",
        "loan amount\n1 234\n2 345\n",
        "rating grade\nGrade 1\nGrade 2\n",
        "report date here\n31 Dec 2020\n30 Jun 2021\n",
    ],
)
def test_spaces_within_a_single_column_part_nothing(read, text):
    assert read(text).shape == (2, 1)


def test_a_gap_among_spaces_is_refused(read):
    with pytest.raises(pdm.InputError, match="Row 3 has fewer fields"):
        read("a  b  c\n1  2  3\n4     6\n7  8  9\n")


def test_names_stand_in_for_a_header(read):
    names = list(LOANS)
    book = written(LOANS.to_excel, header=False, index=False, startrow=1, startcol=2)
    for content in [LOANS.to_csv(header=False, index=False), book, CSV]:
        pd.testing.assert_frame_equal(read(content, names=names), LOANS)
    assert read("1 2\n3 4\n", names=["a", "b"]).to_dict("list") == {"a": [1, 3], "b": [2, 4]}
    assert read("x,y\n1,2\n", names=["a", "b"], header=1).to_dict("list") == {"a": [1], "b": [2]}
    options = build_parser().parse_args(["predict", "fit.nc", "new.csv", "--names", "a", "b"])
    assert options.names == ["a", "b"]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (None, "Name them with names="),
        (["a"], "1 names, but row 1 has 2 fields"),
        (["a", "b", "c"], "3 names, but row 1 has 2 fields"),
        (["a", "a"], "a name of its own"),
    ],
)
def test_names_must_fit(read, names, message):
    with pytest.raises(pdm.InputError, match=message):
        read("1,2\n3,4\n", names=names)


def test_every_format_gives_the_same_table_zipped_or_not(read, xpt):
    padded = LOANS.assign(sector=["Retail  ", "", "Real estate"])
    for content in [
        gzip.compress(CSV),
        LOANS.to_parquet(),
        written(LOANS.to_excel, index=False),
        xls({"id": "000", "opened": "DD.MM.YYYY"}, loans=LOANS.assign(id=[7, 12, 345])),
        *(stata(padded, version=version) for version in (114, 117, 118)),
        *(xpt(padded, version) for version in (5, 8)),
        Path(__file__).with_name("loans.sas7bdat.gz").read_bytes(),  # written with ReadStat
    ]:
        archive = zipped({"a/": "", "a/loans": content, "__MACOSX/._loans": "", "README.txt": ""})
        pd.testing.assert_frame_equal(read(content), LOANS, check_exact=True)
        pd.testing.assert_frame_equal(read(archive), LOANS, check_exact=True)


def test_xls_has_sheets_flags_and_dates(read):
    table = pd.DataFrame({"bad": [True, False], "on": datetime.date(2020, 1, 31)})
    content = xls({"on": "D-MMM-YY"}, first=LOANS[["id", "bad"]], second=table)
    assert read(content, sheet="second").iloc[0].tolist() == [True, pd.Timestamp("2020-01-31")]
    with pytest.raises(pdm.InputError, match="'first', 'second' could each"):
        read(content)


def test_stata_keeps_float32_and_gives_complete_value_labels(read):
    table = pd.DataFrame({"ratio": np.float32([0.1, 2]), "grade": [2, 1], "income": [-9, 500]})
    labels = {"grade": {1: "Prime", 2: "Médiocre"}, "income": {-9: "refused"}}
    with pytest.warns(pdm.DataWarning, match="'income' keeps its numbers.*'refused'"):
        result = read(stata(table, value_labels=labels, version=118))
    pd.testing.assert_frame_equal(result[["ratio", "income"]], table[["ratio", "income"]])
    assert result["grade"].tolist() == ["Médiocre", "Prime"]
    assert result["grade"].cat.categories.tolist() == ["Prime", "Médiocre"]
    with pytest.warns(pdm.DataWarning, match="share a label"):
        result = read(stata(table, value_labels={"grade": {1: "A", 2: "A"}}))
    assert result["grade"].tolist() == [2, 1]


def test_text_of_an_undeclared_encoding_is_decoded(read, xpt):
    table = pd.DataFrame({"sector": ["Bäckerei", "Bau"]})
    pd.testing.assert_frame_equal(read(xpt(table)), table)
    with pytest.warns(pdm.DataWarning, match="cp1252"):
        pd.testing.assert_frame_equal(read(stata(table)), table)
    assert read(stata(table), encoding="cp1251")["sector"][0] == "Bдckerei"


def test_sas_transport_loses_no_rows(read, xpt):
    table = pd.DataFrame({"note": ["12345678", "", ""], "n": [1, 2, 3]})
    content = xpt(table)
    assert read(content)["n"].tolist() == [1, 2, 3]
    with pytest.raises(pdm.InputError, match="several tables"):
        read(content + content[240:])
    for cut in [content[:-40], xpt(table.assign(note="x" * 100))[:-80]]:
        with pytest.raises(pdm.InputError, match="cut short"):
            read(cut)


def test_a_missing_extra_is_named(read, xpt, monkeypatch):
    needs = [("sas", "pyreadstat", xpt(LOANS)), ("xls", "xlrd", xls(loans=LOANS))]
    for extra, module, content in needs:
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(pdm.InputError, match=f"extra '{extra}': pip install {module}"):
            read(content)


def database():
    with sqlite3.connect(":memory:") as connection:
        connection.execute("create table loans (id)")
    content = connection.serialize()
    connection.close()
    return content


REFUSED = {
    "several files: 'a.csv', 'b.csv'": zipped({"a.csv": CSV, "b.csv": CSV}),
    "archive is empty": zipped({}),
    "within several others": gzip.compress(zipped({"a": zipped({"b": zipped({"c": CSV})})})),
    "not a readable Stata": stata(LOANS)[:-20],
    "not a readable SAS": bytes(12) + b"\xc2\xea\x81\x60" + bytes(2000),
    "not a readable xls": xls(loans=LOANS)[:700],
    "password": b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le") + bytes(32),
    "ods": zipped({"mimetype": "", "META-INF/manifest.xml": ""}),
    "xlsb": zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}),
    "docx": zipped({"[Content_Types].xml": "", "word/document.xml": ""}),
    "PDF": zipped({"loans.pdf": "%PDF-1.7\n"}),
    "SPSS": b"$FL2@(#) SPSS DATA FILE",
    "Feather": written(LOANS.to_feather),
    "HDF5": b"\x89HDF\r\n\x1a\n",
    "SQLite": database(),
    "JSON": LOANS[["id", "bad"]].to_json(orient="records").encode("utf-16"),
    "a JSON": LOANS[["id", "bad"]].to_json(orient="records", lines=True),
    "XML": LOANS.to_xml(parser="etree"),
    "HTML": LOANS.to_html(),
    "pickle": pickle.dumps(LOANS),
    "RDS": gzip.compress(b"X\n\0\0\0\3"),
    "7z": b"7z\xbc\xaf\x27\x1c",
    "RAR": b"Rar!\x1a\x07\0",
    "bz2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "JPEG": b"\xff\xd8\xff\xe0",
    "nor of any known format": bytes(100) + bytes(range(256)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_other_formats_are_refused_by_name(read, message):
    with pytest.raises(pdm.InputError, match=message):
        read(REFUSED[message])


@pytest.mark.parametrize("name", ["BMI", "ORC", "[id]", "<id>", "{id}", "ARROW1", "X"])
def test_a_header_is_not_taken_for_a_signature(read, name):
    assert list(read(f"{name},<n>\n1,2\n")) == [name, "<n>"]


def test_size_limits_hold_for_archives_and_typed_files(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    for content in [zipped({"a.csv": "1\n" * 100}), stata(LOANS)]:
        with pytest.raises(pdm.InputError, match="exceeds the limit"):
            read(content)


def test_labels_stay_as_written_wherever_a_file_has_no_types(read):
    table, labels = pd.DataFrame({"Nace": ["41.20", "10"], "n": [1, 2]}), [" nace", "absent", 3]
    text = table.to_csv(index=False)
    for content in [text, text.replace(",", " "), written(table.to_excel, index=False)]:
        pd.testing.assert_frame_equal(read(content, labels), table)
    pd.testing.assert_frame_equal(read(table.to_parquet(), ["n"]), table)
