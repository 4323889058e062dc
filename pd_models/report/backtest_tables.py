"""The report's tables of back-tests, and the cautions that their red lights raise."""

import pandas as pd

from pd_models.report.blocks import Section
from pd_models.report.subject import Tested
from pd_models.validation.backtests import AMBER

_MOST_ROWS = 60
_HEADINGS = {"default_rate": "rate", "jeffreys_light": "light", "correlated_light": "light"}
_FEW_DEFAULTS = (
    "A Jeffreys light can be green beside a small p-value. Where few defaults are expected that "
    "p-value overstates them, and it can fail a group that has no default, so the light also needs "
    "the exact binomial p-value to be below twice its level."
)
LEVEL_WAS_MOVED = (
    "The PDs were calibrated to a target, and not to these rows' default rate. So any gap between "
    "the two is there by design, and the tests of their level are left out."
)


def say_which_rows(section: Section, table: Tested) -> None:
    section.text(
        "These figures come from the rows that the model was fitted to, so they flatter it."
        if table.in_sample
        else f"These figures come from {len(table.rows):,} rows that were supplied apart from the "
        "fit."
    )
    if table.level_was_moved:
        section.text(LEVEL_WAS_MOVED)


def of_portfolio(
    section: Section, tests: pd.DataFrame, where: str, bad_years_are_fitted: bool = False
) -> None:
    """``tests`` has a row a year, or the one row "portfolio"."""
    tally = tests["correlated_light"].value_counts().drop("", errors="ignore")
    section.headlines[f"Portfolio's test, {where}"] = ", ".join(
        f"{light} in {count} of {tally.sum()}" if tally.sum() > 1 else str(light)
        for light, count in tally.items()
    )
    section.text(
        "Each p-value is small where the PD is too low; the light is amber below 0.05 and red "
        "below 0.001. The Jeffreys test takes defaults as independent. The correlated test allows "
        "for good and bad years, with the model's own correlation if it has one, or else Basel's."
    )
    section.text(
        "The whole portfolio, in which shortfalls add up that are too small to fail a group:"
    )
    by_year = "portfolio" not in tests.index
    _table(section, tests, "year" if by_year else "")

    def years(chosen: pd.Series) -> str:
        return f" ({', '.join(map(str, tests.index[chosen]))})" if by_year else ""

    if (red := tests["correlated_light"] == "red").any():
        section.cautions.append(
            f"{section.title}: for the whole portfolio, {red.sum()} of {len(tests)} correlated "
            f"tests are red{years(red)}."
        )
    if_independent = (tests["jeffreys_light"] == "red") & ~red
    if if_independent.any() and bad_years_are_fitted:
        section.text(
            f"The Jeffreys test alone is red in bad years{years(if_independent)}, for which this "
            "model's factor allows."
        )
    elif if_independent.any():
        section.headlines[f"Portfolio's test, {where}"] += ", but red for independent defaults"
        section.cautions.append(
            f"{section.title}: the whole portfolio is red in the Jeffreys test"
            f"{years(if_independent)}. Either its PDs are too low, or it had a bad year."
        )


def of_groups(section: Section, tests: pd.DataFrame, unit: str) -> None:
    if reds := int((tests["correlated_light"] == "red").sum()):
        section.cautions.append(
            f"{section.title}: {reds} of {len(tests)} correlated tests are red."
        )
    section.text(f"Each {unit} on its own:")
    _table(section, tests.drop(columns=["binomial", "binomial_light"]), unit)


def _table(section: Section, tests: pd.DataFrame, first: str) -> None:
    is_held_back = (tests["jeffreys"] < AMBER) & (tests["jeffreys_light"] == "green")
    if len(tests) > _MOST_ROWS:
        flagged = tests["correlated_light"].isin(["amber", "red"])
        section.text(f"Of {len(tests):,} rows, the {flagged.sum():,} that are not green are shown.")
        tests = tests[flagged]
    p_values = {
        name: ["< 0.0001" if p < 1e-4 else round(p, 4) for p in tests[name]]
        for name in ("jeffreys", "correlated")
    }
    section.table(tests.assign(**p_values).rename(columns=_HEADINGS), first, ["pd", "rate"])
    if is_held_back.any():
        section.text(_FEW_DEFAULTS)
