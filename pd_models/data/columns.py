"""Reading one column of a user's table as numbers, labels or years."""

import difflib
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api import types

from pd_models.data import numerals
from pd_models.data.errors import InputError, warn
from pd_models.data.spellings import ALWAYS_MISSING, BOOLEANS, MISSING_NUMBER

Label = int | str
_DECLARED_TEXT = "pd_models.text"  # the key in a table's attrs
_NUMBER_WORDS = dict.fromkeys(ALWAYS_MISSING | MISSING_NUMBER, np.nan) | BOOLEANS
EARLIEST_YEAR = 1900  # smaller numbers only count periods
EXCEL_DAYS = (21_916, 91_312)  # 1960 to 2149; 20204 is more likely a quarter than a day of 1955
PLACEHOLDER = (
    "an open-ended or placeholder date",
    "Give the real date, or for what is still open the last one on record, or drop those rows.",
)


def check_table(table: object, *, allow_empty: bool = False) -> None:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"Expected a pandas DataFrame, or a Polars or Arrow table, not {type(table).__name__}. "
            "To read a file, use pd_models.read_table(path)."
        )
    if len(table) == 0 and not allow_empty:
        raise InputError("The table has no rows. Check the filter or the file that it came from.")


def _folded(name: Hashable) -> str:
    return str(name).strip().casefold()


def has_column(table: pd.DataFrame, name: Hashable) -> bool:
    return _folded(name) in map(_folded, table.columns)


def is_only_in_index(table: pd.DataFrame, name: Hashable) -> bool:
    return _folded(name) in map(_folded, table.index.names) and not has_column(table, name)


def column(table: pd.DataFrame, name: Hashable) -> pd.Series:
    """The column of that name, whatever its case and outer spaces; an exact match comes first."""
    is_listed = isinstance(name, str) and table.columns.dtype == "str" and name in table.columns
    if is_listed and isinstance(table.columns.get_loc(name), int):
        return table[name]  # without a walk through thousands of names
    matches = [i for i, found in enumerate(table.columns) if found == name]
    matches = matches or [i for i, c in enumerate(table.columns) if _folded(c) == _folded(name)]
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are named {name!r}. Rename or drop the others.")
    if not matches:
        names = [str(found) for found in table.columns]
        close = difflib.get_close_matches(str(name), names, n=1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Its columns are {listed(names, 25)}."
        raise InputError(
            f"The table has no column {name!r}. {hint} Rename it, or pass the name that it has."
        )
    return table.iloc[:, matches[0]]


def listed(items: Sequence[Any], most: int = 5) -> str:
    shown = ", ".join(repr(_native(item)) for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def _native(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def refuse(values: pd.Series, bad: ArrayLike, problem: str, remedy: str) -> None:
    """Raise an error that names the column and its first offending rows, if there are any."""
    offenders = values[np.asarray(bad, bool)]
    if len(offenders):
        rows = ", ".join(f"{i} ({_native(v)!r})" for i, v in offenders.iloc[:3].items())
        more = f" and {len(offenders) - 3:,} more" if len(offenders) > 3 else ""
        noun = "row" if len(offenders) == 1 else "rows"
        raise InputError(f"Column {values.name!r} has {problem} in {noun} {rows}{more}. {remedy}")


def declare_text(table: pd.DataFrame, names: Iterable[Hashable]) -> None:
    """Note that these columns are categories. pandas passes the note on to the table's parts."""
    if declared := sorted(map(str, names)):
        table.attrs[_DECLARED_TEXT] = declared


def is_declared_text(values: pd.Series) -> bool:
    return str(values.name) in values.attrs.get(_DECLARED_TEXT, ())


def is_text(values: pd.Series) -> bool:
    """Whether a column holds categories, as text does unless it is amounts that came as text."""
    if types.is_datetime64_any_dtype(values) or types.is_timedelta64_dtype(values):
        raise InputError(
            f"Column {values.name!r} holds dates. Turn them into a number, such as an age in years."
        )
    if types.is_numeric_dtype(values):
        return False
    if isinstance(values.dtype, pd.CategoricalDtype) or is_declared_text(values):
        return True
    rows = values.value_counts(sort=False)
    distinct = rows.index
    if all(isinstance(value, Real | Decimal | np.bool_) for value in distinct):
        return False
    written = (distinct.map(label_key) if distinct.dtype == object else distinct).astype("str")
    is_numeral = np.asarray(written.str.fullmatch(numerals.PATTERN), bool)
    if is_numeral.sum() <= numerals.FEW or is_numeral.mean() <= 0.8:
        if numerals.are_formatted(written):
            warn(
                f"Column {values.name!r} is text such as {written[~is_numeral][0]!r}, so its "
                f"{len(written):,} values are taken as categories. If they are amounts, convert "
                "them, as read_table does. If not, say so with .astype('category')."
            )
        return True
    return _are_codes(values, rows.set_axis(written)[is_numeral], distinct[~is_numeral])


def _are_codes(values: pd.Series, counts: pd.Series, words: pd.Index) -> bool:
    """For text that is mostly numerals. A guess is warned of, and words among amounts refused."""
    meaning = numerals.meaning(counts)
    has_true_numbers = values.dtype == object and any(isinstance(v, Real) for v in values.dropna())
    is_padded = numerals.are_padded(counts)
    as_codes = "If it holds codes, convert it with .astype('category'), or read it with text=."
    if meaning is numerals.Meaning.AMOUNTS or has_true_numbers:
        remedy = f"Correct them or leave them empty, and convert the column to numbers. {as_codes}"
        refuse(values, values.isin(words), "text among its numbers", remedy)
        if not is_padded and not has_true_numbers:
            warn(
                f"Column {values.name!r} is text, but its {len(counts):,} values look like "
                f"amounts, so it is taken as numbers. {as_codes} If not, use pd.to_numeric."
            )
        return is_padded
    if meaning is numerals.Meaning.UNCLEAR and not is_padded:
        warn(
            f"Column {values.name!r} is text, so its {len(counts):,} numbers are taken as "
            "categories. If they are amounts, convert it with pd.to_numeric. If they are codes, "
            "say so with .astype('category'), or read it with text=."
        )
    return True


def numbers(
    values: pd.Series, *, gaps: bool = False, remedy: str = "Fill them in or drop those rows."
) -> np.ndarray:
    """The column as floats. Missing and infinite values are errors unless ``gaps`` allows them."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub":  # so it has no words
        result = np.ascontiguousarray(values.to_numpy(), float)
    else:
        result = _parsed(values)
    if not gaps and not (is_finite := np.isfinite(result)).all():
        refuse(values, ~is_finite, "missing or infinite values", remedy)
    return result


def _parsed(values: pd.Series) -> np.ndarray:
    if types.is_datetime64_any_dtype(values):
        raise InputError(f"Column {values.name!r} holds dates, where numbers are needed.")
    parsed = values
    if not types.is_numeric_dtype(values):
        parsed = pd.to_numeric(values.astype(object), errors="coerce")
    result = parsed.to_numpy(float, na_value=np.nan)
    if (worded := np.isnan(result) & values.notna().to_numpy()).any():
        words = [key.casefold() for key in label_keys(values[worded])]
        unknown = [word not in _NUMBER_WORDS for word in words]
        refuse(values[worded], unknown, "text that is no number", "Correct it.")
        result = result.copy()
        result[worded] = [_NUMBER_WORDS[word] for word in words]
    return result


def counts(values: pd.Series) -> np.ndarray:
    result = numbers(values)
    refuse(values, result < 0, "negative counts", "Counts are 0 or more.")
    refuse(values, result != np.round(result), "fractional counts", "Give whole numbers.")
    return result.astype(np.int64)


def years(values: pd.Series) -> np.ndarray:
    """Whole years, from numbers, dates or Excel's day numbers. A date counts by its year alone."""
    refuse(values, values.isna(), "missing years", "Fill them in or drop those rows.")
    if types.is_numeric_dtype(values):
        result = numbers(values)
    else:
        text = values.astype(str).str.strip()
        dated = text.str.extract(r"^(?:\D*|.*\D)(\d{4})(?:\D.*)?$")[0]
        plain = pd.to_numeric(text, errors="coerce")
        result = plain.fillna(pd.to_numeric(dated)).to_numpy(float, na_value=np.nan)
    if (serial := (result >= EXCEL_DAYS[0]) & (result < EXCEL_DAYS[1])).any():
        dates = np.datetime64("1899-12-30") + np.where(serial, result, 0).astype("timedelta64[D]")
        result = np.where(serial, dates.astype("datetime64[Y]").astype(int) + 1970, result)
    for digits in (2, 4):  # as in 202003 and 20200331
        year, rest = np.divmod(result, 10**digits)
        month = rest // 10 ** (digits - 2)
        result = np.where(
            (year >= EARLIEST_YEAR) & (year <= 9999) & (month >= 1) & (month <= 12), year, result
        )
    refuse(values, (result == 9999) & (9998 not in result), *PLACEHOLDER)
    unreadable = ~(result == np.round(result)) | (np.abs(result) > 9999)
    refuse(values, unreadable, "no whole year", "Give years such as 2020, or dates.")
    return result.astype(np.int64)


def label_key(value: object) -> str:
    """One spelling for a label, so that 6, 6.0 and ' 6' are the same sector."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def label_keys(values: pd.Series) -> np.ndarray:
    """Each row's label as text; the empty string where it is missing."""
    codes, distinct = pd.factorize(values)
    return np.array([*map(label_key, distinct), ""], object)[codes]


def coded_keys(values: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the distinct `label_keys`, and those, with no text for each row."""
    codes, distinct = pd.factorize(values.array)
    keys = [*map(label_key, distinct), *([""] if (codes < 0).any() else [])]
    position = {key: i for i, key in enumerate(dict.fromkeys(keys))}
    return np.array([position[key] for key in keys], np.int64)[codes], list(position)


def are_gaps(keys: Iterable[str]) -> np.ndarray:
    """Which of these labels stand for a missing value, as the empty one and N/A do."""
    return np.array([key.casefold() in ALWAYS_MISSING for key in keys], bool)


def required_keys(values: pd.Series) -> np.ndarray:
    keys = label_keys(values)
    refuse(values, keys == "", "missing values", "Give those rows a label, such as 'unknown'.")
    return keys


def levels(values: pd.Series) -> list[Label]:
    """The labels that occur, in a categorical's order or else sorted. Whole numbers stay so."""
    present = set(required_keys(values))
    numeric = all(key.lstrip("-").isdecimal() and str(int(key)) == key for key in present)
    if isinstance(values.dtype, pd.CategoricalDtype):
        keys = [k for k in dict.fromkeys(map(label_key, values.cat.categories)) if k in present]
    else:
        keys = sorted(present, key=int) if numeric else sorted(present)
    return [int(key) if numeric else key for key in keys]


def factorize(values: pd.Series) -> tuple[np.ndarray, list[Label]]:
    """Each row's position among the labels, and those in the order in which they first occur."""
    positions, keys = pd.factorize(required_keys(values))
    typed = {label_key(label): label for label in levels(values)}
    return positions, [typed[key] for key in keys]
