"""The search for pairs of features. Their number comes from rows that the search did not see."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from scipy.special import expit

from pd_models.features.axes import Axis
from pd_models.features.evidence import Evidence
from pd_models.features.terms import Location, Term, assemble
from pd_models.models.obligor.smoothing import Smoothed, Smoother, log_likelihoods, side_of_a_pair

Pair = tuple[int, int]
_MOST, _FOLDS, _PATIENCE = 30, 4, 5
_SHORTLIST, _PICKS = 24, 4  # candidates from one screening, and those that are taken from them
_VARIANCES = np.geomspace(0.03, 1, 8) ** 2
_SCREENING_VARIANCE = 0.15**2
_LEAST_Z = 2.0  # standard errors by which the pairs must beat none
_CHUNK = 8192


class PairSearch:
    def __init__(
        self, axes: Sequence[Axis], located: Sequence[Location], evidence: Evidence
    ) -> None:
        self._axes, self._located, self._evidence = axes, located, evidence
        self._sides = [
            side_of_a_pair(axis, cell_shares(axis, location, evidence))
            for axis, location in zip(axes, located)
        ]
        widths = [side.shape[1] for side in self._sides]
        self._owner = np.repeat(np.eye(len(axes)), widths, axis=0)
        self._values = np.empty((len(evidence.obligors), sum(widths)), np.float32)
        for own, side, (cell, onward) in zip(self._owner.T > 0, self._sides, located):
            steps = np.diff(side, axis=0, append=side[-1:])
            self._values[:, own] = side[cell] + onward[:, None] * steps[cell]

    def term(self, pair: Pair) -> Term:
        return Term([self._axes[i] for i in pair])

    def component(self, pair: Pair) -> np.ndarray:
        return np.kron(*(self._sides[i] for i in pair))

    def _smoother(self, pair: Pair, logits: np.ndarray) -> Smoother:
        design = assemble([self.term(pair)], [[self._located[i] for i in pair]], len(logits))
        return Smoother.of(design, [self.component(pair)], logits)

    def _shortlist(self, logits: np.ndarray, evidence: Evidence, taken: list[Pair]) -> list[Pair]:
        """By a score test of all pairs at once, which takes their directions as independent."""
        pds = expit(logits)
        residuals = (evidence.defaults - evidence.obligors * pds).astype(np.float32)
        curvatures = (evidence.obligors * pds * (1 - pds)).astype(np.float32)
        score, information = np.zeros((2, len(self._owner), len(self._owner)))
        for start in range(0, len(pds), _CHUNK):
            rows = slice(start, start + _CHUNK)
            values, squares = self._values[rows], self._values[rows] ** 2
            score += (values.T * residuals[rows]) @ values
            information += (squares.T * curvatures[rows]) @ squares
        gains = self._owner.T @ _gains(score, information, _SCREENING_VARIANCE) @ self._owner
        usable = np.flatnonzero(self._owner.any(axis=0)).tolist()
        pairs = [(i, j) for i in usable for j in usable if i < j and (i, j) not in taken]
        return sorted(pairs, key=lambda pair: -gains[pair])[:_SHORTLIST]

    def _best_variance(self, smoother: Smoother, evidence: Evidence) -> tuple[float, float]:
        """The gain in log marginal likelihood, and the variance that gives it."""
        sizes, directions = np.linalg.eigh(smoother.information(smoother.offset, evidence))
        score = directions.T @ smoother.score(smoother.offset, evidence)
        return max((_gains(score, sizes, variance).sum(), variance) for variance in _VARIANCES)

    def greedily(self, logits: np.ndarray, evidence: Evidence) -> Iterator[tuple[Pair, np.ndarray]]:
        """The best pair and the logits with it, then the next best, and so on."""
        taken: list[Pair] = []
        while shortlist := self._shortlist(logits, evidence, taken):
            hopes = dict.fromkeys(shortlist, np.inf)  # a pair's gain seldom grows as others join
            for _ in range(min(_PICKS, len(shortlist))):
                fresh: dict[Pair, float] = {}
                while (pair := max(hopes, key=hopes.__getitem__)) not in fresh:
                    smoother = self._smoother(pair, logits)
                    hopes[pair], fresh[pair] = self._best_variance(smoother, evidence)
                smoother = self._smoother(pair, logits)
                start = np.zeros(smoother.basis.shape[1])
                logits = smoother.logits(smoother.mode(start, start + fresh[pair], evidence))
                taken.append(pair)
                del hopes[pair]
                yield pair, logits

    def best(self, fit: Smoothed, count: int | None) -> list[Pair]:
        """So many pairs; by default, as many as help on rows that are left out."""
        found = self.greedily(fit.smoother.logits(fit.z), self._evidence)
        return [pair for pair, _ in islice(found, self._helpful(fit) if count is None else count)]

    def _helpful(self, fit: Smoothed) -> int:
        evidence, searches = self._evidence, []
        if len(self._axes) < 2:
            return 0
        # Dealt out by outcome and by risk, so that the folds do not follow the table's order.
        order = np.lexsort([fit.smoother.logits(fit.z).round(9), evidence.defaults > 0])
        fold, held_out = np.argsort(order) % _FOLDS, np.empty(len(order))
        for left in range(_FOLDS):
            seen = Evidence(*(values * (fold != left) for values in evidence))
            logits = fit.smoother.logits(fit.smoother.mode(fit.z, fit.variances, seen))
            held_out[fold == left] = logits[fold == left]
            searches.append(self.greedily(logits, seen))
        without = log_likelihoods(held_out, evidence)
        best, most = 0, 0.0
        for count, found in enumerate(islice(zip(*searches), _MOST), start=1):
            held_out = np.choose(fold, [logits for _, logits in found])
            gains = log_likelihoods(held_out, evidence) - without
            error = np.sqrt(np.sum(gains**2 / np.maximum(evidence.obligors, 1e-300)))
            if gains.sum() > max(most + 0.5, _LEAST_Z * error):
                best, most = count, gains.sum()
            if count >= best + _PATIENCE:
                break
        return best


def _gains(score: np.ndarray, information: np.ndarray, variance: float) -> np.ndarray:
    """In log marginal likelihood, from each direction that gets this prior variance."""
    return 0.5 * (score**2 / (information + 1 / variance) - np.log1p(variance * information))


def cell_shares(axis: Axis, location: Location, evidence: Evidence) -> np.ndarray:
    design = assemble([Term([axis])], [[location]], len(evidence.obligors))
    return (design.matrix.T @ evidence.obligors)[:-1] / evidence.obligors.sum()
