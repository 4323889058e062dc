"""What a posterior can answer. A spec returns the views that it has, and nothing asks its kind."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pd_models.core.book import Book
from pd_models.core.paths import PDPaths, Scenario
from pd_models.core.schema import ObligorSchema
from pd_models.data.columns import Label
from pd_models.data.panel import PanelColumns
from pd_models.features.cells import Term, spans

# Each variable's draws, with chains joined along the first axis.
Posterior = Mapping[str, np.ndarray]
# Values for a slice of rows, as [row, draw]. Callers ask for few rows at a time.
Predictor = Callable[[slice], np.ndarray]


class View:
    needs: ClassVar[str]  # completes "This needs ..."


@dataclass(frozen=True)
class LongRun(View):
    """Rows' PDs averaged over good and bad years. A model whose PDs depend on the year has it."""

    pds: Callable[[pd.DataFrame], Predictor]
    needs = "a model that can average its PDs over the years"


@dataclass(frozen=True)
class Forecast(View):
    """The coming periods' PDs of any book."""

    paths: Callable[[Book, Scenario], PDPaths]
    needs = "a model of yearly cohorts, such as vasicek_ar1, or of loans' histories"


@dataclass(frozen=True)
class Cohorts(View):
    """Cohorts that can be followed into the coming periods."""

    grades: list[Label] | None  # None for one portfolio
    migrates: bool = False
    dated: bool = True  # whether the fitted rows have periods
    needs = "a model of yearly cohorts, such as vasicek_ar1"


@dataclass(frozen=True)
class Counts(View):
    """Each row counts the obligors of a grade, of a period, or of both."""

    needs = "a model of grades or cohorts"


@dataclass(frozen=True)
class Obligors(View):
    """Each row is one obligor, which has these features."""

    features: list[str]
    label_columns: list[str]  # those that are read as categories
    schema: ObligorSchema  # names the outcome, the weights and the borrowers
    needs = "a model with one row an obligor"


@dataclass(frozen=True)
class RatedObligors(View):
    """Each row is one obligor, which has these features, and a rating in place of an outcome."""

    features: list[str]
    schema: ObligorSchema  # names the ratings, the weights and the borrowers
    needs = "a shadow_rating"


@dataclass(frozen=True)
class LoanHistories(View):
    """Each row is one loan in one period."""

    names: PanelColumns
    changing: Sequence[str] = ()  # the features that are known to change within a loan
    needs = "a model of loans' histories, such as lifetime_logit"


class Card(NamedTuple):
    """The mean logit as a scorecard prints it: ``base``, plus a ``logit`` from each term's table.

    A table has a row for each bin or knot, and also shows the figure that its logit comes from.
    """

    base: float
    tables: dict[str, pd.DataFrame]
    cautions: Sequence[str] = ()


@dataclass(frozen=True)
class Effects(View):
    """The logit PD as ``base[draw]`` plus each term's ``draws[draw, cell]``.

    ``importance`` is the sd of each term's effect over the training rows.
    """

    base: np.ndarray
    terms: list[Term]
    draws: list[np.ndarray]
    importance: np.ndarray
    card: Callable[[], Card]
    shares: np.ndarray | None = None  # of the population, in the cells of all terms, if stored
    needs = "an additive_logit, or a logit that was fitted with preprocess='woe'"

    @classmethod
    def by_cell(
        cls,
        base: np.ndarray,
        terms: list[Term],
        effects: np.ndarray,
        importance: np.ndarray,
        shares: np.ndarray | None,
    ) -> "Effects":
        """From the ``effects[draw, cell]`` of all terms, which the card prints as they are."""
        draws = [effects[:, cells] for cells in spans(terms)]

        def card() -> Card:
            means = [own.mean(axis=0) for own in draws]
            tables = {
                term.name: pd.DataFrame({"effect": mean, "logit": mean}, term.labels)
                for term, mean in zip(terms, means)
            }
            return Card(base.mean(), tables)

        return cls(base, terms, draws, importance, card, shares)

    @property
    def by_importance(self) -> list[int]:
        return np.argsort(-self.importance, kind="stable").tolist()


@dataclass(frozen=True)
class ShadowRatings(View):
    """The chances of each grade, from a score: the log odds of a rating worse than the pivot.

    The ``effects`` add up to that score and not to a logit PD, so they are no view of their own.
    """

    grades: list[Label]
    grade_pds: np.ndarray  # as [draw, grade]
    pivot: int  # its position among the grades
    effects: Effects
    scores: Callable[[pd.DataFrame], Predictor]
    probabilities: Callable[[pd.DataFrame], np.ndarray]  # posterior means, as [row, grade]
    needs = "a shadow_rating"

    @property
    def event(self) -> str:
        """Completes "the log odds of ..."."""
        return f"a rating worse than {self.grades[self.pivot]}"


@dataclass(frozen=True)
class Curve(View):
    """The grades over which the PD is one curve."""

    grades: list[Label]
    needs = "a fit with one row a grade"


@dataclass(frozen=True)
class LeaveOut(View):
    """The units that cross-validation leaves out of a table, and their log likelihoods.

    A row's weight plays no part in these.
    """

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
