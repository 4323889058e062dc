"""Counts of moves from a grade, as a series of splits in two. Each is overdispersed on its own.

A cohort is split into those that default and the rest, the rest into those that go down and the
rest, and that rest into those that go up and those that stay. At each grade on their way, those
that move are split into those that go further and those that stop. With p for a split's chance and
d for its dispersion, the number that go on is

    BetaBinomial(those that reach the split, 1 / (d (1 − p)), 1 / (d p))

whose mean share is p. Where p is small, that is a negative binomial of variance ``mean + d mean²``.
Its spread then says nothing of its mean, which is left to the counts.

One in 20 of the splits "down" and "up" is an outlier, whose d is ten times as high. If that share
were learnt, the posterior would have a second mode, in which most are outliers.

There is a split at each boundary between two neighbouring states, of which the last is default.
Arrays are [..., boundary]. A *tail* is the part of a row that ends beyond a boundary, as seen from
the starting grade. ``xp`` is NumPy or ``pytensor.tensor``.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from custom_steps.compiler.kernel_op import LogDensityOp
from pd_models.kernels.moves_kernel import OUTLIER_LOOSENESS, value_and_gradient

SPLITS = ["default", "down", "up", "further down", "further up"]
DEFAULT, DOWN, UP, FURTHER_DOWN, FURTHER_UP = range(len(SPLITS))
OUTLIER_SHARE = 0.05
_OUTLIER_SHARES = np.array([0, OUTLIER_SHARE, OUTLIER_SHARE, 0, 0])  # by kind of split
_LEAST = 1e-30  # for a probability that a difference has rounded to 0
_STIRLING = 1e3  # from here on, one term of the series is good to 1e-11


def kinds_of_split(grades: int) -> np.ndarray:
    """Positions in `SPLITS`, as [starting grade, boundary]."""
    below = np.arange(grades) - np.arange(grades)[:, None]  # 0 just below the grade
    kinds = np.select([below > 0, below == 0, below == -1], [FURTHER_DOWN, DOWN, UP], FURTHER_UP)
    kinds[:, -1] = DEFAULT
    return kinds


def _among(kinds: Any, chosen: list[int], xp: Any) -> Any:
    return _by_kind(np.isin(range(len(SPLITS)), chosen), kinds, xp)


def _by_kind(values: np.ndarray, kinds: Any, xp: Any) -> Any:
    return values[kinds] if xp is np else pt.constant(values)[kinds]


def _is_above(kinds: Any, xp: Any) -> Any:
    return _among(kinds, [UP, FURTHER_UP], xp)


def tails_of(rows: Any, kinds: Any, xp: Any = np) -> Any:
    """From counts or chances by destination. Each is summed from its own end, for precision."""
    better = rows[..., :-1].cumsum(axis=-1)
    worse = rows[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    return xp.where(_is_above(kinds, xp), better, worse)


def chances_of(tails: Tensor, kinds: Any) -> Tensor:
    """By destination, as [cohort, state]. It undoes `tails_of`."""
    is_above = _is_above(kinds, pt)
    edge = pt.zeros((tails.shape[0], 1))

    def differences(of_boundaries: Tensor, first: Tensor) -> Tensor:
        bounded = pt.concatenate([first, of_boundaries, edge], axis=1)
        return bounded[:, :-1] - bounded[:, 1:]

    # The chance of ending below a boundary is its tail, or 1 less its tail if it lies above.
    signed = pt.where(is_above, -tails, tails)
    return differences(signed, edge) + differences(is_above.astype(float), edge + 1)


class _Split(NamedTuple):
    going_on: Any
    rest: Any

    @classmethod
    def of(cls, tails: Any, total: Any, kinds: Any, xp: Any) -> "_Split":
        """From the tails of counts or of chances, and their rows' ``total``."""
        defaults = tails[..., -1, None]
        one_above = xp.concatenate([tails[..., :1], tails[..., :-1]], axis=-1)
        one_below = xp.concatenate([tails[..., 1:], defaults], axis=-1)
        # The tail from which each one is split off. Defaults are in both, or in neither.
        whole = xp.where(_among(kinds, [FURTHER_DOWN], xp), one_above, total)
        whole = xp.where(_among(kinds, [FURTHER_UP], xp), one_below, whole)
        whole = xp.where(_among(kinds, [UP], xp), total - one_below, whole)
        going_on = xp.where(_among(kinds, [DOWN, FURTHER_DOWN], xp), tails - defaults, tails)
        return cls(going_on, whole - tails)

    @classmethod
    def of_counts(cls, counts: Any, kinds: Any, xp: Any = np) -> "_Split":
        return cls.of(tails_of(counts, kinds, xp), counts.sum(axis=-1, keepdims=True), kinds, xp)

    def odds(self, xp: Any) -> Any:
        return xp.maximum(self.going_on, _LEAST) / xp.maximum(self.rest, _LEAST)


def _odds(tails: Any, kinds: Any, xp: Any) -> Any:
    """The odds of going on at each split, from the tails of a row's chances."""
    return _Split.of(tails, 1.0, kinds, xp).odds(xp)


def _shapes(odds: Any, dispersion: Any) -> tuple[Any, Any]:
    """Those of the beta distribution of a split's chance in one cohort."""
    return (1 + odds) / dispersion, (1 + 1 / odds) / dispersion


def _log_gamma(x: Any, xp: Any) -> Any:
    return special.gammaln(x) if xp is np else pt.gammaln(x)


def log_coefficient(counts: Any, xp: Any = np) -> Any:
    """The log of each row's multinomial coefficient."""
    return _log_gamma(counts.sum(axis=-1) + 1.0, xp) - _log_gamma(counts + 1.0, xp).sum(axis=-1)


def _log_rising(x: Any, count: Any, xp: Any) -> Any:
    """``ln Γ(x + count) − ln Γ(x)``. A rare move has a huge x, where that difference is noise."""
    leading = (x - 0.5) * xp.log1p(count / x) + count * (xp.log(x + count) - 1)
    series = leading + (1 / (x + count) - 1 / x) / 12
    return xp.where(x > _STIRLING, series, _log_gamma(x + count, xp) - _log_gamma(x, xp))


def _log_terms(odds: Any, dispersion: Any, outlier_share: Any, counts: _Split, xp: Any) -> Any:
    """Each split's log probability, without its binomial coefficient."""

    def beta_binomial(dispersion: Any) -> Any:
        a, b = _shapes(odds, dispersion)
        apart = _log_rising(a, counts.going_on, xp) + _log_rising(b, counts.rest, xp)
        return apart - _log_rising(a + b, counts.going_on + counts.rest, xp)

    usual = beta_binomial(dispersion)
    outlier = beta_binomial(OUTLIER_LOOSENESS * dispersion)
    log_share = xp.log(xp.maximum(outlier_share, _LEAST))
    mixture = xp.logaddexp(xp.log1p(-outlier_share) + usual, log_share + outlier)
    return xp.where(outlier_share > 0, mixture, usual)


def log_pmf(counts: Any, tails: Any, dispersion: Any, kinds: Any, xp: Any = np) -> Any:
    """The log probability of each row of counts by destination, given its chances' ``tails``."""
    outlier_share = _by_kind(_OUTLIER_SHARES, kinds, xp)
    split = _Split.of_counts(counts, kinds, xp)
    terms = _log_terms(_odds(tails, kinds, xp), dispersion, outlier_share, split, xp)
    return log_coefficient(counts, xp) + terms.sum(axis=-1)


class FusedSplits(LogDensityOp):
    """Inputs, by split: its odds, dispersion and share of outliers, and the counts on each side.

    It omits the constant terms.
    """

    kernel = staticmethod(value_and_gradient)
    n_parameters = 2
    outputs_like = (None, 0, 1)

    def log_density(self, *inputs: Tensor) -> Tensor:
        odds, dispersion, outlier_share, going_on, rest = inputs
        return _log_terms(odds, dispersion, outlier_share, _Split(going_on, rest), pt).sum()


def matching_concentration(tails: Any, dispersion: Any, kinds: Any, xp: Any = np) -> Any:
    """That of the Dirichlet distribution under which the share that stays would vary as much.

    That share is the product of three independent ones. Outliers aside, each has a variance of
    ``odds / (a + b + 1)`` times its squared mean, where a and b are its shapes.
    """
    odds = xp.where(_among(kinds, [DEFAULT, DOWN, UP], xp), _odds(tails, kinds, xp), _LEAST)
    a, b = _shapes(odds, dispersion)
    relative_variance = xp.expm1(xp.log1p(odds / (a + b + 1)).sum(axis=-1))
    odds_of_leaving = xp.expm1(xp.log1p(odds).sum(axis=-1))
    return odds_of_leaving / relative_variance - 1


def overdispersed(pds: np.ndarray, dispersion: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A draw of the chance of default that a whole cohort meets, around each of these."""
    odds = np.maximum(pds, _LEAST) / np.maximum(1 - pds, _LEAST)
    return rng.beta(*_shapes(odds, dispersion))


def _logp(
    counts: Tensor, total: Tensor, tails: Tensor, dispersion: Tensor, kinds: Tensor
) -> Tensor:
    return log_pmf(counts, tails, dispersion, kinds, pt)


def _dist(total: Tensor, tails: Tensor, dispersion: Tensor, kinds: Tensor, size: Tensor) -> Tensor:
    is_outlier = pm.Uniform.dist(size=tails.shape) < _by_kind(_OUTLIER_SHARES, kinds, pt)
    loosened = dispersion * pt.where(is_outlier, OUTLIER_LOOSENESS, 1)
    going_on = pm.Beta.dist(*_shapes(_odds(tails, kinds, pt), loosened))

    is_above = _is_above(kinds, pt)
    defaults = going_on[:, -1, None]
    down = (1 - defaults) * pt.where(is_above, 1, going_on).cumprod(axis=1)
    worse = defaults + pt.where(_among(kinds, [DEFAULT], pt), 0, down)
    not_worse = 1 - pt.where(is_above, 0, worse).max(axis=1, keepdims=True)
    better = not_worse * pt.where(is_above, going_on, 1)[:, ::-1].cumprod(axis=1)[:, ::-1]
    shares = pt.maximum(chances_of(pt.where(is_above, better, worse), kinds), 0)
    return pm.Multinomial.dist(total, shares / shares.sum(axis=1, keepdims=True))


def add_moves(
    counts: np.ndarray, tails: Tensor, dispersion: Tensor, kinds: np.ndarray
) -> tuple[Tensor, Tensor]:
    """The observed rows, and their fused log likelihood. Each argument has a row a cohort."""
    shared_kinds = pytensor.shared(kinds)
    observed = pm.CustomDist(
        "moves",
        pytensor.shared(counts.sum(axis=1)),
        tails,
        dispersion,
        shared_kinds,
        dist=_dist,
        logp=_logp,
        signature="(),(b),(b),(b)->(k)",
        class_name="SplitMoves",
        observed=pytensor.shared(counts),
        dims=("cohort", "to"),
    )
    split = _Split.of_counts(counts.astype(float), kinds)
    reached = np.flatnonzero(split.going_on + split.rest)  # the other splits have probability 1
    shared_reached = pytensor.shared(reached)
    chances = _Split.of(tails, 1.0, shared_kinds, pt)
    data = [_OUTLIER_SHARES[kinds], split.going_on, split.rest]
    fused = FusedSplits()(
        _Split(*(side.ravel()[shared_reached] for side in chances)).odds(pt),
        dispersion.ravel()[shared_reached],
        *(pytensor.shared(values.ravel()[reached]) for values in data),
    )[0]
    return observed, pytensor.shared(log_coefficient(counts).sum()) + fused
