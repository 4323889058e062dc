"""Simulated years, and who defaults in each."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

_BANDS = 48
Case = tuple[np.ndarray, np.ndarray]  # PDs and correlations, as [row, draw] or [row, 1]


class Economy:
    """Each scenario's factor, and the posterior draw that it uses."""

    def __init__(self, factor: np.ndarray, draw: np.ndarray) -> None:
        self.factor, self.draw = factor, draw
        # Bands of similar years, equally wide in the factor.
        self._order = np.argsort(factor)
        edges = np.linspace(factor.min(), factor.max(), _BANDS, endpoint=False)
        self._starts = np.unique(np.searchsorted(factor[self._order], edges))
        self._sizes = np.diff(self._starts, append=len(factor))
        self._worst = factor[self._order][self._starts]

    def defaults(
        self, pds: np.ndarray, rhos: np.ndarray, obligors: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Counts, as [row, scenario]."""
        chosen = self.draw if pds.shape[1] > 1 else slice(None)
        level, loading = _probit_terms(pds, rhos)
        z = level[:, chosen] - loading[:, chosen] * self.factor
        return rng.binomial(obligors[:, None], ndtr(z))

    def single_defaults(
        self, cases: Sequence[Case], rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each case, the rows and scenarios of lone obligors' defaults, by the same luck.

        An obligor defaults if its uniform number lies below its conditional PD. Few do, so only the
        numbers below a ceiling on that PD are drawn, and the PD is worked out for them alone.
        """
        ceiling = self._ceilings(*cases[0])
        cell, position = _successes(ceiling.ravel(), np.tile(self._sizes, len(ceiling)), rng)
        rows, band = np.divmod(cell, len(self._sizes))
        scenarios = self._order[self._starts[band] + position]
        luck = ceiling.ravel()[cell] * rng.random(len(cell))
        for pds, rhos in cases:
            if pds.shape[1] > 1:
                at = rows * pds.shape[1] + self.draw[scenarios]
                level, loading = _probit_terms(pds.take(at), rhos.take(at))
            else:
                level, loading = (term[rows, 0] for term in _probit_terms(pds, rhos))
            struck = luck < ndtr(level - loading * self.factor[scenarios])
            yield rows[struck], scenarios[struck]

    def _ceilings(self, pds: np.ndarray, rhos: np.ndarray) -> np.ndarray:
        """As [row, band], for any PD and correlation within the row's ranges."""
        extremes = np.array([rhos.min(axis=1), rhos.max(axis=1)])
        level, loading = _probit_terms(pds.max(axis=1), extremes)
        return ndtr(level.max(axis=0)[:, None] - (loading[..., None] * self._worst).min(axis=0))


def _probit_terms(pds: np.ndarray, rhos: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The conditional PD is ``Φ(level − loading × factor)``."""
    return ndtri(pds) / np.sqrt(1 - rhos), np.sqrt(rhos / (1 - rhos))


def _successes(
    chances: np.ndarray, trials: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Which run, and which of its trials, for every success. Their gaps are geometric."""
    live = np.flatnonzero(chances > 0)
    last, runs, positions = np.full(len(live), -1.0), [live[:0]], [np.zeros(0)]
    while len(live):
        expected = chances[live] * (trials[live] - 1 - last)
        counts = (expected + 2 * np.sqrt(expected)).astype(int) + 1
        with np.errstate(divide="ignore", over="ignore"):
            spacing = np.repeat(-1 / np.log1p(-chances[live]), counts)
        gaps = np.minimum(rng.standard_exponential(len(spacing)) * spacing, trials.max())
        reached, ends = np.cumsum(np.floor(gaps) + 1), np.cumsum(counts) - 1
        reached += np.repeat(last - np.r_[0, reached[ends[:-1]]], counts)
        run = np.repeat(live, counts)
        inside = reached < trials[run]
        runs.append(run[inside])
        positions.append(reached[inside])
        live, last = live[inside[ends]], reached[ends][inside[ends]]
    return np.concatenate(runs), np.concatenate(positions).astype(np.int64)
