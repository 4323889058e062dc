"""The one set of effects from which the card, points, reasons and SQL are all made."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.core.views import Effects, LoanHistories, LongRun, ShadowRatings
from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.features.axes import Axis
from pd_models.features.cells import Term, design_of
from pd_models.features.encoding import warn_of_empty
from pd_models.results.fit import Fit, fitted, warn_if_deployed_too_low

_NEUTRAL_PERIOD = (
    "For one period of a loan's life, with the effect of the calendar period set to 0. "
    "The PDs of predict include that effect."
)


class EffectTable(NamedTuple):
    """A term, and the effect on the log odds of each of its cells."""

    term: Term
    effects: np.ndarray  # with a dimension for each of the term's axes

    def of_rows(self, rows: pd.DataFrame) -> np.ndarray:
        return design_of([self.term], rows).matrix @ self.effects.ravel()


@dataclass(frozen=True)
class DeployedCard:
    """The log odds of the plug-in PD are ``base``, plus an effect from each table."""

    base: float
    tables: list[EffectTable]
    note: str | None  # what the sum leaves out

    @classmethod
    def of(cls, fit: Fit) -> "DeployedCard":
        fitted(fit).view(Effects)  # refuses a score that is no logit PD
        warn_if_deployed_too_low(fit)
        return cls.of_any_score(fit)

    @classmethod
    def of_any_score(cls, fit: Fit) -> "DeployedCard":
        """A shadow rating's too, whose log odds are those of a worse rating."""
        deployed = fitted(fit).deployed
        view = deployed.score_effects
        tables = [
            EffectTable(term, draws[0].reshape(term.shape))
            for term, draws in zip(view.terms, view.draws)
        ]
        has_periods = deployed.find(LoanHistories) and deployed.find(LongRun)
        note = _NEUTRAL_PERIOD if has_periods else None
        if ratings := deployed.find(ShadowRatings):
            note = f"In log odds of {ratings.event}, and not of default."
        return cls(float(view.base[0]), tables, note)

    @property
    def axes(self) -> dict[str, list[Axis]]:
        """By feature: its own axis, and then those that it has in pairs."""
        axes: dict[str, list[Axis]] = {}
        for table in self.tables:
            for axis in table.term.axes:
                axes.setdefault(axis.column, []).append(axis)
        return axes

    def check_names(self, taken: Sequence[str] = ()) -> None:
        """A feature may be named like a pair of two others, or like another part of a result."""
        names = [*taken, *(table.term.name for table in self.tables)]
        for name, count in Counter(names).items():
            if count > 1:
                raise InputError(f"Two terms would be named {name!r}. Rename that feature.")

    def borrowers(self, fit: Fit, rows: pd.DataFrame | None) -> pd.DataFrame:
        """The given rows, which get the checks that `predict` makes, or else the fitted ones."""
        if rows is None:
            return fit.data
        columns.check_table(rows, allow_empty=True)
        for feature in self.axes:
            warn_of_empty(columns.column(rows, feature))
        if schema := fitted(fit).schema:
            schema.check_feeds(rows)
        return rows

    def log_odds(self, rows: pd.DataFrame) -> np.ndarray:
        return sum((table.of_rows(rows) for table in self.tables), np.full(len(rows), self.base))

    def noted[T: (pd.Series, pd.DataFrame)](self, result: T) -> T:
        """The result, which says in its ``attrs`` what the card leaves out, if anything."""
        if self.note:
            result.attrs["note"] = self.note
        return result
