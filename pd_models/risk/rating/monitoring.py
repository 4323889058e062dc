"""The review of a scorecard on new rows.

It compares two samples, the development rows and the new ones, in their stability, concentration
and migration. Once the new rows' outcomes are known, it also back-tests their defaults, by grade
and in total, and tests whether the AUC has fallen:

    z = (AUC now − AUC then) / √(se now² + se then²), with DeLong's standard errors
"""

from dataclasses import dataclass, field, fields, replace
from functools import partial
from html import escape

import numpy as np
import pandas as pd

from pd_models.core.views import Obligors
from pd_models.data import columns
from pd_models.data.errors import InputError, each_warning_once, warn
from pd_models.data.frames import takes_tables
from pd_models.data.sample import whole_if_possible
from pd_models.data.tables import Tables
from pd_models.results.fit import Fit, fitted
from pd_models.risk.rating.grading import positions, resolve_scale
from pd_models.risk.rating.moves import moves_between
from pd_models.risk.rating.scored import Scored, UnscorableRows, unknown_outcomes
from pd_models.risk.rating.shifts import Portfolio, stability_table
from pd_models.risk.regulatory.basel import asset_correlation
from pd_models.risk.types import MasterScale
from pd_models.validation import ecb
from pd_models.validation.backtests import Correlation, lights, untested

_OVERSAMPLED = (
    "The rows are taken as oversampled. Their obligors and defaults are counted as they stand, "
    "while PDs, default rates and shares are the population's."
)


@dataclass(frozen=True, repr=False)
class Monitoring(Tables):
    """The result of `monitor`, which describes its tables."""

    portfolio: pd.DataFrame
    grades: pd.DataFrame
    discrimination: pd.DataFrame
    concentration: pd.DataFrame
    stability: pd.DataFrame
    grade_auc: pd.DataFrame = field(default_factory=pd.DataFrame)
    moves: pd.DataFrame = field(default_factory=pd.DataFrame)
    bandwidth: pd.DataFrame = field(default_factory=pd.DataFrame)
    migration: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __setstate__(self, state: dict[str, pd.DataFrame]) -> None:
        """An older pickle lacks the later tables."""
        vars(self).update({each.name: pd.DataFrame() for each in fields(self)} | state)

    def _shown(self) -> dict[str, pd.DataFrame]:
        tables = super()._shown().items()
        return {name: table for name, table in tables if name != "notes" and not table.empty}

    def __repr__(self) -> str:
        return "\n\n".join([super().__repr__(), *self.notes.get("note", [])])

    def _repr_html_(self) -> str:
        notes = (f"<p>{escape(note)}</p>" for note in self.notes.get("note", []))
        return super()._repr_html_() + "".join(notes)


@takes_tables
def monitor(
    fit: Fit,
    rows: pd.DataFrame,
    scale: int | MasterScale = 10,
    *,
    development: pd.DataFrame | None = None,
    oversampled: bool | tuple[bool | None, bool | None] | None = None,
    asset_class: str = "corporate",
    date: str | None = None,
) -> Monitoring:
    """Review a model of obligors on later rows, before or after their outcomes are known.

    The thresholds of the traffic lights are conventions, and not rules. A p-value is amber below
    0.05 and red below 0.001. A stability index also has to exceed 0.1 for amber and 0.25 for red.

    Parameters
    ----------
    fit
        A fit of a model with a row for each obligor, such as `additive_logit` or `logit`.
    rows
        The later obligors, with the fit's features. Its columns of weights and of borrowers count
        if the rows have them. Defaults and the AUC are tested only once every row has its outcome,
        because defaults become known sooner than survivals.
    scale
        The number of grades to propose from the development rows' PDs, or your own scale, best
        grade first, as ``{grade: upper bound}`` or as a table with the columns ``rating`` and
        ``upper``, and optionally each grade's ``pd``. The bounds are PDs as fractions, and the last
        must be 1. Each grade is tested against the scale's ``pd`` if it has one, and otherwise
        against its borrowers' mean PD.
    development
        The earlier obligors to compare with, by default the fitted ones. The AUC of fitted rows
        flatters the model, so pass the hold-out of that time if there was one. For a year's
        migration, pass last year's rows.
    oversampled
        For a fit with a ``population_rate``: whether ``rows`` hold too many defaults in the same
        way as the fitted ones, or are the whole population. A pair says so for ``development`` and
        then for ``rows``. By default it is told from their default rates.
    asset_class
        ``"corporate"``, or one of the retail classes ``"mortgage"``, ``"revolving"`` and
        ``"other_retail"``. It sets Basel's asset correlation in the ``correlated`` tests.
    date
        The name of the column that says which of a borrower's rows is the latest, for migration.
        By default it is ``date``, or ``year`` with its ``quarter`` or ``month``, or else the only
        other column of dates.

    Returns
    -------
    Monitoring
        Ten tables. ``portfolio`` and ``grades`` test the numbers of defaults against the PDs, with
        the p-values and lights that `validation.backtest` describes. ``discrimination`` has the AUC
        at ``development`` and ``now``, its ``change``, and the ``se``, ``p_value`` and ``light`` of
        a one-sided DeLong test of its fall. ``stability`` has, for the score and for each feature,
        the population stability index ``psi``, its ``light`` and ``p_value``, and the bin that has
        ``most_moved``, with its ``share_then`` and ``share_now``.

        The ECB's tests are in ``concentration``, ``grade_auc``, ``bandwidth`` and ``migration``,
        as `validation.concentration_test`, `validation.grade_auc_test`,
        `validation.migration_bandwidth` and `validation.migration_test` give them. The last two
        come from the borrowers' ``moves``, and are empty unless both samples name the borrowers.
        ``notes`` says what could not be tested, and why.

    Examples
    --------
    >>> pdm.monitor(loans_fit, loans.tail(3000)).stability.index.tolist()
    ['(score)', 'int_rate', 'term', 'revol_util']
    """
    _check_fit(fit, has_development=development is not None)
    columns.check_table(rows)
    of_development, of_rows = _oversampling(oversampled)
    with each_warning_once():
        then = Scored.of(fit, development, of_development)
        try:
            now = Scored.of(fit, rows, of_rows)
        except UnscorableRows as error:
            return _of_a_broken_feed(fit, then, rows, error)
        return review(fit, then, now, scale, asset_class, date)


def _check_fit(fit: Fit, has_development: bool) -> None:
    inside = fitted(fit)
    if inside.find(Obligors) is None:
        raise InputError(f"{inside.refusal(Obligors.needs)} Use fit.report(path, holdout=rows).")
    if not has_development and inside.table is None:
        raise InputError(
            "This fit was saved without its rows. Pass them to monitor, as development=."
        )


def _oversampling(given: object) -> tuple[bool | None, ...]:
    """For the development rows and for the new ones."""
    pair = tuple(given) if isinstance(given, tuple | list) else (None, given)
    if len(pair) != 2 or not all(isinstance(each, bool | np.bool_ | None) for each in pair):
        raise InputError(f"oversampled must be True, False or a pair of them, not {given!r}.")
    return pair


def _of_a_broken_feed(fit: Fit, then: Scored, rows: pd.DataFrame, error: InputError) -> Monitoring:
    """The features' stability alone. A few bad cells would not show there, and stay an error."""
    inside = fitted(fit)
    stability = stability_table(inside, Portfolio.of(then), Portfolio.unscored(inside, rows))
    if not (stability["light"] == "red").any():
        raise error
    note = f"The rows cannot be scored, so only their features are compared. {error}"
    warn(note)
    return Monitoring(
        portfolio=pd.DataFrame(),
        grades=pd.DataFrame(),
        discrimination=pd.DataFrame(),
        concentration=pd.DataFrame(),
        stability=stability,
        notes=_notes({"score": note}),
    )


def review(
    fit: Fit,
    then: Scored,
    now: Scored,
    scale: int | MasterScale,
    asset_class: str = "corporate",
    date: str | None = None,
) -> Monitoring:
    """`monitor`, for rows that have been scored."""
    correlation = partial(asset_correlation, asset_class=asset_class)
    correlation(now.pds[:1])  # a wrong class is refused before outcomes are known, too
    grades = resolve_scale(scale, then.pds, then.population)
    grade_then = positions(grades, then.pds)
    grade_now = positions(grades, now.pds)
    portfolio, by_grade = backtests_on_scale(now, grades, correlation)
    moves = moves_between(then, now, grades, date)
    matrix = moves.matrix
    return Monitoring(
        portfolio=portfolio,
        grades=by_grade,
        discrimination=_discrimination(_auc(then, then.pds), _auc(now, now.pds)),
        concentration=ecb.concentration_test(
            np.bincount(grade_then, then.population, len(grades)),
            np.bincount(grade_now, now.population, len(grades)),
        ),
        stability=stability_table(fitted(fit), Portfolio.of(then), Portfolio.of(now)),
        grade_auc=ecb.auc_table(_auc(then, grade_then), _auc(now, grade_now)),
        moves=pd.DataFrame() if moves.counts is None else moves.counts,
        bandwidth=ecb.bandwidths(matrix) if matrix else pd.DataFrame(),
        migration=ecb.z_tests(matrix) if matrix else pd.DataFrame(),
        notes=_notes(
            {
                "development": _awaited(then, "development rows", "The tests of the AUC"),
                "outcomes": _awaited(now, "rows", "The back-tests and the tests of the AUC"),
                "oversampling": _OVERSAMPLED if now.sample and now.sample.offset else "",
                "migration": moves.note,
            }
        ),
    )


def _notes(by_subject: dict[str, str]) -> pd.DataFrame:
    notes = pd.Series(by_subject, name="note").rename_axis("subject")
    return notes[notes != ""].to_frame()


def _awaited(scored: Scored, rows: str, tests: str) -> str:
    """A note on unknown outcomes. Where only some are, they may be a fault, so it is a warning."""
    if scored.sample:
        return ""
    name = scored.schema.default
    unknown = unknown_outcomes(scored.schema, scored.rows)
    if unknown == len(scored.rows):
        return f"{tests} await outcomes: the {rows} have none in a column {name!r}."
    note = (
        f"{tests} await outcomes: {name!r} is empty in {unknown:,} of {len(scored.rows):,} {rows}. "
        "The others are not tested alone, because defaults become known sooner than survivals. "
        "Fill the column in, or pass only the rows whose whole year has ended."
    )
    warn(note)
    return note


def backtests_on_scale(
    scored: Scored, scale: pd.DataFrame, correlation: Correlation
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of the portfolio and of each grade, against the scale's own PDs if it has them."""
    grade = positions(scale, scored.pds)
    graded = replace(scored, pds=scale["pd"].to_numpy()[grade]) if "pd" in scale else scored
    portfolio, by_grade = _backtests(graded, grade, correlation)
    return portfolio, _with_empty_grades(by_grade, scale)


def _backtests(
    scored: Scored, grade: np.ndarray, correlation: Correlation
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of the portfolio and of its grades. Without outcomes they hold the obligors and PDs alone."""
    if scored.sample:
        return scored.portfolio_backtest(correlation), scored.backtest(grade, correlation)
    rows = pd.DataFrame({"obligors": scored.population, "pd": scored.population * scored.pds})

    def totals(groups: np.ndarray, tests: list[str]) -> pd.DataFrame:
        sums = rows.groupby(groups).sum()
        obligors = whole_if_possible(sums["obligors"].to_numpy())
        return untested(obligors, sums["pd"] / sums["obligors"], tests)

    return (
        totals(np.full(len(rows), "portfolio"), ["jeffreys", "correlated"]),
        totals(grade, ["jeffreys", "binomial", "correlated"]),
    )


def _with_empty_grades(tests: pd.DataFrame, scale: pd.DataFrame) -> pd.DataFrame:
    """The tests by the grades' names. A grade without borrowers shows its PD or its midpoint."""
    table = tests[tests["obligors"] > 0].reindex(range(len(scale))).set_axis(scale.index)
    pds = scale["pd"] if "pd" in scale else scale[["lower", "upper"]].mean(axis=1)
    blanks = {"obligors": 0, "pd": pds} | dict.fromkeys(table.filter(like="_light"), "")
    if tests["defaults"].notna().all():
        blanks["defaults"] = 0
    return table.fillna(blanks).astype(tests.dtypes)


def _auc(scored: Scored, score: np.ndarray) -> ecb.AUC:
    """Oversampling leaves an AUC as it is, so the sample's own weights serve."""
    if (sample := scored.sample) is None:
        return ecb.UNKNOWN_AUC
    return ecb.AUC.of(sample.defaults, score, sample.outcomes.obligors, sample.borrowers)


def _discrimination(then: ecb.AUC, now: ecb.AUC) -> pd.DataFrame:
    """A one-sided test of a fall in the AUC, which takes the two samples as independent."""
    change = now.estimate - then.estimate
    se = np.hypot(then.se, now.se)
    p_value = ecb.p_of_a_fall(change, se)
    content = {
        "development": then.estimate,
        "now": now.estimate,
        "change": change,
        "se": se,
        "p_value": p_value,
        "light": lights(p_value).item(),
    }
    return pd.DataFrame(content, ["auc"])
