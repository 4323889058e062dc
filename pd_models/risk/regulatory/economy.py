"""Simulated years of the one-factor model, and the obligors that default in each.

In a scenario whose factor is x, obligors default independently, each with the conditional PD

    Φ(threshold − loading × x),    threshold = Φ⁻¹(PD) / √(1 − rho),    loading = √(rho / (1 − rho))

A row of many obligors has a binomial count of defaults. A single obligor defaults if its uniform
random number lies below that PD. Few do, so those defaults are found by thinning:

1. The scenarios are sorted into bands of the factor. In each band, the obligor's conditional PD
   has a ceiling that holds for all its posterior draws.
2. Only the uniforms that lie below the ceiling are drawn. The gaps between them are geometric.
3. The exact conditional PD is computed for those candidates alone.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pd_models.kernels.vasicek import probit_terms
from pd_models.risk.long_run import VasicekParameters

_BANDS = 48


class Cells(NamedTuple):
    """Pairs of a row and a scenario, as two arrays of positions that broadcast together."""

    rows: np.ndarray
    scenarios: np.ndarray


class Economy:
    """Each scenario's systematic factor, and the posterior draw that the scenario uses."""

    def __init__(self, factor: np.ndarray, draw: np.ndarray) -> None:
        self.factor = factor
        self.draw = draw
        # The bands are equally wide in the factor. Each is a run of the sorted scenarios, and has
        # its lowest factor, which is its worst, at its start.
        self._order = np.argsort(factor)
        edges = np.linspace(factor.min(), factor.max(), _BANDS, endpoint=False)
        self._starts = np.unique(np.searchsorted(factor[self._order], edges))
        self._sizes = np.diff(self._starts, append=len(factor))
        self._worst = factor[self._order][self._starts]

    @classmethod
    def simulate(cls, scenarios: int, draws: int, rng: np.random.Generator) -> "Economy":
        """Independent standard normal factors. The draws are used as evenly as they can be."""
        draw = rng.permutation(np.arange(max(scenarios, draws)) % draws)[:scenarios]
        return cls(rng.standard_normal(scenarios), draw)

    def default_counts(
        self, parameters: VasicekParameters, obligors: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The number of defaults among each row's obligors, as [row, scenario]."""
        chosen = slice(None) if parameters.are_fixed else self.draw
        threshold, loading = probit_terms(parameters.pds, parameters.rhos)
        probits = threshold[:, chosen] - loading[:, chosen] * self.factor
        return rng.binomial(obligors[:, None], ndtr(probits))

    def single_defaults(
        self, cases: Sequence[VasicekParameters], rng: np.random.Generator
    ) -> Iterator[Cells]:
        """For each case of the parameters, where rows of one obligor each default.

        All cases use the same uniforms. The ceilings are those of the first case, so the
        parameters of the others must lie within its ranges, as its means do.
        """
        ceiling = self._ceilings(cases[0].pds, cases[0].rhos)
        cell, position = _successes(ceiling.ravel(), np.tile(self._sizes, len(ceiling)), rng)
        rows, band = np.divmod(cell, len(self._sizes))
        scenarios = self._order[self._starts[band] + position]
        uniforms = ceiling.ravel()[cell] * rng.random(len(cell))
        for case in cases:
            if case.are_fixed:
                threshold, loading = (term[rows, 0] for term in probit_terms(case.pds, case.rhos))
            else:
                flat = rows * case.pds.shape[1] + self.draw[scenarios]
                threshold, loading = probit_terms(case.pds.take(flat), case.rhos.take(flat))
            defaulted = uniforms < ndtr(threshold - loading * self.factor[scenarios])
            yield Cells(rows[defaulted], scenarios[defaulted])

    def _ceilings(self, pds: np.ndarray, rhos: np.ndarray) -> np.ndarray:
        """An upper bound on the conditional PD, as [row, band].

        It holds for any PD and correlation within the ranges of the row's draws.
        """
        extreme_rhos = np.array([rhos.min(axis=1), rhos.max(axis=1)])
        threshold, loading = probit_terms(pds.max(axis=1), extreme_rhos)
        lowest_shift = (loading[..., None] * self._worst).min(axis=0)
        return ndtr(threshold.max(axis=0)[:, None] - lowest_shift)


def _successes(
    chances: np.ndarray, trials: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate runs of Bernoulli trials, and give each success's run and its position in that run.

    With a chance p, the number of failures before the next success is geometric. It is drawn as
    ``floor(E / −log(1 − p))``, where E is standard exponential. Each pass draws enough such gaps
    to reach the end of most runs, and the runs that are unfinished go into the next pass.
    """
    unfinished = np.flatnonzero(chances > 0)
    latest = np.full(len(unfinished), -1.0)  # the position of each one's latest success
    runs = [unfinished[:0]]
    positions = [np.zeros(0)]
    while len(unfinished):
        expected = chances[unfinished] * (trials[unfinished] - 1 - latest)
        counts = (expected + 2 * np.sqrt(expected)).astype(int) + 1
        with np.errstate(divide="ignore", over="ignore"):
            spacing = np.repeat(-1 / np.log1p(-chances[unfinished]), counts)
        gaps = np.minimum(rng.standard_exponential(len(spacing)) * spacing, trials.max())

        # One cumulative sum serves all runs, once each is moved back to its own latest success.
        reached = np.cumsum(np.floor(gaps) + 1)
        ends = np.cumsum(counts) - 1
        reached += np.repeat(latest - np.r_[0, reached[ends[:-1]]], counts)

        run = np.repeat(unfinished, counts)
        inside = reached < trials[run]
        runs.append(run[inside])
        positions.append(reached[inside])
        unfinished = unfinished[inside[ends]]
        latest = reached[ends][inside[ends]]
    return np.concatenate(runs), np.concatenate(positions).astype(np.int64)
