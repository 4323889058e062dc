"""Who the rows of a table are: how many, of which borrowers, and how they were drawn."""

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.borrowers import borrower_column
from pd_models.data.sample import Sample, count_as_text
from pd_models.report.blocks import Section, per_cent
from pd_models.report.subject import Tested
from pd_models.results.fit import fitted


def borrowers_among(sample: Sample, amounts: np.ndarray) -> float:
    """How many borrowers have some of these ``amounts``. Without names, each unit is one."""
    if sample.borrowers is None:
        return amounts.sum()
    return int(np.count_nonzero(np.bincount(sample.borrowers, amounts)))


def sizes(sample: Sample, of_borrowers: bool = True) -> dict[str, str]:
    defaults, obligors = sample.outcomes
    rate = per_cent(sample.outcomes.rate) + (" of the sample" if sample.offset else "")
    facts = {
        "Rows": count_as_text(len(sample.table)),
        "Obligors, summed over rows": count_as_text(obligors.sum()),
        "Defaults": f"{count_as_text(defaults.sum())} ({rate})",
    }
    if of_borrowers and sample.borrowers is not None:
        facts["Borrowers"] = (
            f"{count_as_text(borrowers_among(sample, obligors))}, "
            f"of whom {count_as_text(borrowers_among(sample, defaults))} defaulted"
        )
    return facts


def say_how_rows_count(section: Section, table: Tested) -> None:
    schema = table.scored.schema
    sample = table.scored.sample
    if schema.weights is not None and not columns.has_column(table.rows, schema.weights):
        section.text(f"These rows have no column {schema.weights!r}, so each counts once.")
    if sample is None:
        return
    if sample.repeats_borrowers:
        section.text("Some borrowers count more than once. The intervals and tests allow for it.")
    elif sample.borrowers is None and schema.obligor is not None:
        section.text(
            f"These rows have no column {schema.obligor!r}, so each counts as another borrower."
        )
    if schema.population_rate is not None:
        section.text(_sampling(table, sample, schema.population_rate))


def _sampling(table: Tested, sample: Sample, population_rate: float) -> str:
    basis = "as was declared"
    if table.oversampled is None:
        basis = "judging by their default rate"
    if not table.in_sample and not sample.offset:
        return f"These rows are taken as the whole population, and not as oversampled, {basis}."
    if table.in_sample:
        how = f"from a population whose default rate is {per_cent(population_rate)}"
    else:
        how = f"like the fitted ones, {basis}"
    return (
        f"These rows are taken as oversampled {how}. Counts are the sample's, and the tests allow "
        "for that. Rates, averages, shares and plots are weighted back to the population."
    )


def say_who_was_fitted(section: Section, holdout: Tested, training: Tested) -> None:
    """Whether the hold-out's borrowers are new, if both tables name theirs."""
    names = _names(holdout)
    fitted_names = _names(training)
    if not names or not fitted_names:
        return
    if shared := len(names & fitted_names):
        section.text(
            f"Of these {len(names):,} borrowers, {shared:,} also have rows in the fit. That is "
            "usual in a test out of time, but the figures may be worse for new borrowers."
        )
    else:
        section.text(f"None of these {len(names):,} borrowers has a row in the fit.")


def _names(table: Tested) -> set[str]:
    inside = fitted(table.fit)
    assert inside.schema
    name = inside.schema.obligor or borrower_column(table.rows, None)
    if name is None or not columns.has_column(table.rows, name):
        return set()
    keys = columns.label_keys(columns.column(table.rows, name))
    if (weights := inside.schema.weights_in(table.rows)) is not None:
        keys = keys[weights > 0]
    distinct = pd.unique(keys)
    return set(distinct[~columns.are_gaps(distinct)])
