"""The ordered logit: its cuts, its likelihood, and the mode of its posterior.

A row with the score s lies in a grade worse than k with the chance ``σ(s − cut[k])``. So its own
grade, between the cuts a and b, has the chance

    σ(s − a) − σ(s − b) = σ(s − a) × σ(b − s) × (1 − exp(a − b))

That is two flags of a plain logit, "above a" and "not above b", times a factor that is free of s.
Each row is thus taken twice, and the logit's own kernel and empirical Bayes serve as they are.

One cut, the pivot's, is 0. The others follow from the widths of the grades between them:

    log width[k] = log(8 / grades) + common + 0.7 × own[k],    common, own ~ Normal(0, 1)

So a grade that no row has is still given a width, which is like the others' unless the rows say no.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import linalg
from scipy.special import expit, log_expit

from pd_models.data.sample import BinomialCounts
from pd_models.kernels.logit_terms import ByCell
from pd_models.kernels.penalised_logit import PenalisedLogit, log_likelihoods
from pd_models.kernels.skyline import Skyline
from pd_models.kernels.sparse_logit import SparseDesign
from pd_models.kernels.whitening import Whitening

_SPAN = 8.0  # of a typical scale, in log odds
_OWN_SD = 0.7
_FAR = 300.0  # in log odds; the product of two such odds does not overflow
_MOST_STEPS = 100
_STEP_LENGTHS = 0.5 ** np.arange(30)


class Cuts(NamedTuple):
    """The cuts between grades, from a standard normal vector u that is as long as they are."""

    grades: int
    pivot: int  # the grade whose upper cut is 0

    @property
    def _log_widths(self) -> np.ndarray:
        """As [inner grade, u]."""
        inner = self.grades - 2
        return np.c_[np.ones(inner), _OWN_SD * np.eye(inner)]

    @property
    def _sums(self) -> np.ndarray:
        """As [cut, inner grade]: what a typical width adds to each cut."""
        below = np.tri(self.grades - 1, self.grades - 2, -1)
        return (below - below[self.pivot]) * _SPAN / self.grades

    def at(self, u: np.ndarray) -> np.ndarray:
        return self._sums @ np.exp(self._log_widths @ u)

    def jacobian(self, u: np.ndarray) -> np.ndarray:
        return self._sums * np.exp(self._log_widths @ u) @ self._log_widths

    def describe(self) -> str:
        typical = np.log(_SPAN / self.grades)
        return f"log widths are Normal(mu=common, sigma={_OWN_SD}), common Normal({typical:.2f}, 1)"

    def graph(self, u: Tensor) -> Tensor:
        # The row of zeros leaves a scale of two grades, which has no width, no empty vector.
        log_widths = Skyline(np.pad(self._log_widths, [(0, 1), (0, 0)])) @ u
        return Skyline(np.pad(self._sums, [(0, 0), (0, 1)])) @ pt.exp(log_widths)


def chances_of_worse(scores: np.ndarray, cuts: np.ndarray) -> Iterator[np.ndarray]:
    """For each cut in turn, as [row, draw], from ``scores[row, draw]`` and ``cuts[draw, cut]``."""
    odds_against = np.exp(-scores.clip(-_FAR, _FAR))  # one exponential serves all cuts
    for cut in np.exp(cuts.clip(-_FAR, _FAR)).T:
        yield 1 / (1 + odds_against * cut)


def _limits(grades: np.ndarray, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cuts below and above each row's grade, as [row, ...], from ``cuts[..., cut]``."""
    ends = np.full((*cuts.shape[:-1], 1), np.inf)
    limits = np.concatenate([-ends, cuts, ends], axis=-1).T
    return limits[grades], limits[grades + 1]


def log_chances(grades: np.ndarray, scores: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Of each row's own grade, as [row, draw]."""
    lower, upper = _limits(grades, cuts)
    return log_expit(scores - lower) + log_expit(upper - scores) + np.log(-np.expm1(lower - upper))


def residuals(grades: np.ndarray, scores: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """The slope of each row's log likelihood in its score: P(a better grade) − P(a worse one)."""
    lower, upper = _limits(grades, cuts)
    return expit(lower - scores) - expit(scores - upper)


def graph_of_log_chances(grades: Tensor, scores: Tensor, cuts: Tensor) -> Tensor:
    """Of each row's own grade, as a plain graph."""
    is_best = pt.eq(grades, 0)
    is_worst = pt.eq(grades, cuts.shape[0])
    lower = cuts[pt.maximum(grades - 1, 0)]
    upper = cuts[pt.minimum(grades, cuts.shape[0] - 1)]
    width = pt.where(is_best | is_worst, np.inf, upper - lower)
    above = pt.where(is_best, 0, -pt.softplus(lower - scores))
    below = pt.where(is_worst, 0, -pt.softplus(scores - upper))
    return above + below + pt.log1mexp(-width)


@dataclass(frozen=True)
class Flags:
    """Rated rows as the flags of a logit: each is above one cut, and not above the next."""

    of_rows: SparseDesign
    grades: np.ndarray  # by row, its position among the grades
    weights: np.ndarray  # by row
    in_grade: np.ndarray  # the rows' weight in each grade
    design: SparseDesign  # of the flags
    cut: np.ndarray  # by flag
    outcomes: BinomialCounts  # by flag

    @classmethod
    def of(
        cls, design: SparseDesign, grades: np.ndarray, weights: np.ndarray, count: int
    ) -> "Flags":
        """For a scale of ``count`` grades."""
        above = np.flatnonzero(grades > 0)
        below = np.flatnonzero(grades < count - 1)
        rows = np.r_[above, below]
        return cls(
            of_rows=design,
            grades=grades,
            weights=weights,
            in_grade=np.bincount(grades, weights, count),
            design=SparseDesign(design.cells[rows], design.weights[rows], design.size),
            cut=np.r_[grades[above] - 1, grades[below]],
            outcomes=BinomialCounts.of(np.arange(len(rows)) < len(above), weights[rows]),
        )

    @cached_property
    def with_cuts(self) -> SparseDesign:
        """The design whose last effects are the cuts."""
        by_cut = SparseDesign.dummies(self.cut, len(self.in_grade) - 1)
        return self.design.beside(by_cut.times(-np.ones(len(self.cut))))

    def log_likelihood(self, effects: Tensor, cuts: Tensor) -> Tensor:
        """The sum over the rows, in one pass with its gradient."""
        logit = ByCell(self.with_cuts, pt.concatenate([effects, cuts]))
        # The best grade has no width, so a 1 stands in for it, with no weight.
        is_best = pytensor.shared(np.eye(len(self.in_grade) - 1)[0])
        differences = np.eye(len(self.in_grade) - 1) - np.eye(len(self.in_grade) - 1, k=-1)
        differences[0] = 0
        widths = Skyline(differences) @ cuts + is_best
        weights = pytensor.shared(np.r_[0, self.in_grade[1:-1]])
        return logit.log_likelihood([], self.outcomes) + (weights * pt.log1mexp(-widths)).sum()

    def whitening(self, bases: Sequence[np.ndarray], cuts: Cuts, start: np.ndarray) -> Whitening:
        """The posterior's mode and curvature, by Gauss-Newton steps from ``start``.

        Its standard normals are z, for ``score = design @ bases @ z``, and then the cuts'.
        """
        logit = PenalisedLogit.of(self.design, bases, 0.0)
        inner = self.in_grade[1:-1]
        of_cuts = slice(logit.directions, None)

        def logits_at(x: np.ndarray) -> np.ndarray:
            return logit.logits(x[: logit.directions]) - cuts.at(x[of_cuts])[self.cut]

        def log_posterior(x: np.ndarray) -> float:
            with np.errstate(all="ignore"):  # a step may overshoot
                of_widths = inner @ np.log(-np.expm1(-np.diff(cuts.at(x[of_cuts]))))
                return log_likelihoods(logits_at(x), self.outcomes).sum() + of_widths - x @ x / 2

        x = start
        for _ in range(_MOST_STEPS):
            jacobian = cuts.jacobian(x[of_cuts])
            linear = PenalisedLogit.of(self.with_cuts, [*bases, jacobian], 0.0)
            gradient = linear.score(logits_at(x), self.outcomes) - x
            precision = linear.information(logits_at(x), self.outcomes) + np.eye(len(x))
            # In a width, log(1 − exp(−width)) has the slope r and the curvature −r (1 + r).
            r = 1 / np.expm1(np.diff(cuts.at(x[of_cuts])))
            by_width = np.diff(jacobian, axis=0)
            gradient[of_cuts] += (inner * r) @ by_width
            precision[of_cuts, of_cuts] += by_width.T * (inner * r * (1 + r)) @ by_width
            root = linalg.cholesky(precision, lower=True)
            step = linalg.cho_solve((root, True), gradient)
            if gradient @ step < 1e-4:
                break
            height = log_posterior(x)
            tried = (x + length * step for length in _STEP_LENGTHS)
            x = next((new for new in tried if log_posterior(new) > height), x)
        return Whitening(x, root)
