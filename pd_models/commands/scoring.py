"""The commands that score rows, and those that write a scorecard out."""

import sys
from argparse import Namespace

import pandas as pd

import pd_models as pdm
from pd_models.commands.files import (
    beside,
    check_output,
    check_table_output,
    labels_of,
    read_rows,
    read_scale,
    write_or_print,
)
from pd_models.core.views import ShadowRatings
from pd_models.data.errors import InputError, each_warning_once
from pd_models.data.writing import atomic
from pd_models.results.fit import Fit, fitted
from pd_models.validation.notches import quantile_grades

_POINTS_SCALE = ["base_score", "base_odds", "pdo"]


def predict(options: Namespace) -> bool:
    check_table_output(options, options.file, options.macro, options.scale)
    _check_combination(options)
    result = pdm.load(options.fit)
    if options.horizon is not None:
        path = pdm.read_table(options.macro) if options.macro else None
        forecast = result.forecast(options.horizon, prob=options.prob, macro=path)
        print(forecast.attrs["note"], file=sys.stderr)
        table = forecast.reset_index()
    else:
        rows = read_rows(options.file, options, labels_of(result)) if options.file else result.data
        with each_warning_once():
            scores = _scores(result, rows, options)
        table = beside(rows, scores)
    write_or_print(table, options.output)
    return result.converged


def _check_combination(options: Namespace) -> None:
    if options.file and options.horizon is not None:
        raise InputError("Give a file to score or --horizon to forecast, not both.")
    if options.macro and options.horizon is None:
        raise InputError("--macro is a path of the coming years, so it needs --horizon.")
    is_for_rows = options.scale or options.points or options.reasons is not None
    if is_for_rows and options.horizon is not None:
        raise InputError("--scale, --points and --reasons are for rows, and not for --horizon.")
    if options.plug_in and options.horizon is not None:
        raise InputError("--plug-in is for rows, and not for --horizon.")
    if _points_scale(options) and not options.points:
        raise InputError("--base-score, --base-odds and --pdo need --points.")


def _points_scale(options: Namespace) -> dict[str, float]:
    given = {name: getattr(options, name) for name in _POINTS_SCALE}
    return {name: value for name, value in given.items() if value is not None}


def _scores(result: Fit, rows: pd.DataFrame, options: Namespace) -> pd.DataFrame:
    if options.plug_in:
        scores = result.predict_plug_in(rows).to_frame("pd_plug_in")
    else:
        scores = _posterior_scores(result, rows, options)
    if options.points:
        points = pdm.points(result, rows, **_points_scale(options))
        scores["points"] = points
        if note := points.attrs.get("note"):
            print(f"The points: {note}", file=sys.stderr)
    scale = read_scale(options.scale)
    if scale is not None and not options.plug_in:
        grades = pdm.risk.assign_grades(result, scale, rows=rows)
        if not grades.index.equals(rows.index):
            raise InputError("--scale needs a file with one row for each loan, not its history.")
        scores["pd_grade"] = grades["rating"]
        scores["pd_grade_probability"] = grades["probability"]
    if scale is not None and "pd_plug_in" in scores:
        deployed = pdm.risk.assign_grades(scores["pd_plug_in"], scale)
        scores["pd_plug_in_grade"] = deployed["rating"]
    if options.reasons is not None:
        scores = pd.concat([scores, pdm.reasons(result, rows, options.reasons)], axis=1)
    return scores


def _posterior_scores(result: Fit, rows: pd.DataFrame, options: Namespace) -> pd.DataFrame:
    scores = result.predict(rows, prob=options.prob, plug_in=options.points).add_prefix("pd_")
    if not fitted(result).find(ShadowRatings):
        return scores
    chances = pdm.grade_probabilities(result, rows)
    scores["shadow_rating"] = chances.columns[quantile_grades(chances.to_numpy(), 0.5)]
    return pd.concat([scores, chances.add_prefix("p_")], axis=1)


def grades(options: Namespace) -> bool:
    check_table_output(options, options.file, options.scale)
    result = pdm.load(options.fit)
    rows = read_rows(options.file, options, labels_of(result)) if options.file else None
    scale = options.grades if (own := read_scale(options.scale)) is None else own
    write_or_print(pdm.risk.master_scale(result, scale, rows=rows).reset_index(), options.output)
    return result.converged


def scorecard(options: Namespace) -> bool:
    check_table_output(options)
    result = pdm.load(options.fit)
    write_or_print(pdm.scorecard(result, **_points_scale(options)).reset_index(), options.output)
    return result.converged


def sql(options: Namespace) -> bool:
    check_output(options.output, options.force, options.fit)
    result = pdm.load(options.fit)
    text = pdm.to_sql(result, table=options.table, dialect=options.dialect) + "\n"
    if options.output is None:
        _print_exactly(text)
    else:
        with atomic(options.output) as draft:
            draft.write_text(text, encoding="utf-8", newline="")
    return result.converged


def _print_exactly(text: str) -> None:
    """A label with an escape in place of a letter would be another category."""
    try:
        text.encode(sys.stdout.encoding or "utf-8")
    except UnicodeEncodeError:
        raise InputError(
            f"The SQL has letters that this terminal's encoding, {sys.stdout.encoding}, lacks. "
            "Write it to a file with -o."
        ) from None
    sys.stdout.write(text)
