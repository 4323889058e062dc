"""Which format a file has, by its content, and the table inside an archive."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path

from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.data.reading import limits

_READABLE = {
    "gzip": rb"\x1f\x8b",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "xls": rb"\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08].\x00..\x10\x00",
    "Parquet": rb"PAR1",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00|[\x69-\x73][\x01\x02]\x01",
}
_PACKED = {
    "a 7z archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb".{257}ustar(\x00|  \x00)",
    "a bzip2 (bz2) archive": rb"BZh\d1AY&SY",
    "an xz archive": rb"\xfd7zXZ",
    "a Zstandard archive": rb"\x28\xb5\x2f\xfd",
    "an LZ4 archive": rb"\x04\x22\x4d\x18",
}
_FOREIGN = {
    "a PDF document": rb"%PDF-",
    "an RTF document": rb"\{\\rtf",
    "an SPSS file": rb"\$FL[23]@|.{0,200}SPSS PORT FILE",
    "a SAS catalogue of formats": rb"\x00{12}\xc2\xea\x81\x63",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*|LIB CONTROL ",
    "a Feather (Arrow) file": rb"ARROW1\x00|FEA1\x00|\xff{4}..\x00\x00",
    "an ORC file": rb"ORC[\x00-\x08\x0b\x0c\x0e-\x1f]|ORC\n[\x00-\x08]",
    "an Avro file": rb"Obj\x01",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "an HDF5 or NetCDF file": rb"\x89HDF|CDF[\x01\x02\x05]",
    "an SQLite database": rb"SQLite format 3\x00",
    "a DuckDB database": rb".{8}DUCK.\x00",
    "an Access database": rb"\x00\x01\x00\x00Standard (Jet|ACE)",
    "a dBase file": rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\x00\x00",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "a NumPy file": rb"\x93NUMPY",
    "an R file (RDS or RData)": rb"RD[ABX][23]\n|X\n\x00\x00\x00",
    "a PNG image": rb"\x89PNG",
    "a JPEG image": rb"\xff\xd8\xff",
    "a GIF image": rb"GIF8[79]a",
    "a TIFF image": rb"II\*\x00|MM\x00\*",
    "a BMP image": rb"BM.{4}\x00{4}",
    "a WebP image": rb"RIFF.{4}WEBP",
}
# These are looked for in the decoded text, since they come in any encoding.
_MARKUP = {
    "an HTML page": rb"(?i)(<\?xml[^>]*>\s*)?<(!doctype html|html|head|body|table|meta)[\s>]",
    "an MHTML page": rb"MIME-Version: ",
    "an XML file": rb"<\?xml|<!--|<[\w:]+(\s[^>]*)?>\s*<",
    "a JSON file": rb'\{\s*("[^"]*"\s*:|\}\s*$)|\[\s*(\{\s*"|\[\s*["\d-]|\]\s*$)',
    "an ARFF file": rb"(?i)(%[^\n]*\n\s*)*@relation\s",
}
_ZIP_PARTS = {
    "xl/workbook.bin": "a binary Excel workbook (xlsb)",
    "word/document.xml": "a Word document (docx)",
    "ppt/presentation.xml": "a PowerPoint presentation (pptx)",
    "META-INF/manifest.xml": "an OpenDocument file (ods or odt)",
    "Index/Document.iwa": "an Apple Numbers or Pages file",
}
_OLE_STREAMS = {
    "EncryptedPackage": "a password-protected workbook",
    "WordDocument": "a Word document (doc)",
    "PowerPoint Document": "a PowerPoint presentation (ppt)",
}
_SYSTEM_FILE = re.compile(r"(^|/)(__MACOSX/|\.[^./]|Thumbs\.db$|desktop\.ini$)|/$")
_DOCUMENT = re.compile(r"(^|/)(readme|licen[cs]e)[^/]*$|\.(pdf|docx?|md|rtf|png|jpe?g)$", re.I)
_MOST_LAYERS = 4


def load(path: Path) -> tuple[str, bytes]:
    """The format and the bytes of the table that the file holds, out of any gzip or zip."""
    try:
        limits.check_limit("size in bytes", path.stat().st_size, limits.MAX_FILE_BYTES)
        with path.open("rb") as file:
            raw = file.read(limits.MAX_FILE_BYTES + 1)  # a pipe has no size to ask for
        limits.check_limit("size in bytes", len(raw), limits.MAX_FILE_BYTES)
        for _ in range(_MOST_LAYERS):
            if (kind := _identify(raw)) not in ("gzip", "zip"):
                return kind, raw
            raw = _gunzip(raw) if kind == "gzip" else _unzip(raw)
    except zipfile.BadZipFile as error:
        raise InputError(
            f"This is not a readable xlsx workbook or zip archive ({error}). Save it again."
        ) from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, NotImplementedError) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from None
    raise InputError("This is an archive within several others. Unpack it first.")


def refuse_markup(utf8: bytes) -> None:
    _refuse(_match(_MARKUP, utf8[:4096].removeprefix("\ufeff".encode()).lstrip()))


def _match(signatures: dict[str, bytes], raw: bytes) -> str | None:
    return next((name for name, start in signatures.items() if re.match(start, raw, re.S)), None)


def _refuse(name: str | None, remedy: str = "Save the table as CSV, xlsx or Parquet.") -> None:
    if name:
        raise InputError(f"This is {name}, which cannot be read. {remedy}")


def _identify(raw: bytes) -> str:
    kind = _match(_READABLE, raw)
    if kind is None:
        _refuse(_match(_PACKED, raw), "Unpack it first, or pack the table with zip or gzip.")
        _refuse(_match(_FOREIGN, raw))
    elif kind == "xls":
        for stream, name in _OLE_STREAMS.items():  # as a directory entry, padded with zeros
            _refuse(name if stream.encode("utf-16-le").ljust(64, b"\0") in raw else None)
    elif kind == "zip":
        parts = zipfile.ZipFile(io.BytesIO(raw)).namelist()
        _refuse(next((name for part, name in _ZIP_PARTS.items() if part in parts), None))
        if "[Content_Types].xml" in parts:
            return "xlsx"
    return kind or "text"


def _gunzip(raw: bytes) -> bytes:
    unpacked = gzip.GzipFile(fileobj=io.BytesIO(raw))
    size = 0
    while block := unpacked.read(2**24):  # measured before any of it is kept
        size += len(block)
        limits.check_unpacked(size)
    return gzip.decompress(raw)


def _unzip(raw: bytes) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    files = [file for file in archive.infolist() if not _SYSTEM_FILE.search(file.filename)]
    tables = [file for file in files if not _DOCUMENT.search(file.filename)] or files
    if not tables:
        raise InputError("The zip archive is empty.")
    if len(tables) > 1:
        names = columns.listed([table.filename for table in tables])
        raise InputError(f"The zip archive holds several files: {names}. Unpack the one to read.")
    if tables[0].flag_bits & 1:
        raise InputError("The zip archive is password-protected. Unpack it first.")
    limits.check_unpacked(tables[0].file_size)
    with archive.open(tables[0]) as file:
        return file.read(tables[0].file_size)
