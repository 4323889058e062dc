"""From a fit to the report's page."""

import os
from importlib.resources import files

import jinja2
import pandas as pd

from pd_models.data.errors import collecting_warnings, warn
from pd_models.data.writing import atomic
from pd_models.features.encoding import encoding_once
from pd_models.report import sections
from pd_models.report.blocks import Section
from pd_models.results.fit import Fit, fitted


def _sections(fit: Fit, holdout: pd.DataFrame | None, prob: float) -> list[Section]:
    parts = [
        sections.result(fit, prob),
        sections.data(fit),
        sections.model(fit),
        sections.convergence(fit),
        *sections.effects(fit, prob),
        sections.estimates(fit, prob),
    ]
    if fitted(fit).table is not None:
        parts.append(sections.backtests(fit, fit.data, "Fit and back-tests, in sample", True, prob))
    if holdout is not None:
        parts.append(
            sections.backtests(fit, holdout, "Back-tests on the hold-out rows", False, prob)
        )
    return [*parts, sections.reproduction(fit)]


def write_report(
    fit: Fit, path: str | os.PathLike, holdout: pd.DataFrame | None, title: str | None, prob: float
) -> None:
    with encoding_once(), collecting_warnings() as raised:  # the reader never sees the console
        parts = _sections(fit, holdout, prob)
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
            sections=parts,
        )
    )
    with atomic(path) as draft:
        draft.write_text(page, encoding="utf-8")
    for message in doubts:
        warn(message)
