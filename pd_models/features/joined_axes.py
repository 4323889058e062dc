"""One table of effects for a feature that two models both have, on the cells of them both."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from pd_models.data import labels
from pd_models.data.errors import collecting_warnings
from pd_models.data.sample import Sample
from pd_models.features.axes import Axis, Knots, Steps, coding_of, has_categories
from pd_models.features.cells import Term, design_of, design_of_sample
from pd_models.features.column_encoders import CategoryWoe, NumericWoe

_UNSEEN = "\0"  # no table has this category
_WEIGHT_OF_A_PROBE = 1e-9  # of all the rows, so that it decides only a cell that has none


def renamed(axis: Axis, column: str) -> Axis:
    if isinstance(axis, Knots):
        return replace(axis, column=column)
    return Steps(replace(axis.bins, column=column))


def joined_terms(own: Sequence[Term], old: Sequence[Term], fixed: Sequence[str]) -> list[Term]:
    """A term for each feature and each pair of either model, with the pairs last.

    The features that are ``fixed`` keep the bins that the user gave them, beside any special codes.
    """
    by_columns: dict[frozenset[str], Term] = {}
    for term in [*own, *old]:
        first = by_columns.setdefault(frozenset(term.columns), term)
        others = {axis.column: axis for axis in term.axes}
        axes = [_joined(axis, others[axis.column], axis.column in fixed) for axis in first.axes]
        by_columns[frozenset(term.columns)] = Term(axes)
    singles = {t.columns[0]: t.axes[0] for t in by_columns.values() if len(t.axes) == 1}
    pairs = [
        Term([_side_of_a_pair(side, singles[side.column]) for side in term.axes])
        for term in by_columns.values()
        if len(term.axes) == 2
    ]
    return [*(Term([axis]) for axis in singles.values()), *pairs]


def _side_of_a_pair(side: Axis, single: Axis) -> Axis:
    """A pair reads a column as the feature does, and has its bins if those are in an order."""
    if isinstance(side, Knots) and isinstance(single, Knots):
        return _with_knots(single, side.knots)
    unordered = has_categories(side) and has_categories(single) and not len(single.ranks)
    return side if unordered else single


def _joined(own: Axis, old: Axis, is_fixed: bool) -> Axis:
    """Of the kind of ``own``, and with any further cells that ``old`` tells apart."""
    if old is own or has_categories(own) != has_categories(old):
        return own
    if isinstance(own, Knots):
        knots = np.union1d(own.knots, old.knots) if isinstance(old, Knots) else own.knots
        return _with_knots(replace(own, special=codes_of(own, old)), knots)
    if isinstance(own.bins, NumericWoe):
        cuts = own.bins.cuts if is_fixed else np.union1d(own.bins.cuts, _points(old))
        codes = codes_of(own, old)
        cells = len(cuts) + 1 + len(codes) + 1
        return Steps(NumericWoe(own.column, np.zeros(cells), cuts, codes))
    bins = _categories(own)
    return own if bins.ordered else Steps(_with_levels(bins, _categories(old).levels))


def _categories(axis: Axis) -> CategoryWoe:
    coding = coding_of(axis)
    assert isinstance(coding, CategoryWoe)
    return coding


def _numeric(axis: Axis) -> Knots | NumericWoe:
    coding = coding_of(axis)
    assert isinstance(coding, Knots | NumericWoe)
    return coding


def _points(axis: Axis) -> np.ndarray:
    coding = _numeric(axis)
    return coding.knots if isinstance(coding, Knots) else coding.cuts


def codes_of(*axes: Axis) -> list[float]:
    return sorted({code for axis in axes for code in _numeric(axis).special})


def _with_knots(axis: Knots, knots: np.ndarray) -> Knots:
    amounts = np.setdiff1d(knots, axis.special)
    knots = amounts if len(amounts) else knots[:1]
    return replace(axis, knots=knots, ranks=(np.arange(len(knots)) + 0.5) / len(knots))


def _with_levels(bins: CategoryWoe, levels: list[str]) -> CategoryWoe:
    known = labels.positions(pd.Series(levels, dtype=object, name=bins.column), bins.levels) >= 0
    added = [level for level, is_known in zip(levels, known) if not is_known]
    cells = len(bins.cells)
    members = bins.members and [*bins.members, *range(cells, cells + len(added))]
    woe = np.insert(bins.woe, cells, np.zeros(len(added)))
    return replace(bins, levels=[*bins.levels, *added], members=members, woe=woe)


def carried(
    effects: Sequence[np.ndarray], of: Sequence[Term], onto: Sequence[Term], sample: Sample
) -> list[np.ndarray]:
    """The ``effects[cell, direction]`` of some terms, in the cells of each of the joined ones.

    They are exact where those cells tell apart all that the first term's do. A bin or a group that
    spans several gets the mean over its rows. A term that has no part in them has no directions.
    """
    by_columns = {frozenset(term.columns): (own, term) for own, term in zip(effects, of)}
    return [
        _carried(*by_columns[key], term, sample)
        if (key := frozenset(term.columns)) in by_columns
        else np.zeros((term.size, 0))
        for term in onto
    ]


def _carried(effects: np.ndarray, of: Term, onto: Term, sample: Sample) -> np.ndarray:
    sides = {axis.column: axis for axis in of.axes}
    order = [of.columns.index(column) for column in onto.columns]
    cells = np.arange(of.size).reshape(of.shape).transpose(order).ravel()
    by_side = [_transfer(sides[axis.column], axis, sample) for axis in onto.axes]
    return reduce(np.kron, by_side) @ effects[cells]


def _transfer(of: Axis, onto: Axis, sample: Sample) -> np.ndarray:
    """As [cell of ``onto``, cell of ``of``]."""
    if of is onto:
        return np.eye(len(of.labels))
    probes = probes_of(onto)
    if has_categories(onto) and not has_categories(of):
        probes = pd.to_numeric(probes, errors="coerce")
    with collecting_warnings():  # most of these values may be unseen
        at_probes = design_of([Term([of])], probes.to_frame()).matrix.toarray()
        if isinstance(onto, Knots):
            return at_probes
        in_cells, in_old_cells = (design_of_sample([Term([a])], sample).matrix for a in (onto, of))
    shares = sample.population / sample.population.sum()
    shared = (in_cells.T @ in_old_cells.multiply(shares[:, None])).toarray()
    shared += _WEIGHT_OF_A_PROBE * at_probes
    return shared / shared.sum(axis=1, keepdims=True)


def probes_of(axis: Axis) -> pd.Series:
    """A value in each of the axis's cells."""
    if has_categories(axis):
        firsts = [levels[0] for levels in _categories(axis).cells]
        return pd.Series([*firsts, _UNSEEN, None], dtype=object, name=axis.column)
    points = _points(axis)
    if isinstance(axis, Steps):
        reach = 1 + np.abs(points).max(initial=0)
        edges = np.r_[-2 * reach, points, 2 * reach]
        points = (edges[:-1] + edges[1:]) / 2
    return pd.Series([*points, *_numeric(axis).special, np.nan], name=axis.column)
