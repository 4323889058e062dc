"""The model that is given as ``prior=``, as tables of effects over the new rows' columns.

A scorecard brings its own tables. Any other fit of obligors is tabulated at the new rows' knots and
categories, one feature at a time, for a borrower who is otherwise typical. A column of PDs is one
table, of their log odds. A fit also brings its errors, which are the leading principal components
of its posterior, by their part in the new rows' log odds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import logit

from pd_models.core.other_fit import OtherFit, other_fit
from pd_models.core.predictors import Logistic
from pd_models.core.schema import ObligorSchema
from pd_models.core.views import Effects, Obligors, RatedObligors
from pd_models.data import columns
from pd_models.data.errors import InputError, collecting_warnings, each_warning_once, warn
from pd_models.data.limits import JOINT_FEATURES
from pd_models.data.pd_tables import apparent_frequency
from pd_models.data.periods import Frequency
from pd_models.data.records import Record
from pd_models.data.sample import Sample
from pd_models.features.axes import Axis, Knots, PDKnots, Steps, has_categories
from pd_models.features.cells import Term, design_of, design_of_sample, locate, spans
from pd_models.features.joined_axes import carried, codes_of, probes_of, renamed

if TYPE_CHECKING:
    from pd_models.results.fit import Fit

type PriorModel = "Fit | str"
"""A fit of obligors, or the name of a column of any model's PDs."""

_MOST_ERRORS = 30
_LEAST_ERROR = 0.01  # the sd of a component's part in the log odds
_SD_OF_GAPS = 0.7  # of the log odds of borrowers that have no PD, around those of the mean PD
_FLAT_VARIANCE = 0.1  # of the log odds, as in a model with a Gini of 0.18
_MOST_CATEGORIES = 2000
_LARGEST_EFFECT = 15.0  # a straight line through wild ratios may reach any size
_LEAST_LIKENESS = 0.95  # the correlation of a fit's log odds with those of its tables
_AS_A_COLUMN = "Put its one-year PDs in a column of the table, and pass that column's name."

type _OfObligors = Obligors | RatedObligors


class _Tables(NamedTuple):
    """A model's log odds are ``base``, plus the ``draws[cell, draw]`` of its terms."""

    base: float
    terms: list[Term]
    draws: np.ndarray


@dataclass(frozen=True)
class OldModel(Record):
    name: str
    level: float  # its mean log odds over the new rows
    terms: list[Term]
    effects: np.ndarray  # by cell; each term's average 0 over the new rows
    errors: np.ndarray  # as [cell, direction], a root of the effects' covariance
    flatness: float  # 1 if it gives all new rows one PD, and near 0 if it ranks them at all well
    cautions: Sequence[str] = ()

    @classmethod
    def read(
        cls, prior: object, sample: Sample, schema: ObligorSchema, features: Sequence[str]
    ) -> Self:
        """For a model with this ``schema`` and these ``features`` of its own."""
        with each_warning_once() as raised:
            old = cls._of(prior, sample)
        roles = [schema.default, schema.weights, schema.obligor]
        if isinstance(prior, str | int):
            roles += features
        taken = [columns.column(sample.table, name).name for name in roles if name is not None]
        for name in (name for name in old.features if name in taken):
            raise InputError(
                f"The prior reads column {name!r}, which has another role here. "
                "Rename that column, or remove it from features."
            )
        return replace(old, cautions=list(dict.fromkeys(message for _, message in raised)))

    @classmethod
    def _of(cls, prior: object, sample: Sample) -> Self:
        if (fit := other_fit("prior", prior)) is not None:
            name = f"an earlier fit ({fit.spec.title})"
            return cls._centred(name, _tables_of_fit(fit, sample), sample)
        if isinstance(prior, pd.Series | pd.DataFrame | np.ndarray | list):
            raise InputError(
                "prior takes the name of a column of PDs, since new borrowers will need that "
                "column too. Add these PDs to the table first."
            )
        if not isinstance(prior, str | int):
            raise InputError(
                "prior must be a Fit from pd_models.fit, or the name of a column of PDs, not "
                f"{type(prior).__name__}. For any other model: {_AS_A_COLUMN}"
            )
        pds = columns.column(sample.table, prior)
        return cls._centred(f"the PDs in {pds.name!r}", _table_of_pds(pds, sample), sample)

    @classmethod
    def _centred(cls, name: str, tables: _Tables, sample: Sample) -> Self:
        limit = JOINT_FEATURES._replace(remedy=_AS_A_COLUMN)
        limit.check("The prior has", sum(len(term.axes) == 1 for term in tables.terms))
        with collecting_warnings():  # the old model has said what it finds odd in these rows
            design = design_of_sample(tables.terms, sample)
        shares = sample.population / sample.population.sum()
        by_cell = design.matrix.T @ shares
        draws = tables.draws.copy()
        level = tables.base
        for cells in spans(tables.terms):
            averages = by_cell[cells] @ draws[cells]
            draws[cells] -= averages
            level += averages.mean()
        effects = draws.mean(axis=1)
        moments = design.gram(shares)
        errors = _leading_errors(draws - effects[:, None], moments)
        flatness = np.exp(-effects @ moments @ effects / _FLAT_VARIANCE)
        return cls(name, float(level), tables.terms, effects, errors, float(flatness))

    @property
    def axes(self) -> list[Axis]:
        """Those of the single features."""
        return [term.axes[0] for term in self.terms if len(term.axes) == 1]

    @property
    def is_a_fit(self) -> bool:
        """A column's one error is that of its gaps."""
        return not (len(self.terms) == 1 and isinstance(self.axes[0], PDKnots))

    @property
    def features(self) -> list[str]:
        return [axis.column for axis in self.axes]

    @property
    def label_columns(self) -> list[str]:
        return [axis.column for axis in self.axes if has_categories(axis)]

    @property
    def special(self) -> dict[str, Sequence[float]]:
        return {axis.column: codes_of(axis) for axis in self.axes if not has_categories(axis)}

    @property
    def basis(self) -> np.ndarray:
        """The effects, and then the errors."""
        return np.column_stack([self.effects, self.errors])

    def on(self, terms: Sequence[Term], sample: Sample) -> Self:
        """Over the cells of these terms, among which each of its own has one."""
        blocks = [self.basis[cells] for cells in spans(self.terms)]
        width = self.basis.shape[1]
        found = carried(blocks, self.terms, terms, sample)
        basis = np.vstack([own if own.size else np.zeros((len(own), width)) for own in found])
        return replace(self, terms=list(terms), effects=basis[:, 0], errors=basis[:, 1:])


def _leading_errors(deviations: np.ndarray, moments: np.ndarray) -> np.ndarray:
    variances, directions = np.linalg.eigh(deviations @ deviations.T / deviations.shape[1])
    root = directions * np.sqrt(variances.clip(0))
    parts, rotation = np.linalg.eigh(root.T @ moments @ root)
    count = np.clip(np.sum(parts > _LEAST_ERROR**2), 1, _MOST_ERRORS)
    if parts[-1] < 1e-12:  # no row tells the directions apart, as when no PD is missing
        return root[:, -1:]
    return root @ rotation[:, : -count - 1 : -1]


def _table_of_pds(pds: pd.Series, sample: Sample) -> _Tables:
    """Borrowers that have no PD start from the mean PD, give or take."""
    given = columns.numbers(pds, gaps=True)
    known = ~np.isnan(given) & (sample.population > 0)
    if np.isin(given[known], [0, 1]).all():
        raise InputError(
            f"Column {pds.name!r} holds no PD between 0 and 1, so it cannot be the prior."
        )
    axis = PDKnots.of(pds)
    if (period := apparent_frequency(pds)) not in (None, Frequency.YEAR):
        warn(
            f"The PDs in {pds.name!r} seem to be for one {period}. They set the prior of the "
            "level, so convert them to the period that the defaults cover."
        )
    mean = np.average(given[known], weights=sample.population[known])
    at_knots = axis.knots.clip(*_rounded_ends(given[known]))
    draws = np.repeat(logit(np.r_[at_knots, mean])[:, None], 2, axis=1)
    draws[-1] += [-_SD_OF_GAPS, _SD_OF_GAPS]
    return _Tables(0.0, [Term([axis])], draws)


def _rounded_ends(pds: np.ndarray) -> tuple[float, float]:
    """What a PD of 0 and of 1 stand for: if they occur, they were rounded from beyond the rest."""
    inner = pds[(pds > 0) & (pds < 1)]
    lowest = inner.min() / 2 if pds.min() == 0 else 0
    highest = (1 + inner.max()) / 2 if pds.max() == 1 else 1
    return lowest, highest


def _tables_of_fit(fit: OtherFit, sample: Sample) -> _Tables:
    obligors = fit.find(Obligors) or fit.find(RatedObligors)
    if obligors is None:
        raise InputError(f"prior needs {Obligors.needs}, not {fit.spec.title}. {_AS_A_COLUMN}")
    table = sample.table
    absent = [name for name in obligors.features if not columns.has_column(table, name)]
    effects = fit.find(Effects)
    if not obligors.features:
        raise InputError("The fit given as prior has no features, so it has no score to lend.")
    if absent and (effects is None or len(absent) == len(obligors.features)):
        raise InputError(
            f"The fit given as prior needs the columns {columns.listed(absent)}, which the table "
            "lacks. Add them, at typical values if they are not known."
        )
    if not absent and isinstance(obligors, Obligors):  # a shadow rating has seen no default
        _warn_of_shared_rows(fit, obligors, sample)
    if effects is None:
        return _tabulated(fit, obligors, sample)
    if absent:
        warn(
            f"The table lacks {columns.listed(absent)}, which the fit given as prior uses, so "
            "its score is borrowed without them. If they have other names here, rename them."
        )
    for feed in obligors.schema.feeds:
        if feed.column not in absent:
            feed.check(table)
    kept = [i for i, term in enumerate(effects.terms) if set(term.columns).isdisjoint(absent)]
    terms = [_as_spelt_in(table, effects.terms[i]) for i in kept]
    for axis in (term.axes[0] for term in terms if len(term.axes) == 1):
        _warn_of_no_values(axis, table)
    return _Tables(effects.base.mean(), terms, np.vstack([effects.draws[i].T for i in kept]))


def _warn_of_no_values(axis: Axis, table: pd.DataFrame) -> None:
    cells = locate(axis, table).cell  # which warns of unseen categories
    first_without_value = len(axis.labels) - 1 if has_categories(axis) else len(axis.ranks)
    if len(table) > 1 and cells.min() >= first_without_value:
        warn(
            f"Column {axis.column!r} holds only gaps or special codes, so the level is learnt for "
            "such borrowers, and will be wrong for any that have a value. If it is not known for "
            "these rows, drop the column."
        )


def _as_spelt_in(table: pd.DataFrame, term: Term) -> Term:
    return Term([renamed(axis, columns.column(table, axis.column).name) for axis in term.axes])


def _warn_of_shared_rows(fit: OtherFit, obligors: Obligors, sample: Sample) -> None:
    """Rows are known by their features, unless those are so coarse that rows often agree."""

    def keys(rows: pd.DataFrame) -> pd.Series:
        found = [columns.column(rows, name).reset_index(drop=True) for name in obligors.features]
        alike = [v.astype(float) if v.dtype.kind in "biuf" else v.astype(str) for v in found]
        return pd.util.hash_pandas_object(pd.concat(alike, axis=1), index=False)

    table = sample.table
    used = obligors.schema.used_columns(*obligors.features)
    has_them = all(columns.has_column(table, name) for name in used)
    shared = len(table) if has_them and fit.was_fitted_to(sample.with_columns(used).table) else 0
    if fit.table is not None and (seen := keys(fit.table)).nunique() > 0.95 * len(seen):
        shared = keys(table).isin(seen).sum()
    if shared > 0.2 * len(table):
        warn(
            f"{shared:,} of these {len(table):,} rows seem to be among those of the fit given as "
            "prior, so their defaults count twice and the prior is trusted too much. Fit the old "
            "model without them."
        )


def _log_odds(fit: OtherFit, rows: pd.DataFrame) -> np.ndarray:
    """As [row, draw]."""
    pds = fit.long_run(rows)
    if isinstance(pds, Logistic):
        return pds.logits(slice(None))
    return logit(pds(slice(None)).clip(1e-12, 1 - 1e-12))


def _tabulated(fit: OtherFit, obligors: _OfObligors, sample: Sample) -> _Tables:
    table = sample.table
    try:
        fit.long_run(table)
    except InputError as error:
        raise InputError(
            f"The fit given as prior cannot score these rows, and says of itself: {error}"
        ) from None
    outcomes = sample.with_both_outcomes.outcomes
    axes: list[Axis] = []
    for name in obligors.features:
        values = columns.column(table, name)
        if name in fit.spec.rows.label_columns:
            axes.append(Steps.of_categories(values, outcomes, _MOST_CATEGORIES, fewest_rows=1))
        else:
            axes.append(Knots.learn(values, outcomes, []))
    typical = {axis.column: probes_of(axis)[_typical_cell(axis, sample)] for axis in axes}

    with collecting_warnings():  # these rows are nobody's
        [base] = _log_odds(fit, pd.DataFrame([typical]))
        draws = np.vstack([_one_table(fit, axis, typical, base) for axis in axes])
        tables = _Tables(base.mean(), [Term([axis]) for axis in axes], draws)
        likeness = _likeness(fit, tables, table)
    if likeness < _LEAST_LIKENESS:
        warn(
            "The fit given as prior is no sum of effects, and the tables that stand for it match "
            f"its log odds with a correlation of only {likeness:.2f}. {_AS_A_COLUMN}"
        )
    return tables


def _typical_cell(axis: Axis, sample: Sample) -> int:
    """The middle knot, or the commonest category."""
    if isinstance(axis, Knots):
        return len(axis.knots) // 2
    return int(np.bincount(sample.encoded(locate, axis).cell, sample.population).argmax())


def _one_table(
    fit: OtherFit, axis: Axis, typical: dict[str, object], base: np.ndarray
) -> np.ndarray:
    """As [cell, draw]. Gaps and unseen categories get 0 from a fit that refuses them."""
    probes = probes_of(axis)
    ordinary = len(probes) - 1 - has_categories(axis)
    effects = np.zeros((len(probes), len(base)))
    for cells in [slice(ordinary), *(slice(i, i + 1) for i in range(ordinary, len(probes)))]:
        rows = pd.DataFrame(typical | {axis.column: probes[cells]})
        try:
            effects[cells] = _log_odds(fit, rows) - base
        except InputError:
            if cells.start is None:
                raise
    return effects.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)


def _likeness(fit: OtherFit, tables: _Tables, table: pd.DataFrame) -> float:
    """The correlation of ranks, over up to some thousand rows."""
    rows = table.iloc[:: max(len(table) // 2000, 1)]
    tabulated = design_of(tables.terms, rows).matrix @ tables.draws.mean(axis=1)
    exact = _log_odds(fit, rows).mean(axis=1)
    return pd.Series(tabulated).corr(pd.Series(exact), "spearman") if np.ptp(tabulated) else 1.0
