"""SMOTE: synthetic defaulters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pd_models.data import columns
from pd_models.data.errors import InputError, check_choice, check_count, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue, training_flags
from pd_models.features.column_encoders import Rank
from pd_models.features.encoding import feature_columns


@takes_tables
def smote(
    obligors: pd.DataFrame,
    features: Sequence[str],
    *,
    default: str = "default",
    default_value: DefaultValue = None,
    share: float = 0.25,
    method: str = "chawla",
    neighbours: int = 5,
    random_seed: int | None = None,
) -> pd.DataFrame:
    """Add synthetic defaulters to a table, each drawn between two real ones.

    Categories, columns with only two values, gaps and infinities are copied from one of the two
    parents. Use it on training rows alone, after any split, and correct the PDs afterwards, as
    `classical.smote_logit` does.

    Parameters
    ----------
    obligors
        A table with one row an obligor, which holds the features and the column of defaults.
    features
        The names of the columns that the synthetic rows are given values in.
    default
        The name of the column that says whether each obligor defaulted.
    default_value
        The label, or several labels, that mean default in that column. By default 1, true and yes
        do.
    share
        The defaulters' share of the enlarged table, as a fraction. It must not be below the table's
        own default rate.
    method
        ``"chawla"`` draws on the segment from a defaulter to one of its nearest defaulters, by
        rank. ``"box"`` is Fernandes and Rocha's form, which draws uniformly in the box that two
        random defaulters span.
    neighbours
        Among how many nearest defaulters ``"chawla"`` chooses the other end of a segment.
    random_seed
        A seed that makes the result repeat exactly. With None, each call draws afresh.

    Returns
    -------
    DataFrame
        The real rows and then the new ones, with the column of defaults, the features, and
        ``synthetic``, which is true in the new rows. Other columns are left out.

    References
    ----------
    Chawla, Bowyer, Hall and Kegelmeyer, "SMOTE: Synthetic Minority Over-sampling Technique".

    Examples
    --------
    >>> enlarged = pdm.features.smote(loans, ["int_rate", "term"], random_seed=1)
    >>> round(float(enlarged["default"].mean()), 2)
    0.25
    """
    check_choice("method", method, ["chawla", "box"])
    defaulted = training_flags(obligors, default, default_value)
    found = feature_columns(obligors, features, [default])
    real = pd.concat([columns.column(obligors, default), *found], axis=1)
    if columns.has_column(real, "synthetic"):
        raise InputError("The result needs the column name 'synthetic'. Rename that feature.")
    parents = np.flatnonzero(defaulted)
    sound = np.sum(defaulted == 0)
    count = round(sound * check_fraction("share", share) / (1 - share)) - len(parents)
    if len(parents) < 2 or count < 0:
        raise InputError(
            f"SMOTE needs two defaulters or more, and a share above the default rate. There are "
            f"{len(parents):,} among {len(real):,} rows, and share is {share:g}."
        )
    rng = np.random.default_rng(random_seed)
    first = rng.integers(len(parents), size=count)
    if method == "box":
        second = (first + rng.integers(1, len(parents), size=count)) % len(parents)
    else:
        nearest = _nearest(found, parents, check_count("neighbours", neighbours))
        second = nearest[first, rng.integers(nearest.shape[1], size=count)]
    # How far each new row lies from its first parent to its second: in a box, feature by feature.
    steps = rng.random((len(found) if method == "box" else 1, count))

    new = real.iloc[parents[first]].reset_index(drop=True)
    for values, step in zip(found, np.broadcast_to(steps, (len(found), count))):
        nearer = np.where(step < 0.5, parents[first], parents[second])
        new[values.name] = values.iloc[nearer].reset_index(drop=True)
        if not columns.is_text(values) and values.nunique() > 2:
            x = columns.numbers(values, gaps=True)
            with np.errstate(invalid="ignore"):
                between = (1 - step) * x[parents[first]] + step * x[parents[second]]
            new[values.name] = np.where(np.isfinite(between), between, x[nearer])
    new.index = pd.Index([f"synthetic {i}" for i in range(count)], dtype=object)
    return pd.concat([real.assign(synthetic=False), new.assign(synthetic=True)])


def _nearest(found: list[pd.Series], parents: np.ndarray, neighbours: int) -> np.ndarray:
    """Each defaulter's nearest other defaulters. Ranks keep units and outliers from deciding."""
    parts = [np.zeros((len(parents), 1))]
    for values in found:
        own = values.iloc[parents]
        if columns.is_text(values):  # another category is about as far as a typical other rank
            parts.append(0.3 * pd.get_dummies(columns.label_keys(own)).to_numpy(float))
        else:
            parts.append(Rank.learn(values).encode(own))
    points = np.hstack(parts)
    count = min(neighbours, len(parents) - 1)
    _, close = KDTree(points).query(points, count + 1)
    return np.array([row[row != i][:count] for i, row in enumerate(close)])
