"""What the labels of grades say about their order."""

import graphlib
import re
from itertools import pairwise

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, warn

_SP = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C"
_MOODYS = "AAA AA1 AA2 AA3 A1 A2 A3 BAA1 BAA2 BAA3 BA1 BA2 BA3 B1 B2 B3 CAA1 CAA2 CAA3 CA C"
_NOTCHES = {label: i for scale in (_SP, _MOODYS) for i, label in enumerate(scale.split(), 1)}
_NOTCHES |= {"BAA": 9, "BA": 12, "CAA": 18, "CA-C": 20, "CA/C": 20, "CC/C": 20, "CC-C": 20}
_POOLED_BOTTOM = re.compile(r"(CCC\+?|CAA1?)(-|/|TO)(CC|CA|C)")
_NOT_GRADES = {"NR", "WR", "D", "SD", "RD"}


def notch(label: str, pooled_bottom: int) -> float:
    """An agency label's place on the 21-notch scale, or NaN."""
    text = re.sub(r"[‐-―−﹣－]", "-", re.sub(r"\s", "", label)).upper()
    return pooled_bottom if _POOLED_BOTTOM.fullmatch(text) else _NOTCHES.get(text, np.nan)


def agency_bottom(values: pd.Series, keys: np.ndarray, distinct: list[str]) -> int | None:
    """The notch of the pooled bottom grade if these are agency labels, else None."""
    notches = np.array([notch(key, 0) for key in distinct])
    unknown = [key for key, place in zip(distinct, notches) if np.isnan(place)]
    if not unknown:
        return 18 if np.all((notches % 3 == 0) | (notches == 1) | (notches == 20)) else 17
    if sum(len(key) > 1 for key in distinct if key not in unknown) >= max(2, 2 * len(unknown)):
        remedy = "Remove unrated and already defaulted obligors: they have no PD."
        is_status = [key.upper() in _NOT_GRADES for key in keys]
        columns.refuse(values, is_status, "a status that is no grade", remedy)
        warn(
            f"Column {values.name!r} looks like an agency scale, but {columns.listed(unknown)} is "
            "not on it, so the grades are taken in the order of their rows, best first."
        )
    return None


def is_pooled(label: str) -> bool:
    return notch(label, 0) == 0


def is_lettered(distinct: list[str]) -> bool:
    """A, B, C and A1, A2, B1 are internal scales as often as agency ones, so have no notches."""
    stems = {re.sub("[^A-Z]", "", key.upper()) for key in distinct}
    return len(stems) > 1 and stems <= {"A", "B", "C"}


def row_order(name: str, keys: np.ndarray, years: np.ndarray | None) -> list[str]:
    """The labels in the order of their rows. With years, each year gives part of that order."""
    order = list(dict.fromkeys(keys))
    remedy = "Make the column an ordered categorical, best grade first, or give a score column."
    if years is not None:
        steps = {
            step for year in set(years) for step in pairwise(dict.fromkeys(keys[years == year]))
        }
        worse_than = {key: [better for better, worse in steps if worse == key] for key in order}
        try:
            order = list(graphlib.TopologicalSorter(worse_than).static_order())
        except graphlib.CycleError:
            raise InputError(f"The years list {name!r} in different orders. {remedy}") from None
        for pair in pairwise(order):
            if pair not in steps:
                raise InputError(
                    f"No year shows which of {columns.listed(pair)} is better. {remedy}"
                )
    parts = [re.fullmatch(r"(\D*)(\d+)", key) for key in order]
    numbers = [int(part[2]) for part in parts if part]
    numbered = len(numbers) == len(order) and len({part[1] for part in parts if part}) == 1
    if numbered and numbers not in (sorted(numbers), sorted(numbers, reverse=True)):
        warn(f"The grades are taken in the order of their rows, {columns.listed(order)}. {remedy}")
    return order
