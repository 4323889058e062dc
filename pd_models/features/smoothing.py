"""The variances of the terms' components, learnt from the rows by empirical Bayes.

They raise the Laplace approximation to the marginal likelihood, by the update of Wood and Fasiolo,
"A generalized Fellner-Schall method for smoothing parameter optimization". Each round does this:

1. It steps towards the posterior mode under the present variances.

2. It integrates out all terms but one, which leaves a normal likelihood for that term. Under the
   term's slab, the prior that it has if it matters, that gives a mode m, the degrees of freedom e
   that each direction uses, and a Bayes factor BF against no effect. See `TermPosterior`.

3. It updates the slab of each component k. Fellner and Schall's update is ``Σ m² / Σ e``. Here it
   is pooled with the other components of its kind, as if by one more degree of freedom:

       slab_k = (Σ m² + common) / (Σ e + 1)
       common = the geometric mean of the kind's slabs and of its first guess

4. It weighs whether each feature matters at all, as under a spike-and-slab prior:

       inclusion_j = BF_j × odds / (1 + BF_j × odds)
       odds = (Σ inclusion + 2) / (Σ (1 − inclusion) + 2)

5. It scales each term's slab down, until the term uses only ``inclusion_j`` of the degrees of
   freedom that it would use under the whole slab. Those are the new variances.

The variances are then held fixed while the effects are sampled.

A table of over 120 features is *wide*. There step 2 works in groups, as `kernels.grouped_logit`
says. The useless features would outvote the others, so in step 3 each counts by its inclusion, and
its slab is drawn to the common one as far as it is not included. Step 5 adds the variance of
`features.spikes`, and goes only halfway in logs, or features that are alike would swing together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pd_models.data.sample import BinomialCounts
from pd_models.features.alike import groups_of_alike
from pd_models.features.components import Components
from pd_models.features.spikes import updated_spikes
from pd_models.kernels.grouped_logit import Group, GroupedLogit
from pd_models.kernels.mode_path import ModePath
from pd_models.kernels.penalised_logit import (
    AnyDesign,
    DensePrecision,
    PenalisedLogit,
    consecutive,
    term_moments,
)
from pd_models.kernels.sparse_logit import SparseDesign

_FIXED_SDS = {"intercept": 3.0, "plain": 3.0, "weak pair": 1.0}
_FIRST_SDS = {
    "line": 0.2,
    "curve": 0.2,
    "code": 0.5,
    "category": 0.3,
    "vintage": 0.3,
    "pair": 0.2,
    "strong pair": 1.0,  # times the size that the search found, as is a weak pair's
    "sector": 0.7,
    "period": 0.3,
    "early line": 0.5,
    "early curve": 0.2,
    "late line": 0.2,
    "late curve": 0.1,
    "early level": 1.0,
    "late level": 0.3,
}
_SELECTABLE = {"line", "category"}  # a term with one of these is a feature, and may not matter
_PAIRS = {"pair", "strong pair", "weak pair"}
_PRIOR_COUNT = 2.0  # of features that matter, and of features that do not
_POOLING = 1.0  # towards the kind's common variance, in degrees of freedom
_ROUNDS = 12
_MOST_NARROW_FEATURES = 120
_FIRST_SPIKES = 10  # together, as much as the first slabs of so many features
_MOST_WIDE_DIRECTIONS = 6000  # that are sampled, since the sampler has a matrix over them
_SHARES = np.geomspace(1e-4, 1, 40)  # of a slab
_NEGLIGIBLE = 0.05  # a direction's prior variance, in units of what the data could resolve
_EMPTY_SHARE = 0.01  # of the rows, imagined in each cell, so that empty ones stay uncertain


class Standardised(NamedTuple):
    """Each term's effects as ``basis @ z``, with z standard normal."""

    bases: list[np.ndarray]
    mode: np.ndarray  # of z, for all terms

    def of_first(self, terms: int) -> "Standardised":
        bases = self.bases[:terms]
        return Standardised(bases, self.mode[: sum(basis.shape[1] for basis in bases)])


class TermPosterior(NamedTuple):
    """One term's posterior under its slab, with the other terms integrated out.

    In units of the slab's sds, let the likelihood have information with eigenvalues λ, and score s
    along their eigenvectors. Along those, the mode is ``s / (1 + λ)``, the degrees of freedom are
    ``λ / (1 + λ)``, and ``log BF = ½ Σ [s² / (1 + λ) − log(1 + λ)]``.
    """

    mode: np.ndarray
    degrees_of_freedom: np.ndarray  # by direction
    eigenvalues: np.ndarray
    log_bayes_factor: float

    @classmethod
    def of(
        cls, covariance: np.ndarray, mode: np.ndarray, variances: np.ndarray, slab: np.ndarray
    ) -> "TermPosterior":
        """From the term's posterior ``covariance`` and ``mode`` under other ``variances``."""
        precision = np.linalg.inv(covariance)
        information = precision - np.diag(1 / variances)
        sds = np.sqrt(slab)
        eigenvalues, eigenvectors = np.linalg.eigh(information * np.outer(sds, sds))
        eigenvalues = eigenvalues.clip(0)
        score = eigenvectors.T @ (sds * (precision @ mode))
        return cls(
            mode=sds * (eigenvectors @ (score / (1 + eigenvalues))),
            degrees_of_freedom=eigenvectors**2 @ (eigenvalues / (1 + eigenvalues)),
            eigenvalues=eigenvalues,
            log_bayes_factor=0.5 * np.sum(score**2 / (1 + eigenvalues) - np.log1p(eigenvalues)),
        )

    def share_of_slab(self, inclusion: float) -> float:
        """The c at which ``Σ cλ / (1 + cλ)`` is ``inclusion`` times its value at 1."""
        scaled = _SHARES[:, None] * np.append(self.eigenvalues, 1e-9)
        freedom = np.sum(scaled / (1 + scaled), axis=1)
        return float(np.interp(inclusion * freedom[-1], freedom, _SHARES))


@dataclass
class EmpiricalBayesFit:
    logit: PenalisedLogit
    components: list[Components]  # by term
    mode: np.ndarray  # by direction
    variances: np.ndarray  # by direction
    slabs: np.ndarray  # by component
    spikes: np.ndarray  # by direction; 0 unless the table is wide

    @classmethod
    def learn(
        cls,
        design: AnyDesign,
        components: list[Components],
        outcomes: BinomialCounts,
        offset: np.ndarray | float,
        start: "EmpiricalBayesFit | None" = None,
    ) -> "EmpiricalBayesFit":
        """The first term is the intercept. ``start`` is a fit of the leading terms."""
        blocks = [np.hstack(list(term.values())) for term in components]
        kinds = np.array([kind for term in components for kind in term])
        widths = [matrix.shape[1] for term in components for matrix in term.values()]
        component = np.repeat(np.arange(len(kinds)), widths)  # of each direction
        term_widths = [block.shape[1] for block in blocks]
        by_term = consecutive(term_widths)
        selectable = np.array([bool(_SELECTABLE & term.keys()) for term in components])
        logit = PenalisedLogit.of(design, blocks, offset)
        if isinstance(design, SparseDesign) and selectable.sum() > _MOST_NARROW_FEATURES:
            groups = groups_of_alike(design, components, outcomes.shares)
            logit = GroupedLogit.in_groups(design, blocks, offset, groups)
        is_wide = isinstance(logit, GroupedLogit)

        guesses = np.array([(_FIRST_SDS | _FIXED_SDS)[kind] for kind in kinds]) ** 2
        slabs = guesses.copy()
        has_spike = np.repeat(selectable & is_wide, term_widths)
        spikes = has_spike * guesses[component] * _FIRST_SPIKES / max(selectable.sum(), 1)
        variances = np.where(has_spike, spikes, guesses[component])
        mode = np.zeros(logit.directions)
        mode[0] = np.log(outcomes.rate / (1 - outcomes.rate))
        mode[0] -= outcomes.shares @ offset if np.ndim(offset) else offset
        if start:
            mode[: len(start.mode)] = start.mode
            variances[: len(start.mode)] = start.variances
            slabs[: len(start.slabs)] = start.slabs
            spikes[: len(start.mode)] = start.spikes

        path = ModePath(logit, outcomes)
        for _ in range(_ROUNDS // 2 if start else _ROUNDS):
            mode, precision = path.step(mode, variances)
            covariances = precision.covariances(by_term)
            posteriors = [
                TermPosterior.of(covariance, mode[own], variances[own], slabs[component[own]])
                for covariance, own in zip(covariances, by_term)
            ]
            inclusion = _inclusion_probabilities(posteriors, selectable)
            votes = np.repeat(np.where(is_wide, inclusion, 1), list(map(len, components)))
            slabs = _updated_slabs(posteriors, component, kinds, guesses, votes)
            shares = list(map(TermPosterior.share_of_slab, posteriors, inclusion))
            updated = slabs[component] * np.repeat(shares, term_widths)
            if is_wide:
                left = np.hstack([np.diag(covariance) for covariance in covariances])
                spikes = updated_spikes(spikes, kinds[component], mode, variances, left)
                updated = np.where(has_spike, np.sqrt((spikes + updated) * variances), updated)
            variances = updated
        return cls(logit, components, mode, variances, slabs, spikes)

    @property
    def blocks(self) -> list[np.ndarray]:
        """Each term's components as one matrix."""
        return [np.hstack(list(term.values())) for term in self.components]

    @property
    def directions_by_term(self) -> list[slice]:
        return consecutive([block.shape[1] for block in self.blocks])

    def _moments(self, outcomes: BinomialCounts) -> list[np.ndarray]:
        cells = consecutive([len(block) for block in self.blocks])
        return term_moments(self.logit.design, cells, outcomes.shares)

    def covariance(self, outcomes: BinomialCounts) -> np.ndarray:
        """Of the posterior, by direction."""
        root = self.logit.precision_root(self.mode, self.variances, outcomes)
        return DensePrecision(root).covariance()

    def of_group(self, group: Group) -> "EmpiricalBayesFit":
        """The fit of one group of a wide table's terms, with the others' effects held."""
        mode = self.mode[group.directions]
        others = self.logit.logits(self.mode) - group.logit.logits(mode)
        ends = consecutive(list(map(len, self.components)))
        return EmpiricalBayesFit(
            logit=replace(group.logit, offset=others),
            components=[self.components[term] for term in group.terms],
            mode=mode,
            variances=self.variances[group.directions],
            slabs=np.hstack([self.slabs[ends[term]] for term in group.terms]),
            spikes=self.spikes[group.directions],
        )

    def term_covariances(self, outcomes: BinomialCounts) -> list[np.ndarray]:
        """Of the posterior, within each term alone."""
        precision = self.logit.precision(self.mode, self.variances, outcomes)
        return precision.covariances(self.directions_by_term)

    def evened(self, share: float, total: float, outcomes: BinomialCounts) -> "EmpiricalBayesFit":
        """With this ``share`` of each feature's variances replaced by ones that favour no feature.

        Those are the first guesses, scaled to give the rows' logits the variance ``total``.
        """
        guesses = np.concatenate(
            [
                np.full(matrix.shape[1], _FIRST_SDS[kind] ** 2 if _SELECTABLE & term.keys() else 0)
                for term in self.components
                for kind, matrix in term.items()
            ]
        )
        parts = zip(self.blocks, self._moments(outcomes))
        spreads = np.hstack([np.sum(block * (moments @ block), axis=0) for block, moments in parts])
        even = guesses * total / max(guesses @ spreads, _FIRST_SDS["line"] ** 2)
        blended = (1 - share) * self.variances + share * even
        return replace(self, variances=np.where(guesses > 0, blended, self.variances))

    def standardised(self, outcomes: BinomialCounts, least_information: float = 0) -> Standardised:
        """Directions that could hardly move any logit are left out, to leave fewer to sample.

        ``least_information`` keeps those that about so many defaults could resolve.
        """
        pds = expit(self.logit.logits(self.mode))
        information = max(outcomes.obligors @ (pds * (1 - pds)), least_information)
        bases = []
        modes = []
        worth = []
        parts = zip(self.components, self.blocks, self.directions_by_term, self._moments(outcomes))
        for term, matrix, directions, moments in parts:
            sds = np.sqrt(self.variances[directions])
            matrix = matrix * sds
            imagined = _PAIRS.isdisjoint(term) * _EMPTY_SHARE * np.eye(len(matrix))
            # The principal components of the term's part in the rows' logits.
            variances, rotation = np.linalg.eigh(matrix.T @ (moments + imagined) @ matrix)
            mode = rotation.T @ (self.mode[directions] / sds)
            is_seen = (variances * information > _NEGLIGIBLE) | (np.abs(mode) > 0.5)
            worth.append(np.where(is_seen, variances * (1 + mode**2), -np.inf))
            worth[-1][0 if "sector" in term else -1 :] = np.inf
            bases.append(matrix @ rotation)
            modes.append(mode)
        least = -np.inf
        if isinstance(self.logit, GroupedLogit) and len(self.mode) > _MOST_WIDE_DIRECTIONS:
            least = np.sort(np.hstack(worth))[-_MOST_WIDE_DIRECTIONS - 1]
        kept = [(own > least) | (own == np.inf) for own in worth]
        return Standardised(
            [basis[:, own] for basis, own in zip(bases, kept)], np.hstack(modes)[np.hstack(kept)]
        )


def _updated_slabs(
    posteriors: Sequence[TermPosterior],
    component: np.ndarray,
    kinds: np.ndarray,
    guesses: np.ndarray,
    votes: np.ndarray,
) -> np.ndarray:
    """Step 3. The ``votes`` weigh the components in their kind's common variance."""
    modes = np.concatenate([posterior.mode for posterior in posteriors])
    used = np.concatenate([posterior.degrees_of_freedom for posterior in posteriors])
    squares = np.bincount(component, modes**2, len(kinds))
    freedom = np.bincount(component, used, len(kinds))
    slabs = guesses.copy()
    for kind in _FIRST_SDS.keys() & set(kinds):
        own = kinds == kind
        common = guess = guesses[own][0]
        weights = np.append(votes[own], 1) / (votes[own].sum() + 1)
        for _ in range(20):
            slabs[own] = (squares[own] + _POOLING * common) / (freedom[own] + _POOLING)
            common = np.exp(weights @ np.log(np.append(slabs[own], guess)))
        slabs[own] = slabs[own] ** votes[own] * common ** (1 - votes[own])
    return slabs


def _inclusion_probabilities(
    posteriors: Sequence[TermPosterior], selectable: np.ndarray
) -> np.ndarray:
    """Step 4. A term that is not ``selectable`` is sure to matter."""
    log_bayes_factors = np.array([posterior.log_bayes_factor for posterior in posteriors])
    log_odds = 0.0
    for _ in range(20):
        included = expit(log_bayes_factors[selectable] + log_odds).sum()
        excluded = selectable.sum() - included
        log_odds = np.log((included + _PRIOR_COUNT) / (excluded + _PRIOR_COUNT))
    return np.where(selectable, expit(log_bayes_factors + log_odds), 1)
