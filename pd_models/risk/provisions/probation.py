"""Probation: a loan keeps its stage for some months after it last met that stage's rules."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from pd_models.core.book import Book
from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.data.loan_names import loan_keys, loan_names, warn_if_unmatched
from pd_models.risk.provisions.stage_labels import read_stages

type Probation = float | Mapping[int, float]

_STAGES = (2, 3)


def _months(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise InputError(f"{name} must be a number of months, of 0 or more, not {value!r}.")
    return float(value)


def _lengths(probation: Probation) -> dict[int, float]:
    given = probation if isinstance(probation, Mapping) else dict.fromkeys(_STAGES, probation)
    if not set(given) <= set(_STAGES):
        raise InputError(f"probation_months is for the stages 2 and 3, not {list(given)}.")
    return {stage: _months("probation_months", given.get(stage, 0)) for stage in _STAGES}


def _months_then(previous: pd.DataFrame | pd.Series, names: pd.Index) -> pd.DataFrame:
    """By stage, the months since each loan had met its rules, at the previous date."""
    if isinstance(previous, Mapping | pd.Series):
        previous = pd.Series(previous).to_frame("stage")
    columns.check_table(previous)
    stage_then = read_stages(Book(previous), "stage")
    months = pd.DataFrame(index=loan_keys("previous", loan_names(previous)))
    for stage in _STAGES:
        months[stage] = np.where(stage_then >= stage, 0, np.nan)
        if columns.has_column(previous, name := f"months_since_stage_{stage}"):
            months[stage] = columns.numbers(columns.column(previous, name), gaps=True)
    warn_if_unmatched(loan_names(previous), names)
    return months.reindex(loan_keys("rows", names))


def with_probation(
    table: pd.DataFrame,
    names: pd.Index,
    probation: Probation,
    previous: pd.DataFrame | pd.Series | None,
    months_passed: float | None,
) -> pd.DataFrame:
    """Today's ``table`` of stages, with the loans that are in probation held in theirs."""
    since = pd.DataFrame(np.nan, table.index, _STAGES)
    if previous is not None:
        if months_passed is None:
            raise InputError("previous needs months_passed=, the months since its reporting date.")
        passed = _months("months_passed", months_passed)
        since = (_months_then(previous, names) + passed).set_axis(table.index)
    result = table.copy()
    for stage, length in _lengths(probation).items():
        months = since[stage].mask(table["stage"].to_numpy() >= stage, 0).to_numpy()
        is_held = (months < length) & (table["stage"].to_numpy() < stage)
        result.loc[is_held, "stage"] = stage
        result.loc[is_held, "reason"] = f"in probation for {length:g} months"
        result[f"months_since_stage_{stage}"] = months
    return result
