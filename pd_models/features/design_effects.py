"""What a table's rows are worth, when several are of one borrower.

Borrowers are independent, and their rows need not be: quarterly rows with a 12-month outcome count
each default up to four times. A term's design effect d says how many times the variance of its
score exceeds what independent rows would give:

    d = Σ over borrowers |Σ over its rows of weight × s|² / Σ over rows of weight × |s|²
    s = (default − PD) × (x − m)

Here x is the row's part of the design, in the units of the term's prior, and m is its mean under
the weights PD × (1 − PD). The overall design effect is the intercept's, whose s is default − PD.

The likelihood is raised to the power 1 / overall. That would undervalue a feature that changes from
row to row, so each term's effects enter it as ``centre + √(overall / d) × (effect − centre)``,
which gives the term 1 / d of its information. These are the magnitude and curvature adjustments of
Ribatet, Cooley and Davison, "Bayesian inference from composite likelihoods, with an application to
spatial extremes".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pytensor
from pytensor.tensor import TensorVariable as Tensor
from scipy import sparse
from scipy.special import expit

from pd_models.data.records import Record
from pd_models.data.sample import Sample, design_effect
from pd_models.kernels.penalised_logit import PenalisedLogit
from pd_models.kernels.preconditioning import rough_logit

_POOLING = 3.0  # a term's design effect is pulled to the overall one, as by so many defaulters


class TermColumns(NamedTuple):
    """A term's columns in a design, and a root of the prior covariance of their effects."""

    columns: slice
    basis: np.ndarray


class Adjustment(NamedTuple):
    """What the likelihood adds to the intercept and to the other effects."""

    intercept: Tensor
    effects: Tensor


@dataclass(frozen=True)
class DesignEffects(Record):
    borrowers: int
    overall: float
    by_term: dict[str, float]
    stretch: np.ndarray  # by column of the design, √(overall / d) − 1
    centre: np.ndarray  # the effects near the likelihood's peak
    means: np.ndarray  # m

    @classmethod
    def learn(
        cls,
        sample: Sample,
        design: np.ndarray | sparse.csr_array,
        terms: Mapping[str, TermColumns],
        centre: np.ndarray,
        logits: np.ndarray,
    ) -> "DesignEffects":
        """From a first fit, which has the effects ``centre`` and gives the rows these logits."""
        assert sample.borrowers is not None
        weights = sample.outcomes.obligors
        pds = expit(logits)
        residuals = sample.defaults - pds
        overall = design_effect(residuals, weights, sample.borrowers)
        information = weights * pds * (1 - pds)
        means = design.T @ information / information.sum()

        rows = np.arange(len(weights))
        by_borrower = sparse.csr_array((weights * residuals, (sample.borrowers, rows)))
        by_row = sparse.csr_array((np.sqrt(weights) * residuals, (rows, rows)))
        defaulters = len(np.unique(sample.borrowers[sample.outcomes.defaults > 0]))
        trust = defaulters / (defaulters + _POOLING)
        by_column = sparse.csc_array(design)
        by_term = {}
        stretch = np.zeros(len(centre))
        for name, (own, basis) in terms.items():
            x = by_column[:, own]
            dependent = _sum_of_squared_scores(by_borrower, x, means[own], basis)
            independent = _sum_of_squared_scores(by_row, x, means[own], basis)
            ratio = max(1.0, dependent / independent) if independent > 1e-12 else overall
            by_term[name] = ratio**trust * overall ** (1 - trust)
            stretch[own] = np.sqrt(overall / by_term[name]) - 1
        return cls(int(sample.borrowers.max()) + 1, overall, by_term, stretch, centre, means)

    @classmethod
    def of_line(cls, sample: Sample, x: np.ndarray, names: Sequence[str]) -> "DesignEffects":
        """For a logit on these standardised features."""
        intercept, slopes = rough_logit(x, *sample.outcomes)
        terms = {
            name: TermColumns(slice(i, i + 1), np.ones((1, 1))) for i, name in enumerate(names)
        }
        return cls.learn(sample, x, terms, slopes, intercept + x @ slopes)

    @classmethod
    def overall_alone(cls, sample: Sample, overall: float) -> "DesignEffects | None":
        """With no adjustment by term. None where no borrower repeats."""
        if sample.borrowers is None or not sample.repeats_borrowers:
            return None
        nothing = np.zeros(0)
        return cls(int(sample.borrowers.max()) + 1, overall, {}, nothing, nothing, nothing)

    def adjustment(self, effects: Tensor) -> Adjustment:
        """The intercept makes up for the other effects, so that the level of the PDs stays."""
        added = pytensor.shared(self.stretch) * (effects - pytensor.shared(self.centre))
        return Adjustment(-(pytensor.shared(self.means) * added).sum(), added)

    def adjusted(self, logit: PenalisedLogit) -> PenalisedLogit:
        """The same adjustment of a logit whose first column is the intercept's."""
        adding = sparse.diags_array(self.stretch).tolil()
        adding[0] = -self.means * self.stretch
        return replace(
            logit,
            basis=sparse.csr_array(logit.basis + adding @ logit.basis),
            offset=logit.offset - logit.design.matrix @ (adding @ self.centre),
        )

    def describe(self) -> str:
        said = f"{self.borrowers:,}, whose rows have a design effect of {self.overall:.2f}"
        if values := self.by_term.values():
            said += f" ({min(values):.2f} to {max(values):.2f} by term)"
        return said


def _sum_of_squared_scores(
    gather: sparse.csr_array, x: sparse.csc_array, means: np.ndarray, basis: np.ndarray
) -> float:
    """``|gather @ (x − means) @ basis|²``, without making x dense."""
    scores = gather @ x
    totals = gather.sum(axis=1)
    cross = np.outer(scores.T @ totals, means)
    moments = (scores.T @ scores).toarray() - cross - cross.T
    moments += (totals @ totals) * np.outer(means, means)
    return float(np.sum(basis * (moments @ basis)))
