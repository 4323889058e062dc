"""Any table of moves between grades, as one matrix."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.counts import is_total_label
from pd_models.data.errors import InputError, warn
from pd_models.data.grade_labels import is_ordered, order_of_labels
from pd_models.data.transitions import MoveColumns


class MoveMatrix(NamedTuple):
    """The grades are in order, best first."""

    grades: pd.Index
    moves: np.ndarray  # [grade at the start, grade at the end]
    obligors: np.ndarray  # by grade at the start, with those who then default or leave

    @classmethod
    def read(cls, table: pd.DataFrame | np.ndarray, names: MoveColumns) -> "MoveMatrix":
        """From a long or a wide table, whose periods are added up, or from a plain matrix."""
        if not isinstance(table, pd.DataFrame) or _is_unlabelled(table):
            return cls._of_plain_matrix(table)
        long = names.long(table)
        stays_rated = names.is_grade(long["to"])
        grades, start, end = _placed(long, long["to"][stays_rated], names)
        counts = long["obligors"].to_numpy()
        moves = np.zeros((len(grades), len(grades)), np.int64)
        np.add.at(moves, (start[stays_rated], end), counts[stays_rated])
        return cls(grades, moves, np.bincount(start, counts, len(grades)).astype(np.int64))

    @classmethod
    def _of_plain_matrix(cls, matrix: pd.DataFrame | np.ndarray) -> "MoveMatrix":
        shape = np.shape(matrix)
        if len(shape) != 2 or not 0 < shape[0] <= shape[1]:
            raise InputError(
                f"moves has the shape {shape}. Give a row and a column for each grade, best first, "
                "and then any columns for those who default or leave."
            )
        counts = columns.counts(pd.Series(np.ravel(matrix), name="moves")).reshape(shape)
        return cls(pd.RangeIndex(1, len(counts) + 1), counts[:, : len(counts)], counts.sum(axis=1))


def _is_unlabelled(table: pd.DataFrame) -> bool:
    return table.index.equals(pd.RangeIndex(len(table))) and isinstance(
        table.columns, pd.RangeIndex
    )


def _placed(
    moves: pd.DataFrame, ends: pd.Series, names: MoveColumns
) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """The grades, best first, and the position among them of each start and of each end."""
    starts = moves["rating"]
    scale = names.scale_of(moves)
    names.warn_if_reversed(moves, scale)
    start = scale.codes(starts.to_frame(scale.rating))
    end = scale.codes(ends.to_frame(scale.rating)) if len(ends) else np.zeros(0, int)
    if is_ordered(starts):  # its empty grades count too
        levels = pd.Series(starts.cat.categories)
        grades = levels[names.is_grade(levels) & ~levels.map(is_total_label)]
        held = pd.Index([*map(columns.label_key, scale.labels)])
        position = pd.Index(columns.label_keys(grades)).get_indexer(held)
        return pd.Index(grades), position[start], position[end]
    unheld = [scale.labels[grade] for grade in np.setdiff1d(end, start)]
    if unheld and scale.levels and order_of_labels(list(scale.levels)) is None:
        warn(
            f"No obligor starts in {columns.listed(unheld)}, so the order of the grades is guessed "
            f"as {columns.listed(scale.labels, 25)}. Make rating an ordered categorical, or name "
            "the labels that are no grades with default= and withdrawn=."
        )
    return pd.Index(scale.labels), start, end
