"""The search for pairs of features, which fits all candidates at once.

The candidates are visited in turn. Each gets its posterior mean given the rest, under the mixture
of priors that `features.pair_chances` learns. That is the coordinate ascent of a mean-field
approximation, whose bound on the log Bayes factor of all pairs together decides whether any is
kept. Each pair that is kept then gets its grid, and one normal prior in place of the mixture.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import isqrt
from typing import NamedTuple

import numpy as np

from pd_models.data.sample import BinomialCounts
from pd_models.features.cells import Term
from pd_models.features.components import Components
from pd_models.features.pair_chances import learnt_chances, odds_by_strength, posterior_chances
from pd_models.features.pair_grids import Grid, PairLikelihood, Residuals, Sides
from pd_models.kernels.penalised_logit import log_likelihoods

Pair = tuple[int, int]  # the positions of two features
_MOST_FEATURES = 50  # whose pairs are candidates
_MOST_PAIRS = 50
_SHORTLIST = 80  # candidates that are visited in every sweep
_SWEEPS = (_SHORTLIST, _SHORTLIST, None, _SHORTLIST, _SHORTLIST)  # how many each visits, or all
_MOST_REVISITS = 4
_KNOTS = (5, 9, 17)  # on a side
_SEARCH_KNOTS = (9, 9)
_SEARCH_DIRECTIONS = 30
_FINAL_DIRECTIONS = 100
_COST_OF_A_CELL = 0.01  # in the log Bayes factor, so that a finer grid must earn its room
_SHARE_OF_A_CELL = 1e-6  # the same, as a share of the log loss
_SPARE_CELLS = 1500  # that all pairs together may have beyond their coarsest grids
_LEAST_EVIDENCE = 1.0  # the log Bayes factor of all pairs together
# Gains in the log likelihood.
_LEAST_MOVE = 0.02  # for the logits to be updated
_LEAST_WORTH = 0.5  # for a pair to be kept
_LEAST_SHARE = 5e-5  # the same, as a share of the log loss
_STRONG = 5.0  # such a pair was not chosen by luck, so its variance can be learnt from the rows


class ChosenPair(NamedTuple):
    term: Term
    components: Components


@dataclass
class _Candidate:
    pair: Pair
    odds: float  # of an effect, against those of the average candidate
    log_bayes_factors: np.ndarray  # of no effect, and of each prior
    chances: np.ndarray  # the same
    effects: np.ndarray | None = None  # by cell, as they stand in the logits
    gain: float = 0.0  # that its posterior mean is expected to bring to the log likelihood
    worth: float = 0.0  # the same with its uncertainty, which the intervals need
    cost: float = 0.0  # what its prior and its uncertainty take from the bound


class PairSearch:
    """It serves for one search, since it adds the pairs to its logits."""

    def __init__(self, sides: Sides, logits: np.ndarray, outcomes: BinomialCounts) -> None:
        """The ``logits`` are those without pairs."""
        self._side = sides
        self._outcomes = outcomes
        self._log_loss = -log_likelihoods(logits, outcomes).sum()
        self._spare_cells = _SPARE_CELLS
        self._set_logits(logits)

    def best(self, strongest: Sequence[int], count: int | None) -> list[ChosenPair]:
        """So many pairs, or all that are expected to help, of features in order of strength."""
        features = strongest[: max(_MOST_FEATURES, isqrt(2 * (count or 0)) + 2)]
        usable = [i for i in features if self._side(i, _SEARCH_KNOTS[0]).spreads.size]
        if len(usable) < 2:
            return []
        pairs = list(combinations(sorted(usable), 2))
        ranks = np.array([[usable.index(i) + 1 for i in pair] for pair in pairs])
        candidates = list(map(self._candidate, pairs, odds_by_strength(ranks)))
        # Taken singly, pairs that say the same each get the credit, so this is a lenient test.
        if self._learn_chances(candidates) < 0 and count is None:
            return []
        self._fit(candidates)
        if count is None:
            count = self._helpful(candidates)
        for own in candidates[count:]:
            self._take_out(own)
        return [self._found(own) for own in candidates[:count]]

    def named(self, pairs: Sequence[Pair]) -> list[ChosenPair]:
        """The rows choose their grids. They were not chosen by luck, so they are not shrunk."""
        chosen = {pair: self._grid(pair, (_KNOTS[0], _KNOTS[0])) for pair in pairs}
        usable = [pair for pair, grid in chosen.items() if all(s.spreads.size for s in grid)]
        if candidates := [self._candidate(pair, 1.0) for pair in usable]:
            self._learn_chances(candidates)
            self._fit(candidates)
            chosen |= {own.pair: self._refine(own)[0].grid for own in candidates}
        return [
            ChosenPair(grid.term, {"pair": grid.middling(_FINAL_DIRECTIONS)})
            for grid in chosen.values()
        ]

    def _grid(self, pair: Pair, knots: Sequence[int] = _SEARCH_KNOTS) -> Grid:
        return Grid(*map(self._side, pair, knots))

    def _set_logits(self, logits: np.ndarray) -> None:
        self._logits = logits
        self._residuals = Residuals.at(logits, self._outcomes)

    def _candidate(self, pair: Pair, odds: float) -> _Candidate:
        likelihood = PairLikelihood.of(self._grid(pair), self._residuals, _SEARCH_DIRECTIONS)
        factors = likelihood.log_bayes_factors
        return _Candidate(pair, odds, factors, chances=np.zeros_like(factors))

    def _learn_chances(self, candidates: list[_Candidate]) -> float:
        """Returns the sum of their log Bayes factors."""
        chances, evidence = learnt_chances(
            np.array([own.log_bayes_factors for own in candidates]),
            np.array([own.chances for own in candidates]),
            np.array([own.odds for own in candidates]),
        )
        for own, row in zip(candidates, chances):
            own.chances = row
        self._all_chances = chances.sum(axis=0)
        return evidence.sum()

    def _posterior(
        self, own: _Candidate, likelihood: PairLikelihood
    ) -> tuple[np.ndarray, np.ndarray]:
        others = self._all_chances - own.chances
        return posterior_chances(likelihood.log_bayes_factors, others, own.odds)

    def _fit(self, candidates: list[_Candidate]) -> None:
        """It leaves them sorted by their worth."""
        candidates.sort(key=lambda own: -own.log_bayes_factors.max() - np.log(own.odds))
        for visited in _SWEEPS:
            for own in candidates[:visited]:
                # A pair that moves far goes again, lest others take up what its step has left.
                for _ in range(_MOST_REVISITS):
                    if self._visit(own) < _STRONG:
                        break
            self._learn_chances(candidates)
            candidates.sort(key=lambda own: -own.worth)

    def _visit(self, own: _Candidate) -> float:
        """Move it to its posterior mean given the rest. Returns the gain of that move."""
        grid = self._grid(own.pair)
        likelihood = PairLikelihood.of(grid, self._residuals, _SEARCH_DIRECTIONS, own.effects)
        chances, evidence = self._posterior(own, likelihood)
        self._all_chances += chances - own.chances
        own.chances = chances
        own.log_bayes_factors = likelihood.log_bayes_factors

        effects = chances @ likelihood.effects
        own.gain = likelihood.gain(effects)
        own.worth = chances @ likelihood.worths
        change = effects if own.effects is None else effects - own.effects
        move = likelihood.gain(change)
        if move > _LEAST_MOVE:
            self._set_logits(grid.added(change, self._logits))
            own.effects = effects
        own.cost = -float(evidence)
        if own.effects is not None:
            own.cost += likelihood.score @ own.effects - likelihood.gain(own.effects)
        return move

    def _helpful(self, candidates: list[_Candidate]) -> int:
        """How many to keep."""
        fitted = self._log_loss + log_likelihoods(self._logits, self._outcomes).sum()
        if fitted - sum(own.cost for own in candidates) < _LEAST_EVIDENCE:
            return 0
        least = max(_LEAST_WORTH, _LEAST_SHARE * self._log_loss)
        return min(sum(own.worth > least for own in candidates), _MOST_PAIRS)

    def _take_out(self, own: _Candidate) -> None:
        if own.effects is not None:
            self._set_logits(self._grid(own.pair).added(-own.effects, self._logits))

    def _affordable_grids(self, own: _Candidate) -> list[Grid]:
        """The coarsest comes first."""
        choices = product(_KNOTS, _KNOTS) if own.gain > _STRONG else zip(_KNOTS[:2], _KNOTS)
        every = (self._grid(own.pair, knots) for knots in choices)
        grids = list({grid.shape: grid for grid in every}.values())
        return [grid for grid in grids if grid.cells <= grids[0].cells + self._spare_cells]

    def _refine(self, own: _Candidate) -> tuple[PairLikelihood, np.ndarray]:
        """Move it to the grid with the highest Bayes factor. Returns its chances there too."""
        present = np.zeros(len(self._logits))
        if own.effects is not None:
            present = self._grid(own.pair).added(own.effects, present)
        slopes, curvatures = self._residuals
        without = Residuals(slopes + curvatures * present, curvatures)
        grids = self._affordable_grids(own)
        cost = max(_COST_OF_A_CELL, _SHARE_OF_A_CELL * self._log_loss)
        best = max(
            (PairLikelihood.of(grid, without, _FINAL_DIRECTIONS) for grid in grids),
            key=lambda one: float(self._posterior(own, one)[1]) - cost * one.grid.cells,
        )
        self._spare_cells -= best.grid.cells - grids[0].cells
        chances, _ = self._posterior(own, best)
        self._set_logits(best.grid.added(chances @ best.effects, self._logits - present))
        return best, chances

    def _found(self, own: _Candidate) -> ChosenPair:
        likelihood, chances = self._refine(own)
        kind = "strong pair" if own.gain > _STRONG else "weak pair"
        return ChosenPair(likelihood.grid.term, {kind: likelihood.basis(chances)})
