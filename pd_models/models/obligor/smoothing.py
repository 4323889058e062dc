"""Each term's prior, learnt from the rows by the Laplace marginal likelihood.

A term's effects are a sum of components, each a matrix times independent normals of one variance.
The variances follow Wood and Fasiolo, "A generalized Fellner-Schall method for smoothing parameter
optimization", and each is pulled towards the others of its kind. That gives a slab, which shrinks
with the chance that the feature is useless.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.special import expit, log_expit

from pd_models.features.axes import Axis, Knots
from pd_models.features.evidence import Evidence
from pd_models.likelihoods.sparse_logit import SparseDesign
from pd_models.likelihoods.spell_logit import FactoredDesign

INTERCEPT_MEAN, INTERCEPT_SD = -3.0, 3.0
_FIRST_GUESS = {
    "line": 0.2,
    "curve": 0.2,
    "code": 0.5,
    "category": 0.3,
    "pair": 0.2,
    "sector": 0.7,
    "period": 0.3,
}
_DOUBTED = {"line", "category"}  # the kinds that mark a feature, which may be useless
_TRUST = 2.0  # useful features, and useless ones, that are imagined beside the real ones
_PULL = 1.0  # towards the kind's common variance, in degrees of freedom
_ROUNDS = 12
_NEGLIGIBLE = 0.05  # a direction's prior variance, in units of what the data could resolve
_EMPTY_SHARE = 0.01  # of the rows, imagined in each cell, so that empty ones keep their doubt

AnyDesign = SparseDesign | FactoredDesign
Components = dict[str, np.ndarray]  # by kind, as [cell, direction]


def _walk(ranks: np.ndarray) -> np.ndarray:
    """A random walk over the ranks, whose variance around its mean is about 1."""
    return np.tri(len(ranks), len(ranks) - 1, -1) * np.sqrt(6 * np.diff(ranks) + 0.05)


def _padded(matrix: np.ndarray, cells: int) -> np.ndarray:
    return np.pad(matrix, [(0, cells - len(matrix)), (0, 0)])


def components_of(axis: Axis, shares: np.ndarray) -> Components:
    """Each averages zero over the rows, whose share in each cell is given."""
    ranks, cells = axis.ranks, len(shares)
    found = {"code" if len(ranks) else "category": np.eye(cells)[:, len(ranks) :]}
    if len(ranks) > 1:
        weights = (shares[: len(ranks)] + 1e-9) / (shares[: len(ranks)] + 1e-9).sum()
        line, walk = ranks - weights @ ranks, _walk(ranks)
        slopes = (weights * line) @ walk / (weights @ line**2)
        found["line"] = _padded(np.sqrt(12) * line[:, None], cells)
        if len(ranks) > 2:
            found["curve"] = _padded(1.5 * (walk - weights @ walk - np.outer(line, slopes)), cells)
    return {kind: matrix - shares @ matrix for kind, matrix in found.items()}


def plain_components(
    axis: Axis, shares: np.ndarray, values: pd.Series, evidence: Evidence
) -> Components:
    """A line for each sd of the feature, and dummies. Their variance is wide, and is not learnt."""
    count = len(axis.ranks) if isinstance(axis, Knots) else 0
    matrix = np.eye(len(shares))[:, count:]
    matrix = matrix * np.where(shares[count:] > 0, 1, 0.3)  # no row speaks for an empty cell
    if count > 1:
        cell, onward = axis.locate(values)
        usual = cell < count
        sd = np.sqrt(np.cov((cell + onward)[usual], aweights=evidence.obligors[usual], ddof=0))
        matrix = np.hstack([_padded(np.c_[[0, 1 / np.maximum(sd, 1e-9)]], len(shares)), matrix])
    return {"plain": matrix - shares @ matrix}


def side_of_a_pair(axis: Axis, shares: np.ndarray) -> np.ndarray:
    """A pair's one component is the Kronecker product of its two sides."""
    matrix = np.hstack(list(components_of(axis, shares).values()))
    _, sizes, directions = np.linalg.svd(np.sqrt(shares)[:, None] * matrix, full_matrices=False)
    return matrix @ directions[sizes > 0.02].T


@dataclass
class Smoother:
    """A logit on ``design``, with effects ``basis @ z`` and ``z ~ Normal(0, variances)``."""

    design: AnyDesign
    basis: sparse.csr_array
    offset: Any  # one number, or one for each row

    @classmethod
    def of(
        cls, design: AnyDesign, blocks: Sequence[np.ndarray], offset: np.ndarray | float
    ) -> "Smoother":
        return cls(design, sparse.csr_array(linalg.block_diag(*blocks, np.zeros((1, 0)))), offset)

    def logits(self, z: np.ndarray) -> np.ndarray:
        return self.offset + self.design.matrix @ (self.basis @ z)

    def information(self, logits: np.ndarray, evidence: Evidence) -> np.ndarray:
        gram = self.design.gram(evidence.obligors * expit(logits) * expit(-logits))
        return self.basis.T @ (self.basis.T @ gram).T

    def score(self, logits: np.ndarray, evidence: Evidence) -> np.ndarray:
        residuals = evidence.defaults - evidence.obligors * expit(logits)
        return self.basis.T @ (self.design.matrix.T @ residuals)

    def root(self, z: np.ndarray, variances: np.ndarray, evidence: Evidence) -> np.ndarray:
        """The lower Cholesky factor of the posterior's precision."""
        precision = self.information(self.logits(z), evidence) + np.diag(1 / variances)
        return linalg.cholesky(precision, lower=True, overwrite_a=True, check_finite=False)

    def climb(
        self, z: np.ndarray, variances: np.ndarray, evidence: Evidence, root: np.ndarray, steps: int
    ) -> np.ndarray:
        """Newton steps towards the mode under one curvature, halved until they gain."""
        logits = self.logits(z)
        height = log_likelihoods(logits, evidence).sum() - 0.5 * z @ (z / variances)
        for _ in range(steps):
            slope = self.score(logits, evidence) - z / variances
            step = linalg.cho_solve((root, True), slope, check_finite=False)
            if slope @ step < 1e-3:
                break
            change = self.logits(step) - self.offset
            for length in 0.5 ** np.arange(30):
                trial = z + length * step
                reached = log_likelihoods(logits + length * change, evidence).sum()
                if (reached := reached - 0.5 * trial @ (trial / variances)) > height:
                    z, logits, height = trial, logits + length * change, reached
                    break
        return z

    def mode(
        self, z: np.ndarray, variances: np.ndarray, evidence: Evidence, rounds: int = 2
    ) -> np.ndarray:
        for _ in range(rounds):
            before, z = z, self.climb(z, variances, evidence, self.root(z, variances, evidence), 3)
            if np.abs(z - before).max() < 0.1:
                break
        return z


def log_likelihoods(logits: np.ndarray, evidence: Evidence) -> np.ndarray:
    return evidence.obligors * log_expit(-logits) + evidence.defaults * logits


@dataclass
class Smoothed:
    """Terms' components, with the mode and the variances that they have been given so far."""

    smoother: Smoother
    components: list[Components]
    z: np.ndarray
    variances: np.ndarray
    slabs: np.ndarray  # each component's variance, were its feature sure to matter

    @classmethod
    def learn(
        cls,
        design: AnyDesign,
        components: list[Components],
        evidence: Evidence,
        offset: float,
        before: "Smoothed | None" = None,
    ) -> "Smoothed":
        """The first term is the intercept. ``before`` is a fit of the leading terms."""
        kinds = np.array([kind for term in components for kind in term])
        widths = [matrix.shape[1] for term in components for matrix in term.values()]
        owner = np.repeat(np.arange(len(kinds)), widths)
        blocks = [np.hstack(list(term.values())) for term in components]
        smoother = Smoother.of(design, blocks, offset)
        guesses = np.array([_FIRST_GUESS.get(kind, INTERCEPT_SD) for kind in kinds]) ** 2
        z, slabs, variances = np.zeros(len(owner)), guesses.copy(), guesses[owner]
        sizes = [block.shape[1] for block in blocks]
        spans = np.split(np.arange(len(z)), np.cumsum(sizes)[:-1])
        doubted = np.array([bool(_DOUBTED & term.keys()) for term in components])
        z[0] = np.log(evidence.rate / (1 - evidence.rate)) - offset
        if before:
            z[: len(before.z)], variances[: len(before.z)] = before.z, before.variances
            slabs[: len(before.slabs)] = before.slabs
        for _ in range(_ROUNDS // 2 if before else _ROUNDS):
            root = smoother.root(z, variances, evidence)
            z = smoother.climb(z, variances, evidence, root, 3)
            inverse = linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
            verdicts = [
                _Verdict.of(inverse[:, own], z[own], variances[own], slabs[owner[own]])
                for own in spans
            ]
            squares, freedom = (
                np.bincount(owner, np.concatenate(parts), len(kinds))
                for parts in zip(*((verdict.mode**2, verdict.used) for verdict in verdicts))
            )
            slabs = _pooled(squares, freedom, kinds, guesses)
            variances = slabs[owner] * np.repeat(_shares(verdicts, doubted), sizes)
        return cls(smoother, components, z, variances, slabs)

    def bases(self, evidence: Evidence) -> tuple[list[np.ndarray], np.ndarray]:
        """Each term's effects as a matrix times standard normals, and the mode of those.

        Directions that could hardly move any logit are left out, so there are fewer to sample.
        """
        pds = expit(self.smoother.logits(self.z))
        information = evidence.obligors @ (pds * (1 - pds))
        gram = self.smoother.design.gram(evidence.obligors / evidence.obligors.sum())
        bases, modes, cell, column = [], [], 0, 0
        for term in self.components:
            matrix = np.hstack(list(term.values()))
            cells, own = slice(cell, cell + len(matrix)), slice(column, column + matrix.shape[1])
            cell, column, sds = cells.stop, own.stop, np.sqrt(self.variances[own])
            matrix = matrix * sds
            rows = gram[cells, cells] + ("pair" not in term) * _EMPTY_SHARE * np.eye(len(matrix))
            sizes, directions = np.linalg.eigh(matrix.T @ rows @ matrix)
            mode = directions.T @ (self.z[own] / sds)
            kept = (sizes * information > _NEGLIGIBLE) | (np.abs(mode) > 0.5) | ("sector" in term)
            kept[-1:] = True
            bases.append(matrix @ directions[:, kept])
            modes.append(mode[kept])
        return bases, np.concatenate(modes)


class _Verdict(NamedTuple):
    """What the rows say of one term under its slab, with the other terms integrated out."""

    mode: np.ndarray
    used: np.ndarray  # degrees of freedom, by direction
    sizes: np.ndarray  # the information's eigenvalues, in units of the slab
    evidence: float  # the log Bayes factor against no effect

    @classmethod
    def of(
        cls, root: np.ndarray, mode: np.ndarray, variances: np.ndarray, slab: np.ndarray
    ) -> "_Verdict":
        """From its posterior under other ``variances``, whose covariance is ``root.T @ root``."""
        precision, sds = np.linalg.inv(root.T @ root), np.sqrt(slab)
        sizes, axes = np.linalg.eigh((precision - np.diag(1 / variances)) * np.outer(sds, sds))
        sizes, score = sizes.clip(0), axes.T @ (sds * (precision @ mode))
        evidence = 0.5 * np.sum(score**2 / (1 + sizes) - np.log1p(sizes))
        return cls(
            sds * (axes @ (score / (1 + sizes))), axes**2 @ (sizes / (1 + sizes)), sizes, evidence
        )

    def share(self, chance: float) -> float:
        """Of the slab, under which the term uses only ``chance`` of its degrees of freedom."""
        shares = np.geomspace(1e-4, 1, 40)
        sizes = shares[:, None] * np.r_[self.sizes, 1e-9]
        used = np.sum(sizes / (1 + sizes), axis=1)
        return float(np.interp(chance * used[-1], used, shares))


def _shares(verdicts: Sequence[_Verdict], doubted: np.ndarray) -> list[float]:
    """Each term's variance shrinks with the chance that it is useless, as the others suggest."""
    evidence, odds = np.array([verdict.evidence for verdict in verdicts]), 0.0
    for _ in range(20):
        useful = expit(evidence[doubted] + odds).sum()
        odds = np.log((useful + _TRUST) / (doubted.sum() - useful + _TRUST))
    return [*map(_Verdict.share, verdicts, np.where(doubted, expit(evidence + odds), 1))]


def _pooled(
    squares: np.ndarray, freedom: np.ndarray, kinds: np.ndarray, guesses: np.ndarray
) -> np.ndarray:
    """Each component's variance, from its sum of squares on so many degrees of freedom."""
    variances = guesses.copy()
    for kind in _FIRST_GUESS.keys() & set(kinds):
        own = kinds == kind
        common = guess = guesses[own][0]
        for _ in range(20):
            variances[own] = (squares[own] + _PULL * common) / (freedom[own] + _PULL)
            common = np.exp(np.log([*variances[own], guess]).mean())
    return variances
