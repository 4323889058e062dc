"""Finding a row's label among the fitted ones, whatever type a file or a library has given it.

A reader types a column by its cells, so the code 41.20 is text beside 01.11 and the number 41.2
beside 47.11. Labels are therefore matched as written where they can be, and else by their value.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import warn
from pd_models.data.precision import stored_as
from pd_models.data.spellings import BOOLEANS, DATE_FORMATS, parse_number

_MANY = 0.2  # of the rows, beyond the share that the training rows lead one to expect
AS_TEXT = "Read the column as text, as with read_table(path, text=[...])."


def readings(key: str) -> list[str]:
    """The values that a reader could make of a label, each in one spelling; the likeliest first."""
    text = unicodedata.normalize("NFC", key)
    if text.casefold() in BOOLEANS:
        return [str(int(BOOLEANS[text.casefold()]))]
    if re.fullmatch(r"\d+", text, re.ASCII):
        return [text.lstrip("0") or "0"]
    found = [_number(value) for mark in ".," if (value := parse_number(text, mark)) is not None]
    if re.match(r"\d+[-./ ]\w+[-./ ]\d", text):
        for form in DATE_FORMATS:
            with suppress(ValueError):
                found.append(str(datetime.strptime(text, form)))
    return list(dict.fromkeys(found)) or [text]


def _number(value: float) -> str:
    if abs(value) < 2**24 and float(np.float32(value)) == value:  # as 41.2 is 41.20000076293945
        value = float(str(np.float32(value)))
    return f"{value + 0.0:.15g}"


def is_retyped(values: pd.Series) -> bool:
    """Whether the column holds numbers, flags or dates, and so has lost its spelling."""
    kind = pd.api.types.infer_dtype(getattr(values.dtype, "categories", values))
    return kind not in ("string", "bytes", "mixed", "mixed-integer", "empty")


@lru_cache(maxsize=64)  # one borrower after another meets the same labels
def _by_reading(keys: tuple[str, ...]) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    """The labels' positions by their likeliest reading, and by their less likely ones."""
    likeliest: dict[str, list[int]] = defaultdict(list)
    others: dict[str, list[int]] = defaultdict(list)
    for key, position in {key: i for i, key in enumerate(keys)}.items():
        for rank, reading in enumerate(readings(key)):
            (others if rank else likeliest)[reading].append(position)
    return likeliest, others


def positions(values: pd.Series, known: Sequence[columns.Label]) -> np.ndarray:
    """Each row's position among the known labels; -1 where it is missing or none of them."""
    rows, keys = columns.coded_keys(values)
    spelt = tuple(map(columns.label_key, known))
    exact = {key: i for i, key in enumerate(spelt)}
    retyped = is_retyped(values)
    if not retyped and all(key in exact for key in keys if key):
        return np.array([exact.get(key, -1) for key in keys], np.int64)[rows]

    likeliest, others = _by_reading(spelt)

    def candidates(key: str) -> list[int]:
        if key in exact and not retyped:
            return [exact[key]]
        reading = readings(key)[0]
        return likeliest.get(reading) or others.get(reading) or [-1]

    matches = [candidates(key) for key in keys]
    for i, match in enumerate(matches):
        if len(match) > 1:
            problem = f"a code that could be any of {columns.listed([known[j] for j in match])}"
            columns.refuse(values, rows == i, problem, AS_TEXT)
    found = np.array([match[0] for match in matches], np.int64)[rows]
    if values.dtype.kind == "f":
        limit = 2.0 ** (np.finfo(stored_as(values)).nmant + 1)
        rounded = (found < 0) & (values.abs() >= limit).to_numpy(bool, na_value=False)
        columns.refuse(values, rounded, "codes with more digits than its floats hold", AS_TEXT)
    return found


def warn_of_unseen(values: pd.Series, unseen: np.ndarray, fate: str, usual: float = 0.0) -> None:
    """Warn if far more rows are ``unseen`` than the ``usual`` share: a code may have changed."""
    count = int(unseen.sum())
    if count > (usual + _MANY) * len(values) and (count >= 5 or count == len(values)):
        warn(
            f"Column {values.name!r}: {count:,} of {len(values):,} rows have categories that were "
            f"unseen or rare in training, such as {columns.listed(values[unseen].unique(), 3)}. "
            f"{fate} Check their spelling."
        )
