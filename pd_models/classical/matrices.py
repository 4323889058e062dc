"""The cohort estimate of a transition matrix, and its generator."""

from dataclasses import dataclass
from typing import TypedDict, Unpack

import numpy as np
import pandas as pd

from pd_models.data.columns import Label
from pd_models.data.errors import InputError, check_choice
from pd_models.data.frames import takes_tables
from pd_models.data.tables import Tables
from pd_models.data.transitions import DEFAULT, MoveColumns, destinations
from pd_models.kernels import markov


@dataclass(frozen=True, repr=False)
class CohortEstimate(Tables):
    """The result of `classical.migration`.

    Attributes
    ----------
    matrix
        The probability of each move within one period, with a row for each starting grade.
    generator
        The rates of those moves in continuous time, per period. Each row adds up to 0.
    """

    matrix: pd.DataFrame
    generator: pd.DataFrame


class MoveNames(TypedDict, total=False):
    """The keywords that say how a table of moves is read."""

    year: str
    rating: str
    to: str
    obligors: str
    default: Label
    withdrawn: Label
    withdrawals: str


@takes_tables
def migration(
    transitions: pd.DataFrame, *, adjustment: str = "diagonal", **names: Unpack[MoveNames]
) -> CohortEstimate:
    """Each move's share of its grade's obligors, over all years; and that matrix's generator.

    A move that was never seen gets 0. For ``h`` periods, take ``scipy.linalg.expm(h * generator)``.

    Parameters
    ----------
    transitions
        Counts of moves: long, with the columns ``year``, ``rating``, ``to`` and ``obligors``; or
        wide, with a column for each destination. Absent cells are 0, and the years are optional.
    adjustment
        The matrix's logarithm can have negative rates, which are set to 0. ``"diagonal"`` takes the
        difference from the diagonal, and ``"weighted"`` from the whole row, by the size of its
        entries.
    **names
        How to read the table. ``year``, ``rating``, ``to`` and ``obligors`` name its columns.
        ``default`` and ``withdrawn`` are the destinations that mean so, by default ``"D"`` and
        ``"NR"``. ``withdrawals`` says whether a withdrawn rating is left out (``"drop"``, the
        default), keeps its grade (``"stay"``) or defaults (``"default"``).

    Returns
    -------
    CohortEstimate
        One period's ``matrix`` of probabilities and its ``generator``. Both are square, from
        ``rating`` to ``to``, with default as the last state.

    References
    ----------
    Israel, Rosenthal and Wei, "Finding generators for Markov chains via empirical transition
    matrices, with applications to credit ratings".

    Examples
    --------
    >>> float(pdm.classical.migration(pdm.datasets.agency_transitions()).matrix.loc["AAA", "D"])
    0.0
    """
    check_choice("adjustment", adjustment, ["diagonal", "weighted"])
    roles = MoveColumns(**names)
    long = roles.long(transitions)
    scale = roles.learn_scale(long)
    roles.warn_if_reversed(long, scale)
    table = roles.tidy(long, scale, roles.frequency_of(long))
    counts = table[destinations(scale)].groupby(scale.codes(table)).sum().to_numpy()
    if len(counts) < len(scale.labels):
        raise InputError("A grade has no obligors, so it has no shares. Use pd_models.migration.")
    matrix = markov.absorbing(counts / np.sum(counts, axis=1, keepdims=True))
    generator = markov.generator(matrix, adjustment)
    starts = pd.Index([*scale.labels, DEFAULT], name="rating")
    ends = starts.rename("to")
    return CohortEstimate(
        matrix=pd.DataFrame(matrix, starts, ends), generator=pd.DataFrame(generator, starts, ends)
    )
