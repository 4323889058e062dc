"""What a posterior can answer. A spec returns the views that it has, and nothing asks its kind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from pd_models.data.columns import Label
from pd_models.data.panel import PanelColumns
from pd_models.features.encoding import Encoder
from pd_models.features.terms import Term
from pd_models.likelihoods.survival import Odds, marginals

# Each variable's draws, with chains joined along the first axis.
Posterior = Mapping[str, np.ndarray]
# Values for a slice of rows, as [row, draw]. Callers ask for few rows at a time.
Predictor = Callable[[slice], np.ndarray]


@dataclass(frozen=True)
class Logistic:
    """A `Predictor` of PDs that shows its logits, from which many rows are summarised faster."""

    logits: Predictor

    def __call__(self, part: slice) -> np.ndarray:
        return expit(self.logits(part))


@dataclass(frozen=True)
class Lifetimes:
    """A `Predictor` of loans' PDs along paths, which shows the odds of default and prepayment."""

    odds: Callable[[slice], tuple[Odds, Odds | None]]
    horizon: int

    def __call__(self, part: slice) -> np.ndarray:
        return self.odds(part)[0].hazards(self.horizon)


def with_marginals(paths: Predictor, part: slice) -> tuple[np.ndarray, np.ndarray]:
    """Conditional PDs along paths, and the chances of default in each period as seen today."""
    pds, prepayment = paths(part), paths.odds(part)[1] if isinstance(paths, Lifetimes) else None
    return pds, marginals(pds, prepayment.hazards(pds.shape[1]) if prepayment else 0)


class View:
    needs: ClassVar[str]  # completes "This needs ..."


@dataclass(frozen=True)
class LongRun(View):
    """Rows' PDs averaged over good and bad years. A model whose PDs depend on the year has it."""

    pds: Callable[[pd.DataFrame], Predictor]
    needs = "a model that can average its PDs over the years"


@dataclass(frozen=True)
class PDPaths(View):
    """The coming periods' PDs, each conditional on survival until then.

    ``simulate(horizon, rng, first_factor, macro)`` gives them as [row, period, draw], a slice of
    rows at a time. ``labels`` is a list of grades, an index of loans, each of which has its own
    ``first_period``, or None for a single portfolio. ``scatter(row, pds, rng)`` adds whatever else
    a whole cohort shares, for counts of defaults.
    """

    labels: list[Label] | pd.Index | None
    first_period: int | np.ndarray
    simulate: Callable[[int, np.random.Generator, float | None, pd.DataFrame | None], Predictor]
    period: str = "year"
    migrates: bool = False
    note: str = ""  # what the later periods take for granted
    calendar: str = "year"  # how loans' periods are written
    scatter: Callable[[int, np.ndarray, np.random.Generator], np.ndarray] = lambda row, pds, rng: (
        pds
    )
    needs = "a model of yearly cohorts, such as vasicek_ar1, or of loans' histories"


@dataclass(frozen=True)
class Loans(View):
    """The columns of loans' histories, and the paths of any book of loans."""

    names: PanelColumns
    paths: Callable[[pd.DataFrame], PDPaths]
    needs = "a model of loans' histories, such as lifetime_logit"


@dataclass(frozen=True)
class Score(View):
    """Mean coefficients, intercept first, that alone give the logit PD of encoded rows."""

    encoder: Encoder
    coefficients: np.ndarray
    needs = "a logit that was fitted with preprocess='woe'"


@dataclass(frozen=True)
class Effects(View):
    """The logit PD as ``base[draw]`` plus each term's ``draws[draw, cell]``.

    ``importance`` is the sd of each term's effect over the training rows.
    """

    base: np.ndarray
    terms: list[Term]
    draws: list[np.ndarray]
    importance: np.ndarray
    needs = "an additive_logit, or a logit that was fitted with preprocess='woe'"

    @property
    def by_importance(self) -> list[int]:
        return np.argsort(-self.importance, kind="stable").tolist()


@dataclass(frozen=True)
class Curve(View):
    """The grades over which the PD is one curve."""

    grades: list[Label]
    needs = "a fit with one row a grade"


@dataclass(frozen=True)
class LeaveOut(View):
    """The units that cross-validation leaves out of a table, and their log likelihoods."""

    terms: Callable[[pd.DataFrame], tuple[pd.Index, Predictor]]
    needs = "a model whose observations can be left out one by one"


@dataclass(frozen=True)
class Shift(View):
    """Gives the posterior in which every logit PD is higher by ``shift[chain, draw]``."""

    apply: Callable[[xr.Dataset, xr.DataArray], xr.Dataset]
    needs = "a pd_curve or a model of obligors, which can be calibrated to a target"

    @classmethod
    def of(cls, *intercepts: str) -> "Shift":
        """For a model with these intercepts. It need not have them all."""
        return cls(
            lambda draws, shift: draws.assign(
                {k: draws[k] + shift for k in intercepts if k in draws}
            )
        )
