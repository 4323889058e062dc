"""The choice of a few features, by backward elimination.

Under the normal approximation to the posterior, let a feature's own term and its pairs have the
mode m, the covariance S and the prior variances V. Given all other terms, its Savage–Dickey Bayes
factor is

    log BF = ½ mᵀ S⁻¹ m + ½ log det(S V⁻¹)

The feature with the least has its terms set to 0, and the others are updated. So of two features
that say the same, one goes and the other then stays. But twins have shared the variance of their
effect, so each seems to be needed. A feature whose effect copies another's therefore goes first.

In a wide table, "the others" are those of the feature's own group of alike terms. There a feature
that is in a pair goes last.
"""

import heapq
from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from pd_models.data.sample import BinomialCounts
from pd_models.features.smoothing import EmpiricalBayesFit
from pd_models.kernels.grouped_logit import Group, GroupedLogit

_TWIN_CORRELATION = 0.999
_LEAST_SHARE = 0.7  # of the features, that stay until the approximation is made again


class _Turn(NamedTuple):
    """A feature as it is taken out. The least goes first."""

    is_unique: bool  # no other feature that is left copies it
    log_bayes_factor: float
    label: str  # breaks ties, so that the order of the features plays no part
    name: str


def next_size(size: int, most: int) -> int:
    return max(most, int(_LEAST_SHARE * size))


def weakest_features(
    fit: EmpiricalBayesFit,
    outcomes: BinomialCounts,
    terms_of: Mapping[str, Collection[int]],
    count: int,
) -> list[str]:
    """The ``count`` features that are missed least, of those whose terms' positions are given."""
    if not isinstance(fit.logit, GroupedLogit):
        return [turn.name for turn in islice(_eliminated(fit, outcomes, terms_of), count)]
    names = {min(terms): name for name, terms in terms_of.items()}

    def within(group: Group) -> Iterator[_Turn]:
        own = {names[term]: [i] for i, term in enumerate(group.terms) if term in names}
        return _eliminated(fit.of_group(group), outcomes, own) if own else iter([])

    order = [turn.name for turn in heapq.merge(*map(within, fit.logit.groups))]
    return sorted(order, key=lambda name: len(terms_of[name]) > 1)[:count]


def _eliminated(
    fit: EmpiricalBayesFit, outcomes: BinomialCounts, terms_of: Mapping[str, Collection[int]]
) -> Iterator[_Turn]:
    """The features, from the one that is missed least."""
    mode = fit.mode.copy()
    covariance = fit.covariance(outcomes)
    by_term = fit.directions_by_term
    left = {name: np.r_[*(by_term[i] for i in terms)] for name, terms in terms_of.items()}

    def log_bayes_factor(name: str) -> float:
        own = left[name]
        block = covariance[np.ix_(own, own)]
        _, occam = np.linalg.slogdet(block / fit.variances[own])
        return 0.5 * (mode[own] @ np.linalg.solve(block, mode[own]) + occam)

    twins = _twins(fit, outcomes, {name: min(terms) for name, terms in terms_of.items()})
    while left:
        copies = [name for name in left if not twins[name].isdisjoint(left)]
        weakest = min(
            _Turn(not copies, round(log_bayes_factor(name), 6), str(name), name)
            for name in copies or left
        )
        yield weakest
        own = left.pop(weakest.name)
        regression = np.linalg.solve(covariance[np.ix_(own, own)], covariance[own]).T
        mode -= regression @ mode[own]
        covariance -= regression @ covariance[own]
        left = {name: np.setdiff1d(directions, own) for name, directions in left.items()}


def _twins(
    fit: EmpiricalBayesFit, outcomes: BinomialCounts, term_of: Mapping[str, int]
) -> dict[str, set[str]]:
    """For each feature, the others whose own effects are all but proportional to its own."""
    by_term = fit.directions_by_term
    parts = np.zeros((fit.logit.directions, len(term_of)))
    for column, term in enumerate(term_of.values()):
        parts[by_term[term], column] = fit.mode[by_term[term]]
    moments = parts.T @ fit.logit.gram(outcomes.shares) @ parts
    sds = np.sqrt(np.abs(np.diag(moments)))
    are_twins = moments > _TWIN_CORRELATION * np.outer(sds, sds) + 1e-12
    names = np.array(list(term_of), object)
    return {name: set(names[row]) - {name} for name, row in zip(names, are_twins)}
