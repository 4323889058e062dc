"""Whether a portfolio's make-up has shifted."""

import numpy as np
import pandas as pd

from pd_models.data import columns, labels
from pd_models.data.errors import InputError, check_count, warn
from pd_models.data.frames import takes_tables
from pd_models.data.precision import snap, stored_as
from pd_models.data.types import Labels, Predictions
from pd_models.validation.arrays import as_series


@takes_tables
def population_stability(
    expected: Labels | Predictions,
    actual: Labels | Predictions,
    *,
    bins: int = 10,
    counts: bool = False,
) -> float:
    """The population stability index between two samples of grades or scores.

    With the shares e and a of a bin in the two samples, the index is the sum of ``(a − e) log(a /
    e)``. Missing values have a bin. A bin that is empty in one sample is given half an obligor, to
    keep the index finite.

    Parameters
    ----------
    expected
        The earlier sample, such as the development sample, with one grade or score for each
        obligor.
    actual
        The later sample, in the same form. It may be of another size.
    bins
        Numbers with more distinct values than this are cut into this many bins, at the quantiles of
        the earlier sample.
    counts
        Whether each sample is instead a Series of numbers of obligors, indexed by grade.

    Returns
    -------
    float
        The index. By convention, below 0.1 is stable and above 0.25 is a shift.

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
    earlier, later = samples
    if not columns.is_text(earlier) and earlier.nunique() > check_count("bins", bins, 2):
        levels = np.arange(1, bins) / bins
        cuts = np.nanquantile(columns.numbers(earlier, gaps=True), levels, method="inverted_cdf")
        earlier = _binned(earlier, cuts)
        later = _binned(later, cuts)
    sizes = _sizes_by_label(earlier, later)
    before, after = (sizes.fillna(0.5) / sizes.sum()).to_numpy().T
    return float((after - before) @ np.log(after / before))


def _binned(sample: pd.Series, cuts: np.ndarray) -> pd.Series:
    """Each value's bin, closed on the right. Missing values have the bin −1."""
    x = snap(columns.numbers(sample, gaps=True), cuts, stored_as(sample))
    return pd.Series(np.where(np.isnan(x), -1, np.searchsorted(cuts, x)))


def _sizes_by_label(earlier: pd.Series, later: pd.Series) -> pd.DataFrame:
    """How often each label occurs, with a column a sample. The earlier one's spellings are used."""
    earlier_keys = columns.label_keys(earlier)
    known = pd.unique(earlier_keys)
    found = labels.positions(later, list(known))
    later_keys = np.where(found < 0, columns.label_keys(later), known[found])
    counts = [pd.Series(keys).value_counts() for keys in (earlier_keys, later_keys)]
    return pd.concat(counts, axis=1)


def _looks_tallied(sample: pd.Series) -> bool:
    """Whether the values look like counts or shares by grade, not one value an obligor."""
    if len(sample) > 30 or not pd.api.types.is_numeric_dtype(sample):
        return False
    if pd.api.types.is_integer_dtype(sample):
        return sample.max() > 30
    return bool(np.isclose(sample.sum(), [1, 100], rtol=0.01).any())
