"""The report's sections on monitoring, and on loans' histories."""

from functools import partial
from typing import Any

import pandas as pd

from pd_models import plots
from pd_models.data.periods import PER_YEAR
from pd_models.models.views import Loans
from pd_models.report import lights
from pd_models.report.blocks import Section
from pd_models.results.fit import Fit, fitted
from pd_models.risk.monitoring import monitor
from pd_models.studies.panels import horizon_scores, total_defaults
from pd_models.validation.backtests import RED


def monitoring(fit: Fit, rows: pd.DataFrame, scale: Any) -> Section:
    section, review = Section("Monitoring"), monitor(fit, rows, 10 if scale is None else scale)
    origin = "a scale proposed from the fitted rows" if scale is None else "the master scale"
    section.text(
        f"The hold-out rows against the fitted ones, in the grades of {origin}. The levels behind "
        "all lights are conventions, not rules."
    )
    lights.of_groups(section, review.grades, "grade")
    section.text("The AUC, with a one-sided test of its fall. The fitted rows flatter the first.")
    section.table(review.discrimination.rename(index=str.upper), "")
    section.text(
        "Concentration in grades. The Herfindahl index is the sum of their squared shares."
    )
    section.table(review.concentration, "", ["largest_share"])
    section.text("The population stability index is amber above 0.1, and red above 0.25.")
    section.table(review.stability.sort_values("psi", ascending=False), "")
    section.headlines["Stability of the score"] = "{psi:.3f}, {light}".format(
        **review.stability.iloc[0]
    )
    if (review.discrimination["light"] == "red").any():
        section.cautions.append("Monitoring: the AUC has fallen by far more than chance explains.")
    if shifted := [*map(str, review.stability.index[review.stability["light"] == "red"])]:
        section.cautions.append(
            f"Monitoring: the distribution has shifted for {', '.join(shifted)}."
        )
    return section


def histories(fit: Fit, rows: pd.DataFrame, title: str, in_sample: bool, prob: float) -> Section:
    section, names = Section(title), fitted(fit).view(Loans).names
    section.text(
        ("The model was fitted to these rows, so they flatter it. " if in_sample else "")
        + f"Each loan is ranked as of its first row, by its chance of default within so many "
        f"{names.frequency}s. Loans that were censored before then are left out."
    )
    where, (seen, expected, p_value) = (
        "in sample" if in_sample else "hold-out",
        total_defaults(fit, rows),
    )
    section.headlines[f"Defaults, {where}"] = f"{seen:,}, where {expected:,.0f} were expected"
    if p_value < RED:
        section.cautions.append(
            f"{title}: {seen:,} defaults are far more than the {expected:,.0f} expected."
        )
    per_year = PER_YEAR.get(names.frequency, 1)
    scores = horizon_scores(fit, [per_year * years for years in (1, 2, 3)], rows, prob=prob)
    section.table(scores, "horizon")
    if pd.notna(auc := scores["auc"].iloc[0]):
        section.headlines[f"AUC at horizon {per_year}, {where}"] = f"{auc:.3f}"
    for by in ["age", "period", "vintage"] if names.period else ["age"]:
        draw = partial(plots.default_curve, fit, by, rows, prob=prob)
        section.plot(f"Default rates by {by}. The band is for the PD, not for the count.", draw, 3)
    if not names.period:
        section.cautions.append(
            "The histories have no calendar periods, so the intervals ignore good and bad years."
        )
    return section
