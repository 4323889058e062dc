"""What a validator would ask about a model's features, found before the model is sampled."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import warn
from pd_models.data.sample import BinomialCounts
from pd_models.features.axes import Axis
from pd_models.features.identifiers import holds_dates, is_identifier, names_borrowers
from pd_models.features.leaks import leaks
from pd_models.features.options import DIRECTIONS

_FEWEST_IN_WORKOUT = 15
_WORKOUT_RATE = 0.97
_MOST_DISTINCT = 0.8  # of the rows, for borrowers to count as repeated
_LEAST_FALL = 0.25  # in log odds, against a monotone direction
_LEAST_FALL_Z = 3.0  # it is the largest of many comparisons


def feature_cautions(
    features: Sequence[pd.Series], outcomes: BinomialCounts, design_effect: float
) -> Iterator[str]:
    """Features that give the outcome away, and those that are identifiers or dates."""
    leaking = leaks(features, outcomes, design_effect)
    for values in features:
        if values.name in leaking and not names_borrowers(values):
            yield leaking[values.name]
        elif holds_dates(values):
            yield (
                f"{values.name!r} holds dates as text, so each date is a category and later ones "
                "will be unseen. Remove it from features, or turn it into a number, such as an age."
            )
        elif is_identifier(values, outcomes.obligors.sum()):
            yield (
                f"{values.name!r} looks like an identifier, with {values.nunique():,} different "
                "values, so it can say nothing of new borrowers. Remove it from features, and "
                "pass it as obligor= if it names the borrower."
            )


def leaking_sectors(
    sectors: pd.Series, outcomes: BinomialCounts, design_effect: float
) -> Iterator[str]:
    """Sound sectors may differ widely, so one must also be like a workout desk: all defaulted."""
    defaults, obligors = outcomes.by_bin(pd.factorize(columns.label_keys(sectors))[0])
    if np.any((defaults >= _FEWEST_IN_WORKOUT) & (defaults >= _WORKOUT_RATE * obligors)):
        yield from leaks([sectors.astype("category")], outcomes, design_effect).values()


def unnamed_borrowers(table: pd.DataFrame) -> Iterator[str]:
    """Where no borrowers were named: a column or an index that seems to name them, and repeats."""
    levels = [table.index.get_level_values(i).to_series() for i in range(table.index.nlevels)]
    for values in [*(values for _, values in table.items()), *levels]:
        if not names_borrowers(values) or values.nunique() > _MOST_DISTINCT * values.count():
            continue
        name = values.name
        first = "" if name in table else "call reset_index() and "
        yield (
            f"{name!r} has {values.nunique():,} values in {len(values):,} rows. If it names the "
            f"borrowers, {first}pass obligor={name!r}, to the model as well as to split and "
            "cross_validate. Otherwise every row counts as an independent borrower, so that "
            "intervals are too narrow and hold-outs flatter the model."
        )
        return


def warn_of_unnamed_borrowers(table: pd.DataFrame) -> None:
    for message in unnamed_borrowers(table):
        warn(message)


def contradicted_direction(
    axis: Axis, direction: str, effects: np.ndarray, covariance: np.ndarray, event: str = "default"
) -> Iterator[str]:
    """A direction that the posterior of a feature's free ``effects`` clearly goes against."""
    ordered = len(axis.ranks)
    rising = DIRECTIONS[direction] * effects[:ordered]
    falls = np.triu(rising[:, None] - rising)  # from each cell to each later one
    variances = np.diag(covariance)[:ordered]
    errors = np.sqrt(np.abs(variances[:, None] + variances - 2 * covariance[:ordered, :ordered]))
    clear = falls * (falls > np.maximum(_LEAST_FALL, _LEAST_FALL_Z * errors))
    if not clear.any():
        return
    start, end = np.unravel_index(clear.argmax(), clear.shape)
    declared, seen = ("rises", "fall") if direction == "up" else ("falls", "rise")
    yield (
        f"monotone= says that the PD {declared} with {axis.column!r}, but in the rows the odds of "
        f"{event} {seen} by a factor of {np.exp(clear.max()):.3g} from {axis.labels[start]} to "
        f"{axis.labels[end]}, given the other features. The model keeps your direction. Check it, "
        "and declare any code that is no amount with special=."
    )
