"""Checks of the arrays that the statistics take."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.data.outcomes import plain_flags


def as_series(name: str, values: Any) -> pd.Series:
    """One-dimensional input as a Series. A table from ``predict`` stands for its ``mean``."""
    if isinstance(values, pd.DataFrame) and "mean" in values:
        values = values["mean"]
    if np.ndim(values) > 1:
        raise InputError(f"{name} must be one-dimensional, but has shape {np.shape(values)}.")
    if isinstance(values, pd.Series):
        return values.rename(name)
    return pd.Series(values if np.ndim(values) else [np.asarray(values).item()], name=name)


def check_aligned(**given: Any) -> None:
    """Rows are matched by position, so lengths must agree, and so must any pandas indexes."""
    lengths = {name: len(values) for name, values in given.items() if np.ndim(values)}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The rows do not line up: the lengths are {lengths}.")
    if 0 in lengths.values():
        raise InputError(f"{next(iter(lengths))} is empty.")
    indexes = {k: v.index for k, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)}
    for name, index in indexes.items():
        first = next(iter(indexes))
        if not index.equals(indexes[first]):
            raise InputError(
                f"The rows of {name} and {first} do not line up: their indexes differ. Reindex one "
                "by the other, or pass .to_numpy() to match them by position."
            )


def flags(defaulted: Any) -> np.ndarray:
    remedy = "Pass flags, such as status == 'bad'; or, where counts are taken, their obligors."
    return plain_flags(as_series("defaulted", defaulted), remedy)


def fractions(name: str, values: Any) -> np.ndarray:
    series = as_series(name, values)
    result = columns.numbers(series)
    remedy = "Give fractions, never per cent."
    columns.refuse(series, (result < 0) | (result > 1), "values outside 0 to 1", remedy)
    return result


def is_basel(rho: Any) -> bool:
    return rho is None or (isinstance(rho, str) and rho == "basel")


def correlations(rho: Any) -> np.ndarray:
    values = fractions("rho", rho)
    if (values == 1).any():
        raise InputError("rho must be below 1.")
    return values


def draw_matrix(name: str, values: Any) -> np.ndarray:
    """Checked PDs as [row, draw]. A table with named columns holds no draws, and is refused."""
    named = isinstance(values, pd.DataFrame) and not pd.api.types.is_integer_dtype(values.columns)
    if np.ndim(values) != 2 or named:
        raise InputError(
            f"{name} is not [row, draw], as from Fit.predict_draws. If you meant one of its "
            "columns as plain PDs, select it."
        )
    return fractions(name, np.ravel(values)).reshape(np.shape(values))


def flags_and_pds(defaulted: Any, pds: Any) -> tuple[np.ndarray, np.ndarray]:
    check_aligned(defaulted=defaulted, pds=pds)
    outcomes = flags(defaulted)
    predicted = fractions("pds", pds)
    return outcomes, np.broadcast_to(predicted, outcomes.shape)


class CountsAndPDs(NamedTuple):
    """Checked arrays of one length, with an element for each grade or obligor."""

    defaults: np.ndarray
    pds: np.ndarray
    obligors: np.ndarray


def counts_and_pds(defaults: Any, pds: Any, obligors: Any) -> CountsAndPDs:
    """Defaults, PDs and obligors by row. Without ``obligors``, each row is one obligor."""
    if obligors is None:
        outcomes, predicted = flags_and_pds(defaults, pds)
        return CountsAndPDs(outcomes, predicted, np.ones_like(outcomes))
    check_aligned(defaults=defaults, pds=pds, obligors=obligors)
    given = as_series("defaults", defaults)
    sizes = columns.counts(as_series("obligors", obligors))
    rows = CountsAndPDs(*np.broadcast_arrays(columns.counts(given), fractions("pds", pds), sizes))
    columns.refuse(
        as_series("defaults", rows.defaults),
        rows.defaults > rows.obligors,
        "more defaults than obligors",
        "Are the arguments swapped?",
    )
    if not rows.obligors.any():
        raise InputError("obligors is 0 in every row.")
    return rows
