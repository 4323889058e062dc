"""From a fit to the report's page."""

import os
from importlib.resources import files

import jinja2
import pandas as pd

from pd_models.core.views import Counts, LoanHistories, Obligors, RatedObligors
from pd_models.data.errors import InputError, collecting_warnings, warn
from pd_models.data.writing import atomic
from pd_models.report import counts, deployment, histories, monitoring, obligors, ratings, sections
from pd_models.report.blocks import Section
from pd_models.report.borrowing import borrowing
from pd_models.report.pd_summary import explain_calibration
from pd_models.report.subject import Subject, Tested
from pd_models.results.fit import Fit, fitted
from pd_models.risk.types import MasterScale

# The module that writes the result and the back-tests, by what the fit's rows stand for.
_WRITERS = {Counts: counts, Obligors: obligors, RatedObligors: ratings, LoanHistories: histories}


def _sections(subject: Subject) -> list[Section]:
    """What a validator needs comes first, and what is only looked up comes last."""
    fit = subject.fit
    writer = _WRITERS[type(subject.inside.spec.rows.view)]

    def backtests(title: str, table: Tested) -> Section:
        section = Section(title)
        writer.backtests(section, subject, table)
        return section

    result = Section("Result")
    writer.result(result, subject)
    explain_calibration(result, fit.settings)
    parts = [result, *borrowing(subject)]
    if subject.holdout:
        parts.append(backtests("Back-tests on the hold-out rows", subject.holdout))
        if subject.holdout_was_fitted:
            parts[-1].cautions.append(
                "The hold-out is the very table that was fitted, so its figures flatter the model."
            )
        parts += _monitoring(subject, subject.holdout)
    if subject.compares_deployment:
        parts.append(deployment.deployment(subject))
    parts += [
        sections.data(subject),
        sections.model(fit),
        sections.convergence(fit),
        *sections.effects(subject),
    ]
    if subject.training:
        parts.append(backtests("Fit and back-tests, in sample", subject.training))
    return [*parts, sections.estimates(fit, subject.prob), sections.reproduction(fit)]


def _monitoring(subject: Subject, holdout: Tested) -> list[Section]:
    if not subject.inside.find(Obligors):
        if subject.scale is not None:
            raise InputError(
                f"scale is for monitoring, which needs {Obligors.needs}. Leave it out."
            )
        return []
    if subject.training:
        return [monitoring.monitoring(subject, subject.training.scored, holdout.scored)]
    return [monitoring.grades_alone(subject, holdout.scored)] if holdout.scored.sample else []


def write_report(
    fit: Fit,
    path: str | os.PathLike,
    *,
    holdout: pd.DataFrame | None,
    oversampled: bool | None,
    title: str | None,
    prob: float,
    scale: int | MasterScale | None,
    asset_class: str,
) -> None:
    with collecting_warnings() as raised:  # the reader never sees the console
        parts = _sections(Subject.of(fit, holdout, oversampled, scale, prob, asset_class))
    doubts = list(dict.fromkeys(message for _, message in raised))
    template = (files("pd_models.report") / "template.html").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            title=title or f"PD model report: {fitted(fit).spec.title}",
            problems=fit.problems,
            cautions=dict.fromkeys(
                doubts + [caution for part in parts for caution in part.cautions]
            ),
            headlines={name: value for part in parts for name, value in part.headlines.items()},
            sections=parts,
        )
    )
    with atomic(path) as draft:
        draft.write_text(page, encoding="utf-8")
    for message in doubts:
        warn(message)
