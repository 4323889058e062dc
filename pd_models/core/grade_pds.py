"""The yearly PDs of a scale's grades: numbers that are given, or the draws of another fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from pd_models.core.borrowed_pd import CohortFit
from pd_models.core.other_fit import OtherFit, other_fit
from pd_models.core.rows import CountRows
from pd_models.core.transition_matrices import TransitionMatrices
from pd_models.data import columns, limits
from pd_models.data.errors import InputError, check_fraction
from pd_models.data.grade_labels import is_lettered
from pd_models.data.grade_matching import notches_of
from pd_models.data.pd_tables import stated_frequency
from pd_models.data.periods import Frequency
from pd_models.data.records import Record
from pd_models.data.transitions import WITHDRAWN, is_status

_MOST_DRAWS = 4000
_LAST_INVESTMENT_GRADE = 10  # the notch of BBB-
_MOST_IN_INVESTMENT_GRADE = 0.05
_USAGE = "grade_pds must map each grade, best first, to its PD, or be a fit that has grades"


type GivenPDs = Mapping[str, float] | Mapping[int, float] | pd.Series | pd.DataFrame | CohortFit
"""Each grade's PD, best grade first, or a `Fit` that has grades."""


@dataclass(frozen=True)
class GradePDs(Record):
    grades: list[columns.Label]  # best first
    draws: np.ndarray  # as [draw, grade]; given numbers are one draw
    source: str

    @classmethod
    def of(cls, given: Any) -> Self:
        if fit := other_fit("grade_pds", given):
            return cls._of_fit(fit)
        grades, values = _grades_and_values(given)
        _check_grades(grades)
        pds = _checked_pds(grades, values)
        if frequency := stated_frequency(given):
            return cls(grades, _yearly(pds[None], frequency), f"given for one {frequency}")
        return cls(grades, pds[None], "given")

    @classmethod
    def _of_fit(cls, fit: OtherFit) -> Self:
        kind = fit.spec.rows
        if not isinstance(kind, CountRows) or kind.scale is None or kind.grade_count < 2:
            raise InputError(
                f"{_USAGE}, such as pd_curve, rating_vasicek or migration. This {fit.spec.title} "
                "fit has no scale of grades."
            )
        limits.SHADOW_GRADES.check("The fit in grade_pds has", kind.grade_count)
        rng = np.random.default_rng(0)
        matrices = fit.find(TransitionMatrices)
        if matrices and kind.frequency is not Frequency.YEAR:  # borrowers migrate within the year
            draws = matrices.in_the_long_run(kind.frequency.per_year, rng)[..., -1]
        else:
            draws = _yearly(fit.long_run(kind.scale.rows())(slice(None)).T, kind.frequency)
        source = f"the long-run PDs of a fit ({fit.spec.title})"
        if kind.frequency is not Frequency.YEAR:
            source += f" by {kind.frequency}, over one year"
        # Shuffled, since two fits with one seed would pair off draws that are not independent.
        return cls(list(kind.scale.labels), rng.permutation(draws)[:_MOST_DRAWS], source)

    @property
    def are_uncertain(self) -> bool:
        return len(self.draws) > 1

    def beside(self, draws: int) -> np.ndarray:
        """As [draw, grade], for a posterior of so many draws. One alone is the deployed one."""
        if draws == 1:
            return self.draws.mean(axis=0, keepdims=True)
        return self.draws[np.arange(draws) % len(self.draws)]

    def cautions(self) -> list[str]:
        pds = self.draws.mean(axis=0)
        found = []
        if pds[-1] == 1:
            found.append(
                f"The grade {self.grades[-1]!r} has a PD of 1, so each borrower's PD includes its "
                "chance of being in default already. Unless that is meant, remove the grade and "
                "its rows. If the PDs are in per cent, divide them by 100."
            )
        is_high = (notches_of(self.grades) <= _LAST_INVESTMENT_GRADE) & (
            pds > _MOST_IN_INVESTMENT_GRADE
        )
        if is_high.any() and not (self.are_uncertain or _is_internal(self.grades)):
            found.append(
                f"grade_pds gives the investment grade {self.grades[is_high.argmax()]!r} a yearly "
                f"PD of {pds[is_high][0]:.0%}. If the PDs are in per cent, divide them by 100."
            )
        return found

    def describe(self) -> str:
        pds = self.draws.mean(axis=0)
        doubt = "with their uncertainty" if self.are_uncertain else "taken as known"
        return f"{pds[0]:.3g} to {pds[-1]:.3g}; {self.source}, {doubt}"


def _yearly(pds: np.ndarray, frequency: Frequency) -> np.ndarray:
    return pds if frequency is Frequency.YEAR else 1 - (1 - pds) ** frequency.per_year


def _is_internal(grades: list[columns.Label]) -> bool:
    """Whether the labels are not an agency's, apart from any last one, which may be default."""
    labels = [*map(str, grades[:-1])]
    return bool(np.isnan(notches_of(labels)).any()) or is_lettered(labels) or labels == ["A"]


def _grades_and_values(given: Any) -> tuple[list[columns.Label], list[Any]]:
    if isinstance(given, pd.DataFrame):
        if not columns.has_column(given, "pd"):
            raise InputError(f"{_USAGE}. A table needs the columns 'rating' and 'pd'.")
        is_named = columns.has_column(given, "rating")
        if not is_named and isinstance(given.index, pd.RangeIndex):
            raise InputError(f"{_USAGE}. A table needs the columns 'rating' and 'pd'.")
        labels = columns.column(given, "rating") if is_named else given.index
        given = pd.Series(columns.numbers(columns.column(given, "pd")), labels)
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{_USAGE}, not {type(given).__name__}.")
    if len(given) < 2:
        raise InputError(f"grade_pds needs two grades or more, and has {len(given)}.")
    keys = [columns.label_key(grade) for grade, _ in given.items()]
    are_numbers = all(isinstance(grade, Real) for grade, _ in given.items())
    are_whole = are_numbers and all(key.lstrip("-").isdecimal() for key in keys)
    return [int(key) if are_whole else key for key in keys], [pd for _, pd in given.items()]


def _check_grades(grades: list[columns.Label]) -> None:
    limits.SHADOW_GRADES.check("grade_pds has", len(grades))
    if columns.are_gaps(map(str, grades)).any():
        raise InputError("grade_pds has a grade with no name. Name it, or remove it.")
    is_withdrawn = is_status(pd.Series(grades), WITHDRAWN)
    if is_withdrawn.any():
        raise InputError(
            f"grade_pds has {grades[is_withdrawn.argmax()]!r}, which means no rating and has no "
            "place on a scale. Remove it, and the rows that have it."
        )
    if repeated := [grade for i, grade in enumerate(grades) if grade in grades[:i]]:
        raise InputError(f"grade_pds names {repeated[0]!r} twice. Give each grade one PD.")
    if _is_internal(grades):
        return
    for (first, second), step in zip(pairwise(grades), np.diff(notches_of(grades))):
        if step == 0:
            raise InputError(
                f"grade_pds has {first!r} and {second!r}, which are one grade. Keep either: it "
                "takes the ratings of both spellings."
            )
        if step < 0:
            raise InputError(
                f"grade_pds has {first!r} before {second!r}. List the grades in order, best first."
            )


def _checked_pds(grades: list[columns.Label], values: list[Any]) -> np.ndarray:
    pds = [
        check_fraction(f"grade_pds[{grade!r}]", value, closed=True)
        for grade, value in zip(grades, values)
    ]
    for (first, second), (low, high) in zip(pairwise(grades), pairwise(pds)):
        if high < low:
            raise InputError(
                f"In grade_pds the PD falls from {low:g} for {first!r} to {high:g} for {second!r}. "
                "List the grades best first. If these are observed default rates, smooth them "
                "with pd_curve, and pass that fit."
            )
    if pds[-1] == 0:
        raise InputError(
            "Every PD in grade_pds is 0. If no grade has had a default, fit pd_curve to their "
            "counts, and pass that fit."
        )
    return np.array(pds)
