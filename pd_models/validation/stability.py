"""Whether a portfolio's make-up has shifted."""

from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns, labels
from pd_models.data.errors import InputError, check_count, warn
from pd_models.data.frames import takes_tables
from pd_models.data.precision import snap, stored_as
from pd_models.validation.arrays import as_series


@takes_tables
def population_stability(
    expected: Any, actual: Any, *, bins: int = 10, counts: bool = False
) -> float:
    """The population stability index between two samples of grades or scores, one value an obligor.

    With ``counts``, each is instead a Series of counts by grade. Numbers with more than ``bins``
    values are cut at the first sample's quantiles; missing values have a bin. A bin that is empty
    in one sample is given half an obligor, to keep the index finite. By convention, below 0.1 is
    stable and above 0.25 is a shift.

    ``expected`` and ``actual`` are the earlier sample and the later.

    References
    ----------
    Siddiqi, "Credit Risk Scorecards".

    Examples
    --------
    >>> round(pdm.validation.population_stability(list("aabb"), list("abbb")), 4)
    0.2747
    """
    samples = [as_series("expected", expected), as_series("actual", actual)]
    if min(map(len, samples)) == 0:
        raise InputError("Both samples need at least one value.")
    if counts:
        repeats = (np.repeat(sample.index, columns.counts(sample)) for sample in samples)
        return population_stability(*(pd.Series(grades, dtype="category") for grades in repeats))
    if all(map(_looks_tallied, samples)):
        warn(
            "These look like counts or shares by grade, but are read as scores. Pass the counts, "
            "with counts=True."
        )
    if not columns.is_text(samples[0]) and samples[0].nunique() > check_count("bins", bins, 2):
        values = [columns.numbers(sample, gaps=True) for sample in samples]
        cuts = np.nanquantile(values[0], np.arange(1, bins) / bins, method="inverted_cdf")
        values = [snap(x, cuts, stored_as(sample)) for x, sample in zip(values, samples)]
        samples = [pd.Series(np.where(np.isnan(x), -1, np.searchsorted(cuts, x))) for x in values]
    earlier, later = map(columns.label_keys, samples)
    known = pd.unique(earlier)
    found = labels.positions(samples[1], list(known))
    later = np.where(found < 0, later, known[found])
    sizes = pd.concat([pd.Series(keys).value_counts() for keys in (earlier, later)], axis=1)
    before, after = (sizes.fillna(0.5) / sizes.sum()).to_numpy().T
    return float((after - before) @ np.log(after / before))


def _looks_tallied(sample: pd.Series) -> bool:
    """Like counts or shares by grade, rather than one value an obligor."""
    if len(sample) > 30 or not pd.api.types.is_numeric_dtype(sample):
        return False
    if pd.api.types.is_integer_dtype(sample):
        return sample.max() > 30
    return bool(np.isclose(sample.sum(), [1, 100], rtol=0.01).any())
