"""Reading a column of outcomes as default flags."""

import difflib
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, warn
from pd_models.data.labels import readings

# The label that means default, or several; None for 1, true or yes.
DefaultValue = columns.Label | Collection[columns.Label] | None

_FLAGS = dict.fromkeys(["1", "yes", "y", "ja"], 1) | dict.fromkeys(["0", "no", "n", "nein"], 0)
_DEFAULT_WORDS = ["default", "defaulted", "charged off", "charge off", "written off", "write off"]
_DEFAULT_WORDS += ["bad", "bankrupt", "insolvent", "non performing", "ausfall", "ausgefallen"]
_OTHER_BAD_WORDS = ["defaults", "defaulter", "chargeoff", "chgoff", "writeoff", "bankruptcy", "npl"]
_OTHER_BAD_WORDS += ["delinquent", "late", "past due", "impaired", "fail", "failed", "schlecht"]
_SOUND_WORDS = ["good", "gut", "paid", "repaid", "performing", "current", "solvent", "sound", "ok"]
_SOUND_WORDS += ["healthy", "survived", "survivor", "alive"]
_NEGATION = r"\b(no|not|non|never|un|in(?! )|nicht|kein|ohne|without|ex|cured) ?"


def named_labels(default_value: DefaultValue) -> list[columns.Label]:
    several = isinstance(default_value, Collection) and not isinstance(default_value, str | bytes)
    labels: Any = default_value if several else [default_value]
    if len(labels) == 0:
        raise InputError("default_value is empty. Name the labels that mean default.")
    return sorted(labels, key=str)


def _folded(label: object) -> str:
    return readings(columns.label_key(label))[0].casefold()


def _distinct(values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each row's position among the distinct outcomes, and those."""
    keys = columns.label_keys(values)
    columns.refuse(
        values, keys == "", "missing values", "Drop the rows whose outcome is not known."
    )
    return pd.factorize(keys)


def plain_flags(values: pd.Series, remedy: str) -> np.ndarray:
    """1 for a default and 0 otherwise, from 0/1, true/false or yes/no."""
    rows, keys = _distinct(values)
    flags = np.array([_FLAGS.get(_folded(key), -1) for key in keys], np.int64)[rows]
    columns.refuse(values, flags < 0, "labels other than 0/1, true/false or yes/no", remedy)
    return flags


def _looks_like(label: str, default: str) -> bool:
    """Whether one folded label seems another spelling of the other, and not its opposite."""
    if label in _FLAGS or default in _FLAGS:
        return _FLAGS.get(label) == _FLAGS.get(default)
    label, default = (" ".join(re.findall(r"[^\W_]+", text)) for text in (label, default))
    if not default or re.findall(r"\d+", label) != re.findall(r"\d+", default):
        return False  # as stage 2 and stage 3
    for one, other in ((label, default), (default, label)):
        if re.search(_NEGATION + re.escape(other[:5]), one) or one == f"n{other}":  # as NPL and PL
            return False
    similarity = difflib.SequenceMatcher(None, label, default).ratio()
    return similarity >= 0.75 or f" {default} " in f" {label} "


def _leaning(label: str) -> int:
    """1 if a folded label's words say default, −1 if they say the opposite, and else 0."""
    if label in _FLAGS:
        return 2 * _FLAGS[label] - 1
    text = " ".join(re.findall(r"[^\W_]+", label))
    for sign, words in ((1, _DEFAULT_WORDS + _OTHER_BAD_WORDS), (-1, _SOUND_WORDS)):
        word = rf"({'|'.join(words).replace(' ', ' ?')})\b"
        if re.search(rf"{_NEGATION}(in |fully )?{word}|{word} free\b", text):
            return -sign
        if re.search(rf"\b{word}", text):
            return sign
    return 0


def evident_default(labels: Sequence[object]) -> int | None:
    """Which of two labels means default, as 'bad' does beside 'good'; None if they do not say."""
    folded = [*map(_folded, labels)]
    if all(re.fullmatch(r"-?\d+", label) for label in folded):
        leanings = [int(int(label) > 0) for label in folded]  # so 1 and 2 say nothing
    else:
        leanings = [*map(_leaning, folded)]
    return None if leanings[0] == leanings[1] else int(np.argmax(leanings))


def named_default(labels: Sequence[object], default: object) -> DefaultValue:
    """The ``default_value`` that picks this one of the labels. Plain flags need none."""
    if all(_FLAGS.get(_folded(label)) == (label == default) for label in labels):
        return None
    return columns.label_key(default)


def _flags(values: pd.Series, default_value: DefaultValue) -> np.ndarray:
    if default_value is None:
        remedy = "Recode it, or name the label that means default with default_value=..."
        return plain_flags(values, remedy)
    rows, keys = _distinct(values)
    named = [*map(_folded, named_labels(default_value))]
    is_default = np.array([_folded(key) in named for key in keys], bool)
    suspects = [
        key
        for key in (keys[~is_default] if is_default.any() else [])
        if any(_looks_like(_folded(key), word) for word in [*named, *_DEFAULT_WORDS])
    ]
    if suspects:
        warn(
            f"Column {values.name!r} also holds {columns.listed(suspects)}, which may mean default "
            "but is counted as sound. If it does, list it too: default_value takes several labels."
        )
    return is_default.astype(np.int64)[rows]


def default_flags(values: pd.Series, default_value: DefaultValue) -> np.ndarray:
    """The flags of rows to test on. These may have no default, but not for being coded anew."""
    flags = _flags(values, default_value)
    if default_value is not None and len(flags) and not flags.any():
        found = f"Column {values.name!r} holds {columns.listed(values.unique())}"
        found += f", never {default_value!r}"
        present = [_folded(key) for key in _distinct(values)[1]]
        named = [_folded(label) for label in named_labels(default_value)]
        is_respelt = any(_looks_like(label, word) for label in present for word in named)
        if is_respelt or {_FLAGS.get(label) for label in present} == {0, 1}:
            raise InputError(f"{found}. Label these rows as the fitted ones were.")
        warn(f"{found}, so no row counts as a default. Check that it is labelled as in the fit.")
    return flags


def training_flags(table: pd.DataFrame, default: str, default_value: DefaultValue) -> np.ndarray:
    """The default flags of a table to learn from, in which a named label must occur.

    It need not if all rows have one label, which says that they are sound.
    """
    columns.check_table(table)
    values = columns.column(table, default)
    flags = _flags(values, default_value)
    if default_value is None:
        return flags
    present = set(map(_folded, _distinct(values)[1]))
    if len(present) == 1 and not flags.any() and _leaning(*present) < 0:
        return flags
    if absent := [label for label in named_labels(default_value) if _folded(label) not in present]:
        message = (
            f"Column {values.name!r} never has the value {columns.listed(absent)}. "
            f"Set default_value to one of {columns.listed(values.unique())}, or to several."
        )
        if not flags.any():
            raise InputError(message)
        warn(message)
    return flags
