"""The report's first figures: one PD in a sentence, or those of several grades in a table."""

import numpy as np
import pandas as pd

from pd_models.report.blocks import Section, per_cent
from pd_models.results.summaries import COLUMNS, skew_note, summarise

WITHOUT_ROWS = "The fit was saved without its rows, so only its parameters are shown, below."


def show_pds(
    section: Section, draws: pd.DataFrame, what: str, prob: float, why_skewed: str = ""
) -> None:
    """``draws`` has a row for each PD. ``why_skewed`` follows any note on a long tail."""
    table = pd.DataFrame(summarise(draws.to_numpy(), prob), draws.index, COLUMNS)
    table.insert(1, "median", np.median(draws, axis=1))
    interval = f"{100 * prob:g}% interval"
    if len(table) == 1:
        mean, median, _, lower, upper = map(per_cent, table.iloc[0])
        section.text(
            f"The {what} is {mean}, with a {interval} from {lower} to {upper}. That is the "
            f"posterior mean; the median is {median}."
        )
        table.index = pd.Index([f"the {what}"])
    else:
        section.text(f"The {what} of each grade: posterior mean, median, sd and {interval}.")
        section.table(table, "grade", table.columns)
    if note := skew_note(table, per_cent):
        section.text(f"{note} {why_skewed}".strip())
