"""The components of a term's prior.

A term has an effect for each of its cells. Their prior is a sum of independent components,

    effects = Σ_k C_k u_k,    u_k ~ Normal(0, variance_k × I)

where the fixed matrix C_k has a row for each cell. With r the ranks of a number's knots, from 0 to
1, the kinds of component are:

    line      one column, √12 × (r − mean r), whose sd over the rows is about 1
    curve     1.5 × a random walk over r, less its own mean and its own line
    code      a dummy for each special code, and one for gaps
    category  a dummy for each category
    vintage   a stationary series over the years of origination, 0.8 ** years apart in correlation
    pair      the products of two features' components, as `features.pair_grids` makes them
    plain     a line for each sd of the feature, and dummies, for `linear=`

A feature's components are centred to average zero over the rows, so that without pairs or sectors
the intercept is the average logit. A pair is a product of centred sides, and is not centred itself.

An effect that changes with the horizon h has those components, which are the same at every h. It
also has their products with two random walks over h, which start from 0 at the longest horizon:

    early     steps of variance −Δ h ** −1.5, for what passes within a few periods
    late      steps of variance Δ log(h + 3), for what passes slowly
"""

import numpy as np
from scipy import linalg

from pd_models.data.sample import BinomialCounts
from pd_models.features.axes import Axis, Knots, Location, Vintages

Components = dict[str, np.ndarray]  # by kind, as [cell, direction]
INTERCEPT_COMPONENTS: Components = {"intercept": np.ones((1, 1))}
# How many leading directions may change with the horizon, which keeps the model small.
_FADING_DIRECTIONS = {"line": 10, "curve": 4, "early": 6, "late": 4}
_VINTAGE_PERSISTENCE = 0.8  # the correlation of neighbouring years


def _random_walk(ranks: np.ndarray) -> np.ndarray:
    """Its steps have variance ``6 Δr + 0.05``, so its variance around its mean is about 1."""
    return np.tri(len(ranks), len(ranks) - 1, -1) * np.sqrt(6 * np.diff(ranks) + 0.05)


def _over_all_cells(matrix: np.ndarray, cells: int) -> np.ndarray:
    """With rows of zeros for the cells that follow the ordered ones."""
    return np.pad(matrix, [(0, cells - len(matrix)), (0, 0)])


def _series(years: np.ndarray) -> np.ndarray:
    """It has no line, which would take the economy's trend for the vintages' and carry it on."""
    correlation = _VINTAGE_PERSISTENCE ** np.abs(np.subtract.outer(years, years))
    return linalg.block_diag(linalg.cholesky(correlation, lower=True), 1.0)  # and a cell for gaps


def components_of(axis: Axis, shares: np.ndarray) -> Components:
    """For a feature with these shares of the rows in its cells."""
    if isinstance(axis, Vintages):
        series = _series(axis.knots)
        return {"vintage": series - shares @ series}
    ranks = axis.ranks
    ordered = len(ranks)
    cells = len(shares)
    found = {"code" if ordered else "category": np.eye(cells)[:, ordered:]}
    if ordered > 1:
        weights = (shares[:ordered] + 1e-9) / (shares[:ordered] + 1e-9).sum()
        line = ranks - weights @ ranks
        found["line"] = _over_all_cells(np.sqrt(12) * line[:, None], cells)
    if ordered > 2:
        walk = _random_walk(ranks)
        slopes = (weights * line) @ walk / (weights @ line**2)
        curve = walk - weights @ walk - np.outer(line, slopes)
        found["curve"] = _over_all_cells(1.5 * curve, cells)
    return {kind: matrix - shares @ matrix for kind, matrix in found.items()}


def plain_components(
    axis: Axis, shares: np.ndarray, location: Location, outcomes: BinomialCounts
) -> Components:
    """A line for each sd of the feature, and dummies. Their variance is wide, and is not learnt."""
    knots = len(axis.ranks) if isinstance(axis, Knots) else 0
    matrix = np.eye(len(shares))[:, knots:]
    matrix = matrix * np.where(shares[knots:] > 0, 1, 0.3)  # no row speaks for an empty cell
    if knots > 1:
        cell, onward = location
        usual = cell < knots
        sd = np.sqrt(np.cov((cell + onward)[usual], aweights=outcomes.obligors[usual], ddof=0))
        line = np.c_[[0, 1 / np.maximum(sd, 1e-9)]]
        matrix = np.hstack([_over_all_cells(line, len(shares)), matrix])
    return {"plain": matrix - shares @ matrix}


def _leading(matrix: np.ndarray, shares: np.ndarray, most: int | None = None) -> np.ndarray:
    """Its principal directions over the rows, without those that hardly any row has."""
    _, sizes, directions = np.linalg.svd(np.sqrt(shares)[:, None] * matrix, full_matrices=False)
    return matrix @ directions[sizes > 0.02][:most].T


def _walks_back(horizon: Knots) -> Components:
    knots = horizon.knots
    steps = np.tri(len(knots) - 1, len(horizon.labels)).T  # each moves all earlier knots
    variances = {"early": -np.diff(knots**-1.5), "late": np.diff(np.log(knots + 3))}
    return {pace: steps * np.sqrt(variance) for pace, variance in variances.items()}


def level_by_horizon(horizon: Knots) -> Components:
    """For the horizon's own effect."""
    return {f"{pace} level": walk for pace, walk in _walks_back(horizon).items()}


def slope_by_horizon(horizon: Knots) -> Components:
    """For a slope that changes with the horizon."""
    changes = {f"{pace} line": walk for pace, walk in _walks_back(horizon).items()}
    return {"pair": np.ones((len(horizon.labels), 1)), **changes}


def fading_components(own: Components, shares: np.ndarray, horizon: Knots) -> Components:
    """For a feature with its ``own`` components, over the cells of [horizon, feature]."""
    constant = np.ones((len(horizon.labels), 1))
    found = {kind: np.kron(constant, matrix) for kind, matrix in own.items()}
    sides = {"line": np.hstack([matrix for kind, matrix in own.items() if kind != "curve"])}
    if "curve" in own:
        sides["curve"] = own["curve"]
    for pace, walk in _walks_back(horizon).items():
        over_horizons = _leading(walk, constant[:, 0], _FADING_DIRECTIONS[pace])
        for kind, side in sides.items():
            over_cells = _leading(side, shares, _FADING_DIRECTIONS[kind])
            found[f"{pace} {kind}"] = np.kron(over_horizons, over_cells)
    return found
