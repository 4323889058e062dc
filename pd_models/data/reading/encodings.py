"""From text in any encoding to UTF-8."""

import codecs
import io
import re
from itertools import islice

import charset_normalizer
import pyarrow as pa

from pd_models.data.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"]
_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,20}")
# Symbols say nothing of the language. Some are letters in other code pages, as £ is Ł and ³ is ł,
# and count as symbols only where they stand as in "£m", "amount£" and "m³".
_SIGN = "[€°–—§±©®™•…‘’‚“”„«»‹›·‰†´¤¦¬\xa0\xad]"
_UNIT = "[£¥¢µ¹²³¼½¾ºª×÷]"
_SYMBOLS = re.compile(
    f"([A-Za-z]|{_SIGN})+|[a-zA-Z]*[a-z]£|{_SIGN}*"
    f"([A-Za-z]{{0,2}}{_UNIT}|{_UNIT}[A-Za-z]{{1,2}}){_SIGN}*"
)
_NOT_TEXT = "This is not a text file, nor of any known format. Save it as CSV, xlsx or Parquet."


def to_utf8(raw: bytes, encoding: str | None) -> bytes:
    """The file as UTF-8, which may start with a byte-order mark. UTF-8 itself is not copied."""
    encoding = encoding or _wide_encoding(raw)
    if encoding is None and b"\0" in raw:
        raise InputError(_NOT_TEXT)
    if encoding or not _is_utf8(raw):
        marked = "utf-8" if raw.startswith(codecs.BOM_UTF8) else None
        raw = decode(raw, encoding or marked or guess(raw)).encode()
        if b"\0" in raw:
            raise InputError(_NOT_TEXT)
    return raw.rstrip(b"\x1a")


def decode(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except LookupError:
        raise InputError(f"{encoding!r} is not a known encoding. Try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        raise InputError(
            f"The file is not valid {encoding} at byte {error.start:,}. It may be cut short; if "
            "not, pass another encoding=."
        ) from None


def as_one_cell(raw: bytes) -> pa.Array:
    """The bytes, uncopied, in a form that Arrow's fast checks take."""
    offsets = pa.array([0, len(raw)], pa.int64()).buffers()[1]
    return pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(raw)])


def _is_utf8(raw: bytes) -> bool:
    try:
        as_one_cell(raw).cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, from a byte-order mark or from a zero in every other byte."""
    if marked := next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None):
        return marked
    even = raw[:200:2].count(0)
    odd = raw[1:200:2].count(0)
    if even + odd > len(raw[:200]) / 4 and max(even, odd) > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def guess(raw: bytes) -> str:
    """UTF-8 or a code page. Nothing in a file marks its code page, so that is always announced."""
    if _is_utf8(raw):
        return "utf-8"
    non_ascii = b"".join(line for line in io.BytesIO(raw) if not line.isascii())
    _refuse_broken_utf8(raw, non_ascii)
    words = dict.fromkeys(word[0] for word in islice(_WORD.finditer(non_ascii), 20_000))
    lettered = b" ".join(w for w in words if not _SYMBOLS.fullmatch(w.decode("cp1252", "replace")))
    pages = [page for page in _CODE_PAGES if _decodes(non_ascii, page)]
    chaos = {}  # charset_normalizer's measure of how garbled the words look in each code page
    for page in pages:
        found = charset_normalizer.from_bytes(lettered, cp_isolation=[page], threshold=1).best()
        if found is not None:
            chaos[page] = found.chaos
    if not chaos and not re.search(rb"[\x80-\xff]{2}", lettered):  # too little to judge by
        chaos = dict.fromkeys(pages, 0)
    if not chaos:
        raise InputError(
            "The file is neither UTF-8 nor a common Windows code page. Pass encoding=."
        )
    page = min(chaos, key=lambda name: chaos[name] - 0.1 * (name == "cp1252"))
    sample = (lettered or b" ".join(words))[:40].decode(page)
    warn(
        f"The file is not UTF-8, and was read as {page}, giving {sample!r}. "
        "If that looks wrong, pass another encoding=, such as 'cp1250'."
    )
    return page


def _refuse_broken_utf8(raw: bytes, non_ascii: bytes) -> None:
    decoded = non_ascii.decode("utf-8", "replace")
    if len(decoded) - len(decoded.encode("ascii", "ignore")) > 2 * decoded.count("\ufffd"):
        line = next(i for i, line in enumerate(io.BytesIO(raw), 1) if not _decodes(line, "utf-8"))
        raise InputError(
            f"The file is UTF-8, but line {line} is not. Retype it, or pass encoding=."
        )


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
