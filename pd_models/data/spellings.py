"""How people write numbers, gaps, flags and dates."""

import math
import re

# Missing in any column; and missing only among numbers, since NA may be a sector.
ALWAYS_MISSING = {"", "n/a", "#n/a", "#nv", "null", "nan", "<na>", "\\n"}
MISSING_NUMBER = {
    "na",
    "n.a.",
    "n.a",
    "none",
    "nil",
    "missing",
    "k.a.",
    "-",
    "--",
    "–",
    "—",
    ".",
    "?",
}
MISSING_NUMBER |= {"#div/0!", "#value!", "#wert!", "#num!", "#zahl!", "#ref!", "#name?", "#null!"}
BOOLEANS = {
    "true": True,
    "false": False,
    "wahr": True,
    "falsch": False,
    "vrai": True,
    "faux": False,
}
_PLAIN = re.compile(r"-?(0|[1-9]\d*)", re.ASCII)
_GRAMMAR = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)"
        rf"([{mark}]\d*)?(e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
DATE_FORMATS = ["%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y"]
DATE_FORMATS += ["%d %b %Y", "%d-%b-%Y"]


def parse_number(cell: object, mark: str) -> float | None:
    """The cell's value if its decimal mark is ``mark``; None if it is then no number."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    if _PLAIN.fullmatch(cell):
        return float(cell)
    text = re.sub(r"\s", " ", re.sub("[−–]", "-", cell.lower()))
    text = re.sub(r"^([+-]?)[€$£] ?| ?[€$£]$", r"\1", text)
    if negative := re.fullmatch(r"\((.+)\)|([^-]+)-", text):  # as accountants write it
        text = "-" + (negative[1] or negative[2]).lstrip("€$£ ")
    if text.lstrip("+-") in ("inf", "infinity", "∞"):
        return -math.inf if text[0] == "-" else math.inf
    digits = text.removesuffix("%").rstrip()
    if not _GRAMMAR[mark].fullmatch(digits):
        return None
    digits = re.sub(rf"[^\de+\-{mark}]", "", digits).replace(mark, ".")
    if not text.endswith("%"):
        return float(digits)
    return float(digits) / 100 if "e" in digits else float(digits + "e-2")  # rounds only once
