"""Groups of terms that say much the same, such as a bureau's counts over 3, 6 and 12 months.

Two terms are as alike as the sum of the squared correlations, over the rows, between their lines,
their commonest codes and their commonest categories. The most alike are joined first, as in single
linkage, for as long as their group stays small.
"""

from collections.abc import Sequence

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pd_models.features.components import Components
from pd_models.kernels.penalised_logit import PenalisedLogit, consecutive
from pd_models.kernels.sparse_logit import SparseDesign

_MOST_DIRECTIONS = 480  # in a group, which makes about 26 numbers
_NEIGHBOURS = 30  # that are tried for each term
_TELLING_KINDS = ("line", "code", "category")


def groups_of_alike(
    design: SparseDesign, components: Sequence[Components], shares: np.ndarray
) -> list[list[int]]:
    """The terms' positions, by group. The intercept, any sector and the pairs are together."""
    likeness = _likeness(design, components, shares)
    nearest = np.argsort(-likeness, axis=1)[:, :_NEIGHBOURS].ravel()
    own = np.repeat(np.arange(len(likeness)), len(nearest) // len(likeness))
    order = np.argsort(-likeness[own, nearest])

    is_feature = [not term.keys().isdisjoint(_TELLING_KINDS) for term in components]
    widths = [sum(matrix.shape[1] for matrix in term.values()) for term in components]
    groups = DisjointSet(np.flatnonzero(is_feature).tolist())
    for one, other in zip(own[order].tolist(), nearest[order].tolist()):
        if likeness[one, other] == 0 or groups.connected(one, other):
            continue
        width = widths[groups[one]] + widths[groups[other]]
        if width <= _MOST_DIRECTIONS:
            groups.merge(one, other)
            widths[groups[one]] = width
    others = [term for term, found in enumerate(is_feature) if not found]
    return [others, *map(sorted, groups.subsets())]


def _likeness(
    design: SparseDesign, components: Sequence[Components], shares: np.ndarray
) -> np.ndarray:
    """As [term, term]. It is 0 for a term that is no feature, or is constant."""
    by_cell = design.matrix.T @ shares
    cells = consecutive([len(next(iter(term.values()))) for term in components])
    probes = [_probes(term, by_cell[own]) for term, own in zip(components, cells)]
    squares = PenalisedLogit.of(design, probes, 0.0).gram(shares)
    squares **= 2
    counts = np.array([block.shape[1] for block in probes])
    probed = np.flatnonzero(counts)
    starts = (counts.cumsum() - counts)[probed]
    likeness = np.zeros((len(components), len(components)))
    by_row = np.add.reduceat(squares, starts, axis=0)
    likeness[np.ix_(probed, probed)] = np.add.reduceat(by_row, starts, axis=1)
    return likeness


def _probes(term: Components, shares: np.ndarray) -> np.ndarray:
    """As [cell, probe]: each telling component's widest direction, scaled to an sd of about 1."""
    probes = [np.zeros((len(shares), 0))]
    for kind in _TELLING_KINDS:
        variances = shares @ term[kind] ** 2 if kind in term else np.zeros(0)
        if variances.max(initial=0) > 1e-12:
            probes.append(term[kind][:, [variances.argmax()]] / np.sqrt(variances.max()))
    return np.hstack(probes)
