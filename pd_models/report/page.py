"""From a fit to the report's page."""

import os
from importlib.resources import files

import jinja2
import pandas as pd

from pd_models.data.writing import atomic
from pd_models.inference.result import Fit
from pd_models.report import sections


def write_report(
    fit: Fit, path: str | os.PathLike, holdout: pd.DataFrame | None, title: str | None, prob: float
) -> None:
    parts = [
        sections.result(fit, prob),
        sections.data(fit),
        sections.model(fit),
        sections.convergence(fit),
        sections.estimates(fit, prob),
    ]
    if fit._table is not None:
        parts.append(sections.backtests(fit, fit.data, "Fit and back-tests, in sample", True))
    if holdout is not None:
        parts.append(sections.backtests(fit, holdout, "Back-tests on the hold-out rows", False))
    parts.append(sections.reproduction(fit))
    template = (files("pd_models.report") / "template.html").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            title=title or f"PD model report: {fit.spec.title}",
            problems=fit.problems,
            cautions=[caution for part in parts for caution in part.cautions],
            sections=parts,
        )
    )
    with atomic(path) as draft:
        draft.write_text(page, encoding="utf-8")
