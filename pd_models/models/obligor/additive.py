"""An additive predictor: its terms and their priors, from learning to prediction."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import linalg

from pd_models.data import columns
from pd_models.data.errors import InputError, check_choice, check_count, warn
from pd_models.data.records import Record
from pd_models.features.axes import Steps, learn_axis
from pd_models.features.encoding import warn_of_constant, warn_of_empty
from pd_models.features.evidence import Evidence, FeatureOptions, by_number, feature_named
from pd_models.features.terms import Term, design_of, locate, spans
from pd_models.likelihoods.skyline import Skyline
from pd_models.likelihoods.sparse_logit import SparseDesign
from pd_models.models.obligor.monotone import DIRECTIONS, constrained
from pd_models.models.obligor.pairs import Pair, PairSearch, cell_shares
from pd_models.models.obligor.smoothing import INTERCEPT_MEAN, Smoothed, Smoother, components_of
from pd_models.models.views import Effects, Posterior, Predictor
from pd_models.priors.standardised import StandardNormals

INTERCEPT = Term([])
_MOST_SECTORS = 2000


@dataclass(frozen=True)
class Additive(Record):
    """Each term's effects are its basis times standard normals. The first term is the intercept."""

    terms: list[Term]
    bases: list[np.ndarray]
    mode: np.ndarray  # of those normals, before any constraint
    monotone: dict[str, str]

    @classmethod
    def learn(
        cls,
        features: Sequence[pd.Series],
        evidence: Evidence,
        offset: float,
        options: FeatureOptions,
        interactions: Any,
        monotone: Any,
        sector: pd.Series | None = None,
    ) -> "Additive":
        monotone = directions(monotone, features)
        count, pairs = _wanted_pairs(interactions, features)
        warn_of_constant(features)
        axes = [learn_axis(values, evidence, options) for values in features]
        if sector is not None:
            columns.required_keys(sector)
            axes.append(Steps.of_categories(sector, evidence, _MOST_SECTORS, fewest_rows=1))
        rows = pd.concat([*features, *([] if sector is None else [sector])], axis=1)
        terms = [INTERCEPT, *(Term([axis]) for axis in axes)]
        components = [{"intercept": np.ones((1, 1))}]
        components += [components_of(a, cell_shares(a, locate(a, rows), evidence)) for a in axes]
        if sector is not None:  # not centred: the intercept is the mean of sectors at large
            components[-1] = {"sector": np.eye(terms[-1].size)}
        offset += INTERCEPT_MEAN
        fit = Smoothed.learn(design_of(terms, rows), components, evidence, offset)

        if count != 0 or pairs:
            sides = [axis.coarse(values, evidence) for axis, values in zip(axes, features)]
            search = PairSearch(sides, [locate(side, rows) for side in sides], evidence)
            pairs = pairs or search.best(fit, count)
            if count and len(pairs) < count:
                warn(f"The features make only {len(pairs)} pairs, not {count}.")
            terms += map(search.term, pairs)
            components = components + [{"pair": search.component(pair)} for pair in pairs]
        if pairs:
            fit = Smoothed.learn(design_of(terms, rows), components, evidence, offset, fit)
        bases, start = fit.bases(evidence)
        smoother = Smoother.of(fit.smoother.design, bases, offset)
        return cls(terms, bases, smoother.mode(start, np.ones(len(start)), evidence), monotone)

    def define(
        self, model: pm.Model, design: SparseDesign, evidence: Evidence, offset: float
    ) -> Tensor:
        """Add the variables, for rows whose logits lie ``offset`` above the population's."""
        smoother = Smoother.of(design, self.bases, INTERCEPT_MEAN + offset)
        root = smoother.root(self.mode, np.ones(len(self.mode)), evidence)
        gram = design.gram(evidence.obligors / evidence.obligors.sum())
        return self.add_effects(model, self.mode, root, gram)[0].inc(pytensor.shared(offset))

    def add_effects(
        self, model: pm.Model, mode: np.ndarray, root: np.ndarray, gram: np.ndarray
    ) -> Tensor:
        """Those of all cells, with the intercept as the first. ``gram`` is the average row's."""
        term, cell, direction = map(model.name_for, ["term", "cell", "direction"])
        names = [f"{own.name}: {label}" for own in self.terms[1:] for label in own.labels]
        model.add_coords({term: [own.name for own in self.terms[1:]], cell: names})
        model.add_coord(direction, length=len(mode))

        z = StandardNormals("z", mode, root, dims=direction)
        effects = Skyline(linalg.block_diag(*self.bases, np.zeros((1, 0)))) @ z
        effects = constrained(effects, self.terms, self.bases, gram[0], self.monotone)
        intercept = pm.Deterministic("intercept", INTERCEPT_MEAN + effects[0])
        pm.Deterministic("effect", effects[1:-1], dims=cell)
        pm.Deterministic("importance", self._sds(effects[1:-1], gram), dims=term)
        return effects[0].set(intercept)

    def _sds(self, effects: Tensor, gram: np.ndarray) -> Tensor:
        """Of each term's effect, over the training rows."""
        where = spans(self.terms)[1:]
        blocks = [gram[cells, cells] - np.outer(gram[0, cells], gram[0, cells]) for cells in where]
        products = effects * (Skyline(linalg.block_diag(*blocks)) @ effects)
        sums = Skyline(linalg.block_diag(*(np.ones(len(block)) for block in blocks)))
        return pt.sqrt(pt.maximum(sums @ products, 0))

    @property
    def label_columns(self) -> list[str]:
        axes = [term.axes[0] for term in self.terms if len(term.axes) == 1]
        return [axis.column for axis in axes if not len(axis.ranks)]

    def describe(self) -> dict[str, str]:
        names = [", ".join(term.name for term in self.terms if len(term.axes) == n) for n in (1, 2)]
        kept = ", ".join(f"{name} {direction}" for name, direction in self.monotone.items())
        return {
            "features": names[0],
            "pairs": names[1] or "none",
            **({"monotone": kept} if kept else {}),
            "intercept": "Normal(mu=-3, sigma=3), at average effects",
            "effects": "normal, with each term's variances learnt from the rows and then held",
        }

    def cell_draws(
        self, posterior: Posterior, rows: pd.DataFrame, last: int | None = None
    ) -> np.ndarray:
        """As [cell, draw], for rows that hold the features of the terms before ``last``."""
        for term in self.terms[:last]:
            if len(term.axes) == 1:
                warn_of_empty(columns.column(rows, term.axes[0].column))
        parts = posterior["intercept"], posterior["effect"].T, np.zeros(len(posterior["effect"]))
        return np.ascontiguousarray(np.vstack(parts))

    def logits(self, posterior: Posterior, rows: pd.DataFrame) -> Predictor:
        effects, matrix = self.cell_draws(posterior, rows), design_of(self.terms, rows).matrix
        return lambda part: matrix[part] @ effects

    def effects(self, posterior: Posterior) -> Effects:
        terms = self.terms[1:]
        draws = [posterior["effect"][:, cells] for cells in spans(terms)]
        return Effects(posterior["intercept"], terms, draws, posterior["importance"].mean(axis=0))


def directions(given: Any, features: Sequence[pd.Series]) -> dict[str, str]:
    monotone = by_number("monotone", given, features)
    for name, direction in monotone.items():
        check_choice(f"monotone[{name!r}]", direction, DIRECTIONS)
    return monotone


def _wanted_pairs(given: Any, features: Sequence[pd.Series]) -> tuple[int | None, list[Pair]]:
    """How many pairs to search for, with None for as many as help; and those that are named."""
    if isinstance(given, str) and given == "auto":
        return None, []
    if isinstance(given, Integral):
        return check_count("interactions", given, 0), []
    usage = "interactions must be 'auto', a number, or a list of pairs such as [('age', 'income')]"
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{usage}, not {given!r}.")
    names, pairs = [values.name for values in features], {}
    for pair in given:
        if np.shape(pair) != (2,):
            raise InputError(f"{usage}, and {pair!r} is no pair.")
        i, j = (names.index(feature_named("interactions", name, features).name) for name in pair)
        if i == j or frozenset([i, j]) in pairs:
            raise InputError(f"interactions names a feature or a pair twice, in {pair!r}.")
        pairs[frozenset([i, j])] = i, j
    return 0, list(pairs.values())
