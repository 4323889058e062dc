"""Summaries of draws by row, computed a few rows at a time."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from pd_models.core.views import Logistic
from pd_models.data.errors import tail_probabilities
from pd_models.kernels.batches import row_slices
from pd_models.kernels.threads import in_waves, on_all_cores
from pd_models.results.logit_summaries import summarise_logits

COLUMNS = ["mean", "sd", "lower", "upper"]
_WORTH_COMPILING = 10**8  # rows times draws
_FAR_APART = 1.5  # mean over median; an exponential distribution has 1.44


def summarise(draws: np.ndarray, prob: float) -> np.ndarray:
    """Mean, sd and equal-tailed interval of each row of a [row, draw] array."""
    ordered = np.sort(draws, axis=1)
    last = draws.shape[1] - 1
    summary = [ordered.mean(axis=1), ordered.std(axis=1, ddof=min(1, last))]
    for level in tail_probabilities(prob):  # as np.quantile, whose partition is slower than a sort
        below = int(level * last)
        low = ordered[:, below]
        high = ordered[:, min(below + 1, last)]
        summary.append(low + (level * last - below) * (high - low))
    return np.column_stack(summary)


def skew_note(table: pd.DataFrame, shown: Callable[[float], str] = "{:.3g}".format) -> str | None:
    """Names the positive quantities whose ``mean`` lies far above their ``median``, if any does."""
    skewed = table[(table["lower"] >= 0) & (table["mean"] > _FAR_APART * table["median"])]
    if skewed.empty:
        return None
    names = ", ".join(map(str, skewed.index[:4]))
    names += f" and {len(skewed) - 4:,} more" if len(skewed) > 4 else ""
    first = skewed.iloc[0]
    whose = f"for {skewed.index[0]}, " if len(skewed) > 1 else ""
    return (
        f"The mean is far above the median for {names} ({whose}{shown(first['mean'])} against "
        f"{shown(first['median'])}). The data cannot rule out much higher values, and that long "
        "tail pulls the mean up; half of the posterior lies below the median."
    )


def summary_table(
    draws_of: Callable[[slice], np.ndarray], index: pd.Index, draws: int, prob: float
) -> pd.DataFrame:
    """The summary of every row, without ever holding all rows' draws."""
    tail = tail_probabilities(prob)[0]
    out = np.empty((len(index), len(COLUMNS)))
    slices = list(row_slices(len(index), draws))

    def fill(rows: slice) -> None:
        if isinstance(draws_of, Logistic) and len(index) * draws > _WORTH_COMPILING and draws > 99:
            out[rows] = summarise_logits(draws_of.logits(rows), tail)
        else:
            out[rows] = summarise(draws_of(rows), prob)

    on_all_cores(fill, slices)
    return pd.DataFrame(out, index=index, columns=COLUMNS)


def group_sums(
    draws_of: Callable[[slice], np.ndarray], group: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    """Draws of each group's weighted sum, as [group, draw]."""
    members = sparse.csc_array((weights, group, np.arange(len(group) + 1)), (count, len(group)))
    parts = ((part,) for part in row_slices(len(group), draws_of(slice(0, 1)).shape[1]))
    return sum(in_waves(lambda part: members[:, part] @ draws_of(part), parts), np.zeros(()))


def group_average_draws(
    draws_of: Callable[[slice], np.ndarray], groups: pd.Series, weights: pd.Series
) -> pd.DataFrame:
    """Draws of each group's weighted average, a row a group."""
    codes, labels = pd.factorize(groups)
    totals = group_sums(draws_of, codes, weights.to_numpy(float), len(labels))
    sizes = np.bincount(codes, weights)
    return pd.DataFrame(totals / np.where(sizes > 0, sizes, np.nan)[:, None], labels)
