"""The cohort estimate of a transition matrix, and its generator."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data.errors import InputError, check_choice
from pd_models.data.frames import takes_tables
from pd_models.data.tables import Tables
from pd_models.data.transitions import DEFAULT, MoveColumns, destinations
from pd_models.likelihoods import markov


@dataclass(frozen=True, repr=False)
class CohortEstimate(Tables):
    """The result of `classical.migration`: one period's ``matrix``, and its ``generator``."""

    matrix: pd.DataFrame
    generator: pd.DataFrame


@takes_tables
def migration(
    transitions: pd.DataFrame, *, adjustment: str = "diagonal", **names: Any
) -> CohortEstimate:
    """Each move's share of its grade's obligors, over all years; and that matrix's generator.

    A move that was never seen gets 0. For ``h`` periods, take ``scipy.linalg.expm(h * generator)``.

    Parameters
    ----------
    transitions, names
        As for `pd_models.migration`, with its ``withdrawals`` and its names of columns and labels.
    adjustment
        How the logarithm's negative rates are made up for: by the ``"diagonal"``, or ``"weighted"``
        over the row.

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
    table = roles.tidy(long, scale, roles.period_of(long))
    counts = table[destinations(scale)].groupby(scale.codes(table)).sum().to_numpy()
    if len(counts) < len(scale.labels):
        raise InputError("A grade has no obligors, so it has no shares. Use pd_models.migration.")
    matrix = markov.absorbing(counts / np.sum(counts, axis=1, keepdims=True))
    states = [pd.Index([*scale.labels, DEFAULT], name=name) for name in ("rating", "to")]
    parts = matrix, markov.generator(matrix, adjustment)
    return CohortEstimate(*(pd.DataFrame(values, *states) for values in parts))
