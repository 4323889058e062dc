"""Summaries of draws by row, computed a few rows at a time."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from pd_models.core.predictors import Divisible, Logistic
from pd_models.core.views import Predictor
from pd_models.data.errors import tail_probabilities
from pd_models.kernels.batches import row_slices
from pd_models.kernels.logit_summaries import TiledEffects, summarise_logits
from pd_models.kernels.threads import in_turn, in_waves, on_all_cores
from pd_models.results.workers import DaskClient, on_workers

COLUMNS = ["mean", "sd", "lower", "upper"]
_HEADER = pd.Index(COLUMNS)  # made once, for the sake of one borrower
_WORTH_COMPILING = 10**8  # rows times draws
_FEWEST_DRAWS = 100  # for that
_ROWS_AT_ONCE = 2048  # for the compiled summaries, which never hold a row's draws
_CELLS_IN_A_TASK = 2**28  # rows times draws, which take a worker about a second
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


@dataclass(frozen=True)
class _Summariser:
    """How the rows of one table are summarised, here or on a worker."""

    draws: int
    prob: float
    is_compiled: bool

    @classmethod
    def of(cls, values: Predictor, rows: int, draws: int, prob: float) -> "_Summariser":
        tail_probabilities(prob)
        is_large = rows * draws > _WORTH_COMPILING and draws >= _FEWEST_DRAWS
        return cls(draws, prob, is_large and isinstance(values, Logistic))

    def __call__(self, values: Predictor, rows: int, run: Callable = on_all_cores) -> np.ndarray:
        """``run`` calls a function with each part of the rows."""
        out = np.empty((rows, len(COLUMNS)))

        def by_sorting(part: slice) -> None:
            out[part] = summarise(values(part), self.prob)

        if not self.is_compiled:
            run(by_sorting, row_slices(rows, self.draws))
            return out
        assert isinstance(values, Logistic)
        effects = TiledEffects.of(values.logits.effects)
        tail = tail_probabilities(self.prob)[0]

        def compiled(start: int) -> None:
            part = slice(start, start + _ROWS_AT_ONCE)
            out[part] = summarise_logits(values.logits.design(part), effects, tail)
            missed = start + np.flatnonzero(np.isnan(out[part]).any(axis=1))
            for few in row_slices(len(missed), self.draws):
                out[missed[few]] = summarise(values(missed[few]), self.prob)

        run(compiled, range(0, rows, _ROWS_AT_ONCE))
        return out


def _table(summaries: np.ndarray, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(summaries, index, _HEADER.view(), copy=False)


def summary_table(values: Predictor, index: pd.Index, draws: int, prob: float) -> pd.DataFrame:
    """The summary of every row, without ever holding all rows' draws."""
    summariser = _Summariser.of(values, len(index), draws, prob)
    return _table(summariser(values, len(index)), index)


def summary_table_on_workers(
    values: Divisible, index: pd.Index, draws: int, prob: float, executor: Executor | DaskClient
) -> pd.DataFrame:
    """The same, from tasks that each hold some of the rows."""
    summariser = _Summariser.of(values, len(index), draws, prob)
    parts = list(row_slices(len(index), draws, _CELLS_IN_A_TASK))
    tasks = (
        partial(summariser, values.of_rows(part), part.stop - part.start, in_turn) for part in parts
    )
    out = np.empty((len(index), len(COLUMNS)))
    for summaries, part in zip(on_workers(tasks, executor), parts):
        out[part] = summaries
    return _table(out, index)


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
