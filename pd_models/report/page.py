"""From a fit to the report's page."""

import os
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from pd_models.data.errors import InputError, collecting_warnings, warn
from pd_models.data.writing import atomic
from pd_models.features.encoding import encoding_once
from pd_models.models.views import Loans
from pd_models.report import reviews, sections
from pd_models.report.blocks import Section
from pd_models.results.fit import Fit, fitted


def _sections(fit: Fit, holdout: pd.DataFrame | None, scale: Any, prob: float) -> list[Section]:
    """What a validator needs comes first, and what is only looked up comes last."""
    inside, parts = fitted(fit), [sections.result(fit, prob)]
    tests = reviews.histories if inside.find(Loans) else sections.backtests
    if holdout is not None:
        parts.append(tests(fit, holdout, "Back-tests on the hold-out rows", False, prob))
        comparable = inside.spec.rows.are_obligors and inside.table is not None
        if scale is not None or (comparable and not inside.find(Loans)):
            parts.append(reviews.monitoring(fit, holdout, scale))
    elif scale is not None:
        raise InputError("scale is for monitoring, which needs a holdout.")
    parts += [
        sections.data(fit),
        sections.model(fit),
        sections.convergence(fit),
        *sections.effects(fit, prob),
    ]
    if inside.table is not None:
        parts.append(tests(fit, fit.data, "Fit and back-tests, in sample", True, prob))
    return [*parts, sections.estimates(fit, prob), sections.reproduction(fit)]


def write_report(
    fit: Fit,
    path: str | os.PathLike,
    holdout: pd.DataFrame | None,
    title: str | None,
    prob: float,
    scale: Any,
) -> None:
    with encoding_once(), collecting_warnings() as raised:  # the reader never sees the console
        parts = _sections(fit, holdout, scale, prob)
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
