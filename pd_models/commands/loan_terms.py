"""From the flags of the command for provisions to the arguments that they stand for."""

import fnmatch
from argparse import Namespace
from typing import Any

import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError

_OF_STAGES = ["ratio", "rise", "days_past_due"]
_FLAGS = ["stage_2_flags", "stage_3_flags"]


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _pairs(texts: list[str]) -> dict[str, str]:
    return {name.strip(): value for name, _, value in (text.rpartition("=") for text in texts)}


def _loan_term(text: str, rows: pd.DataFrame) -> Any:
    """A number or a column; or the columns that a pattern matches; or one of those by scenario."""
    if columns.has_column(rows, text):
        return number_or_name(text)
    if "=" in text:
        return {name: _loan_term(own, rows) for name, own in _pairs(text.split(",")).items()}
    if "*" not in text:
        return number_or_name(text)
    if not (names := [name for name in rows if fnmatch.fnmatchcase(str(name), text)]):
        raise InputError(f"No column's name matches {text!r}.")
    return rows[names]


def loan_terms(options: Namespace, rows: pd.DataFrame) -> dict[str, Any]:
    given = options.loan_terms.items()
    return {name: _loan_term(text, rows) for name, text in given if text is not None}


def scenario_weights(options: Namespace) -> dict[str, Any] | None:
    if not options.weights:
        return None
    return {name: number_or_name(text) for name, text in _pairs(options.weights).items()}


def staging_rules(options: Namespace) -> dict[str, Any] | None:
    """The arguments of `stages`, or None if the stages are not to be worked out."""
    texts = {name: getattr(options, name) for name in [*_OF_STAGES, *_FLAGS]}
    rules: dict[str, Any] = {
        name: text.split(",") if name in _FLAGS else number_or_name(text)
        for name, text in texts.items()
        if text is not None
    }
    if text := options.probation_months:
        by_stage = _pairs(text.split(",")).items()
        months = {number_or_name(stage): number_or_name(own) for stage, own in by_stage}
        rules["probation_months"] = months if "=" in text else number_or_name(text)
    if not rules and options.pd_at_origination is None:
        return None
    if options.stage is not None:
        raise InputError("Give --stage, or the rules that work the stages out, but not both.")
    if None in (options.pd_at_origination, options.ratio, options.maturity):
        raise InputError(
            "Working out the stages needs --pd-at-origination, --ratio and --maturity."
        )
    return rules | {"at_origination": number_or_name(options.pd_at_origination)}
