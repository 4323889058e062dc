"""From another fit that is given as ``pd_prior`` to a prior: which PD it lends, and if it may."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pd_models.core.other_fit import OtherFit, other_fit
from pd_models.core.rows import CountRows
from pd_models.core.transition_matrices import TransitionMatrices
from pd_models.data import columns
from pd_models.data.errors import InputError, each_warning_once, warn
from pd_models.data.periods import Frequency
from pd_models.priors.base import UNIT, Prior, PriorLike, as_prior
from pd_models.priors.borrowed import BorrowedPD

_TELLING_SIZES = 3  # so many different cohorts do not agree in size and defaults by chance

type PDPrior = PriorLike | CohortFit | Mapping[columns.Label, CohortFit]
"""A distribution, another `Fit` of cohorts, or ``{grade: fit}`` for one grade of such a fit."""


class CohortFit(Protocol):
    """A `Fit`, which lies above this package."""

    idata: xr.DataTree


class OwnCohorts(NamedTuple):
    """The rows of the model that borrows."""

    kind: CountRows
    table: pd.DataFrame


def pd_prior_of(
    given: Any, default: Prior, own: OwnCohorts, grade: columns.Label | None = None
) -> Prior:
    """The prior that ``pd_prior`` gives: a distribution, a fit, or ``{the fit's grade: fit}``.

    ``grade`` is the one to take from a fit that has several, unless ``given`` names another.
    """
    is_named = isinstance(given, Mapping) and len(given) == 1
    if is_named:
        [(grade, inner)] = given.items()
    with each_warning_once() as raised:
        other = other_fit("pd_prior", inner if is_named else given)
        if other is None:
            _refuse_what_is_nearly_a_fit(given)
            return as_prior("pd_prior", given, default, UNIT)
        kind = _kind_of(other)
        grade = _grade_to_lend(kind, grade)
        _check_rows_differ(other, kind, own)
        draws = _long_run_pd(other, kind, grade, own.kind.frequency)
    years = getattr(other.spec, "years", [])
    return BorrowedPD.of(
        draws,
        source=_description(other, kind, grade, years, own.kind.frequency),
        last_year=years[-1] // kind.frequency.per_year if years else None,
        doubts=[message for _, message in raised],
    )


def _refuse_what_is_nearly_a_fit(given: Any) -> None:
    if isinstance(given, Mapping):
        raise InputError(
            "As a dictionary, pd_prior names one grade of one fit, as in {'BB': other_fit}. To "
            "join several experts, use ExpertPrior.pool."
        )
    if isinstance(given, str | os.PathLike) and str(given).lower().endswith(".nc"):
        raise InputError("pd_prior is the name of a file. Pass pd_models.load(name).")
    if isinstance(given, pm.Model):
        raise InputError("pd_prior is a model that is not yet fitted. Pass pd_models.fit(model).")
    if hasattr(given, "predict"):
        raise InputError(
            f"pd_prior is a {type(given).__name__}, which has no posterior to borrow. Pass a fit "
            "of cohorts from pd_models.fit, or a PreliZ distribution."
        )


def _kind_of(other: OtherFit) -> CountRows:
    if not isinstance(kind := other.spec.rows, CountRows):
        raise InputError(
            f"A fit as pd_prior must be of cohorts or grades, not {other.spec.title}, whose PDs "
            "differ from borrower to borrower. Count that portfolio's obligors and defaults by "
            "year and fit vasicek to them, or state its PD as preliz.Beta(mu=..., sigma=...)."
        )
    return kind


def _grade_to_lend(kind: CountRows, grade: columns.Label | None) -> columns.Label | None:
    if kind.scale is None:
        return None
    grades = columns.listed(kind.scale.labels, 25)
    remedy = (
        "Name the one to borrow, as in pd_prior={grade: fit}. For a model "
        "whose own grades are named otherwise, write {own grade: {the fit's grade: fit}}."
    )
    if grade is None:
        raise InputError(f"The fit given as pd_prior has the grades {grades}. {remedy}")
    try:
        [position] = kind.scale.codes(pd.DataFrame({kind.scale.rating: [grade]}))
    except InputError:
        raise InputError(
            f"The fit given as pd_prior has no grade {grade!r}, but {grades}. {remedy}"
        ) from None
    return kind.scale.labels[position]


def _long_run_pd(
    other: OtherFit, kind: CountRows, grade: columns.Label | None, frequency: Frequency
) -> np.ndarray:
    """Draws of the PD for one period of this frequency."""
    position = kind.scale.labels.index(grade) if kind.scale and grade is not None else 0
    periods = kind.frequency.per_year / frequency.per_year
    if periods != 1 and (matrices := other.find(TransitionMatrices)):
        # A good grade defaults mostly by way of worse ones, so its PD does not just compound.
        return matrices.in_the_long_run(periods, np.random.default_rng(0))[:, position, -1]
    rows = kind.scale.rows() if kind.scale else kind.own_book(None).rows
    [draws] = other.long_run(rows)(slice(position, position + 1))
    return draws if periods == 1 else -np.expm1(periods * np.log1p(-draws))


def _description(
    other: OtherFit,
    kind: CountRows,
    grade: columns.Label | None,
    years: list[int],
    frequency: Frequency,
) -> str:
    text = "the long-run PD" if grade is None else f"the long-run PD of grade {grade}"
    text += f" in another fit ({other.spec.title}"
    if years:
        text += f", {kind.frequency.label(years[0])} to {kind.frequency.label(years[-1])}"
    if frequency is not kind.frequency:
        text += f", converted from a {kind.frequency} to a {frequency}"
    return text + ")"


def _cohorts(kind: CountRows, table: pd.DataFrame) -> pd.DataFrame:
    obligors, defaults = kind.counts.read(table)
    period = kind.years(table) if kind.year else -1
    cohorts = pd.DataFrame({"period": period, "obligors": obligors, "defaults": defaults})
    return cohorts[obligors > 0]


def _check_rows_differ(other: OtherFit, kind: CountRows, own: OwnCohorts) -> None:
    """Rows that both fits hold would be counted twice."""
    ours = _cohorts(*own)
    if other.table is not None:
        theirs = _cohorts(kind, other.table)
    elif other.was_fitted_to(own.table):
        theirs = ours
    else:
        return
    if not (kind.year and own.kind.year):
        ours = ours.assign(period=-1)
        theirs = theirs.assign(period=-1)
    shared = ours.merge(theirs.drop_duplicates())
    comparable = min(
        ours["period"].isin(theirs["period"]).sum(), theirs["period"].isin(ours["period"]).sum()
    )
    same = f"has the same obligors and defaults as {len(shared):,} of these {len(ours):,} rows"
    remedy = "Borrow from another portfolio, or from periods that these rows do not cover."
    if len(shared) > comparable / 2 and shared["obligors"].nunique() >= _TELLING_SIZES:
        raise InputError(f"The fit given as pd_prior {same}, which would count twice. {remedy}")
    if len(shared) >= comparable > 0:
        warn(f"The fit given as pd_prior {same}. If they are the same, they count twice. {remedy}")
