"""Rating scales: the order of grades, and the score of each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pd_models.data import columns, labels, limits
from pd_models.data.counts import CountColumns, require_obligors
from pd_models.data.errors import InputError, warn
from pd_models.data.grade_labels import (
    agency_bottom,
    are_agency_labels,
    flags_of,
    is_lettered,
    is_ordered,
    is_pooled,
    notch,
    unflagged,
    without_flags,
)
from pd_models.data.grade_order import REMEDY, GradeCounts, Listing, best_first, rates_fall
from pd_models.data.precision import snap, stored_as
from pd_models.data.records import Record


@dataclass(frozen=True)
class Scale(Record):
    """Grades from best to worst with their scores, and how to place any other row among them."""

    rating: str
    score: str | None
    labels: list[columns.Label]
    scores: np.ndarray
    # Scores of an ordered categorical's levels, those without a row included.
    levels: dict[str, float]
    # For agency labels: the notch of CCC/C, which is 17 among notches and 18 among letters.
    pooled_bottom: int | None

    def scores_of(self, rows: pd.DataFrame) -> np.ndarray:
        """Each row's score, from the score column if it has one, and else from its rating."""
        score = self.score or "score"
        by_score = self.score is not None or not columns.has_column(rows, self.rating)
        if by_score and columns.has_column(rows, score):
            given = self._numbers(columns.column(rows, score))
            low = self.scores.min()
            high = self.scores.max()
            if np.any(np.abs(given - (low + high) / 2) > high - low):
                warn(f"Some scores lie far outside the fitted ones, {low:g} to {high:g}.")
            return given
        values = columns.column(rows, self.rating)
        if self.score == self.rating:
            return self._numbers(values)
        position, keys = pd.factorize(columns.required_keys(values))
        known = self.levels | dict(zip(map(columns.label_key, self.labels), self.scores))
        bottom = self.pooled_bottom
        notches = np.array([np.nan if bottom is None else notch(key, bottom) for key in keys])
        found = labels.positions(values, list(known))
        as_unflagged = pd.Index(list(known)).get_indexer(pd.Index([*map(unflagged, keys)]))
        found = np.where(found < 0, as_unflagged[position], found)
        scores = np.where(found < 0, notches[position], np.array([*known.values()], float)[found])
        if bottom is not None and is_pooled(str(self.labels[-1])):
            scores[scores >= 17] = bottom  # CCC, CC and C are what the pooled grade consists of
        remedy = f"The grades are {columns.listed(self.labels, 25)}."
        columns.refuse(values, np.isnan(scores), "grades that are not on the scale", remedy)
        return scores

    def _numbers(self, values: pd.Series) -> np.ndarray:
        return snap(columns.numbers(values), np.sort(self.scores), stored_as(values))

    def codes(self, rows: pd.DataFrame) -> np.ndarray:
        """Each row's position among the fitted grades."""
        codes = pd.Index(self.scores).get_indexer(self.scores_of(rows))
        if (codes < 0).any():
            values = columns.column(rows, self.label_column(rows))
            remedy = f"The fitted grades are {columns.listed(self.labels, 25)}."
            columns.refuse(values, codes < 0, "grades that were not fitted", remedy)
        return codes

    def label_column(self, rows: pd.DataFrame) -> str:
        return label_column(rows, self.rating, self.score)

    def rows(self) -> pd.DataFrame:
        """One row for each grade, indexed by it."""
        content = {self.rating: self.labels, **({self.score: self.scores} if self.score else {})}
        return pd.DataFrame(content, index=self.labels)

    def labels_of(self, rows: pd.DataFrame) -> list[columns.Label]:
        known = dict(zip(self.scores, self.labels))
        return [known.get(score, f"score {score:g}") for score in self.scores_of(rows)]


def label_column(table: pd.DataFrame, rating: str, score: str | None) -> str:
    """Score buckets need no names, so their scores label them where there is no rating."""
    columns.check_table(table)
    if not columns.has_column(table, rating) and columns.has_column(table, score or "score"):
        return score or "score"
    return rating


def learn_scale(
    table: pd.DataFrame,
    rating: str,
    score: str | None,
    higher_is_safer: bool,
    years: np.ndarray | None = None,
    *,
    counts: tuple[np.ndarray, np.ndarray] | None = None,
    listing: Listing | None = None,
) -> Scale:
    """The scale of a table in which a grade may have many rows.

    Where the labels give no order, it is that of the ``listing``, by default of the rows in each of
    the ``years``. It is checked against ``counts``, which are each row's obligors and defaults.
    """
    values = columns.column(table, rating)
    keys = columns.required_keys(values)
    distinct = list(dict.fromkeys(keys))
    levels = {}
    bottom = None
    ordered = is_ordered(values)
    if score is None and columns.has_column(table, "score"):
        score = "score"
    if (
        score is None
        and not ordered
        and pd.to_numeric(pd.Series(distinct), errors="coerce").notna().all()
    ):
        score = rating
    if score is not None:
        scores = columns.numbers(columns.column(table, score))
    else:
        if ordered:
            levels = {columns.label_key(k): i for i, k in enumerate(values.cat.categories, 1)}
        elif (bottom := agency_bottom(values, keys, distinct)) is None:
            obligors, defaults = counts or np.zeros((2, len(keys)))
            listing = listing or Listing.of_rows(rating, keys, years)
            order = best_first(rating, listing, GradeCounts(keys, obligors, defaults))
            levels = {key: i for i, key in enumerate(order, 1)}
        elif is_lettered(distinct):
            places = sorted({notch(key, 0) for key in distinct})
            levels = {key: places.index(notch(key, 0)) + 1 for key in distinct}
            bottom = None
        scores = np.array([levels[k] if bottom is None else notch(k, bottom) for k in keys], float)

    pairs = pd.DataFrame({"key": keys, "score": scores}).drop_duplicates()
    if bottom is not None:  # spellings of one agency grade are one grade
        pairs = pairs.drop_duplicates("score")
    clash = pairs["key"].duplicated() | pairs["score"].duplicated()
    is_clash = np.isin(np.arange(len(table)), pairs.index[clash])
    remedy = "Give each grade one score of its own, and one row a year."
    columns.refuse(values, is_clash, "a repeated grade or score", remedy)
    pairs = pairs.sort_values("score", ascending=not higher_is_safer)
    if np.any(np.diff([notch(key, 17) for key in pairs["key"]]) < 0) and not is_lettered(distinct):
        against = f"the order {columns.listed(list(pairs['key']))}, against their agency labels"
        if not levels:
            raise InputError(
                f"The scores put the grades in {against}. Change higher_is_safer, or drop the "
                "score column."
            )
        if ordered and are_agency_labels(distinct):
            warn(f"The categories of {rating!r} put the grades in {against}. {REMEDY}")
    typed = {columns.label_key(label): label for label in columns.levels(values)}
    grades = [typed[key] for key in pairs["key"]]
    return Scale(rating, score, grades, pairs["score"].to_numpy(float), dict(levels), bottom)


def warn_if_rates_fall(
    scale: Scale, grade: np.ndarray, obligors: np.ndarray, defaults: np.ndarray, z: float = 0
) -> None:
    """Warn if defaulters sit in better grades than obligors do, by ``z`` standard errors."""
    if rates_fall(grade, obligors, defaults, z):
        warn(
            f"Default rates fall from {scale.labels[0]!r} to {scale.labels[-1]!r}, which is taken "
            "as the order from best to worst. Put the best grade first, make the column an ordered "
            "categorical, or for a curve's score pass higher_is_safer=True."
        )


def with_flags_pooled(
    table: pd.DataFrame, rating: str, score: str | None, counts: CountColumns, *keys: str
) -> pd.DataFrame:
    """Add the counts of a row such as BBB/Negative to those of its grade with the same ``keys``.

    A table with scores places each label itself, and a row that is repeated is left to be refused.
    """
    values = columns.column(table, rating)
    flags = flags_of(values)
    if not any(flags) or columns.has_column(table, score or "score"):
        return table
    labels = {key: columns.column(table, key) for key in keys} | {rating: without_flags(values)}
    rows = pd.DataFrame(labels)
    if rows.assign(flags=flags).duplicated().any():
        return table
    rows[counts.obligors], rows[counts.defaults] = counts.read(table)
    return rows.groupby(list(labels), sort=False, dropna=False, as_index=False).sum()


def grade_table(
    grades: pd.DataFrame,
    rating: str,
    score: str | None,
    higher_is_safer: bool,
    counts: CountColumns,
    least_grades: int = 2,
) -> tuple[Scale, pd.DataFrame]:
    """The scale, and one checked row a grade, best first, indexed by grade."""
    columns.check_table(grades)
    limits.CURVE_GRADES.check("The table has", len(grades))
    rating = label_column(grades, rating, score)
    table = counts.without_totals(grades, [rating])
    table = with_flags_pooled(table, rating, score, counts)
    obligors, defaults = counts.read(table)
    scale = learn_scale(table, rating, score, higher_is_safer, counts=(obligors, defaults))
    grade = scale.codes(table)
    remedy = "Give one row a grade: select one year, add the years up, or use rating_vasicek."
    repeated = pd.Index(grade).duplicated()
    columns.refuse(columns.column(table, rating), repeated, "a repeated grade", remedy)
    require_obligors(obligors, counts)
    if len(table) < least_grades:
        raise InputError("A curve needs two grades or more. For one grade, use binomial.")
    warn_if_rates_fall(scale, grade, obligors, defaults)
    order = np.argsort(grade)
    content = {counts.obligors: obligors[order], counts.defaults: defaults[order]}
    return scale, scale.rows().assign(**content)
