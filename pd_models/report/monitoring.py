"""The report's section on monitoring."""

import pandas as pd

from pd_models.report import backtest_tables
from pd_models.report.blocks import Section
from pd_models.results.fit import Fit
from pd_models.risk.rating.monitoring import monitor
from pd_models.risk.types import MasterScale


def monitoring(fit: Fit, rows: pd.DataFrame, scale: int | MasterScale | None) -> Section:
    section = Section("Monitoring")
    review = monitor(fit, rows, 10 if scale is None else scale)
    origin = "a scale proposed from the fitted rows" if scale is None else "the master scale"
    section.text(
        f"The hold-out rows against the fitted ones, in the grades of {origin}. The levels behind "
        "all lights are conventions, not rules."
    )
    backtest_tables.of_groups(section, review.grades, "grade")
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
