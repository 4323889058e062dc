"""Why a borrower has its PD."""

from numbers import Real

import numpy as np
import pandas as pd

from pd_models.data.errors import InputError, check_count, collecting_warnings, each_warning_once
from pd_models.data.frames import takes_tables
from pd_models.features.axes import Axis, Knots
from pd_models.features.cells import Term, design_of
from pd_models.features.column_encoders import CategoryWoe
from pd_models.results.fit import Fit
from pd_models.scorecards.average_borrower import CentredCard
from pd_models.scorecards.deployed import DeployedCard

_ROUNDING = 1e-9  # in log odds


@takes_tables
def explain(
    fit: Fit, rows: pd.DataFrame | None = None, *, by_feature: bool = False
) -> pd.DataFrame:
    """How much each term of the model adds to each borrower's log odds of default.

    Each term is measured from its average over the fitted rows, under their weights and any
    correction to a population. So a positive part makes the borrower riskier than the average.

    Parameters
    ----------
    fit
        A fit of `additive_logit` or `lifetime_logit`, or of `logit` on weights of evidence. The
        effect of the calendar period in a `lifetime_logit` is set to 0, as the result's
        ``attrs["note"]`` then says. For a `shadow_rating` the parts are in log odds of a worse
        rating, and add up to its score.
    rows
        The borrowers to explain, which need the model's features but no outcome. By default they
        are the fitted rows.
    by_feature
        Whether to share each pair out to its two features, by their Shapley values. These are the
        parts that `reasons` ranks.

    Returns
    -------
    pandas.DataFrame
        On the rows' index, the column ``base``, which is the average borrower's log odds, and then
        a column for each feature, the sector and each pair. For a model of defaults, a row adds up
        to the log odds of ``predict(plug_in=True)``.

    Examples
    --------
    >>> pdm.explain(loans_fit, loans.head()).columns.tolist()
    ['base', 'int_rate', 'term', 'revol_util']
    """
    centred = CentredCard.of(fit)
    card = centred.card
    card.check_names(taken=["base"])
    rows = card.borrowers(fit, rows)
    with each_warning_once():
        if by_feature:
            parts = centred.by_feature(rows)
        else:
            parts = {table.term.name: table.of_rows(rows) for table in card.tables}
    return card.noted(pd.DataFrame({"base": np.full(len(rows), card.base), **parts}, rows.index))


@takes_tables
def reasons(
    fit: Fit, rows: pd.DataFrame | None = None, n: int = 4, *, min_effect: float = 0.1
) -> pd.DataFrame:
    """The features that raise each borrower's PD most, as reason codes.

    A feature, or the sector, is a reason if it passes two tests. It raises the log odds above the
    average borrower's by more than ``min_effect``, as ``explain(by_feature=True)`` shows. And some
    other value of it, which is no gap, special code or rare category, would lower this borrower's
    log odds by more than ``min_effect``. So a best possible value is never a reason.

    Parameters
    ----------
    fit
        A fit of `additive_logit` or `lifetime_logit`, or of `logit` on weights of evidence. Or a
        `shadow_rating`, whose log odds are those of a worse rating.
    rows
        The borrowers to explain, which need the model's features but no outcome. By default they
        are the fitted rows.
    n
        The most reasons to give for each borrower.
    min_effect
        What a reason must exceed, in log odds. The default is about 10% of the odds of default, or
        3 points where 20 points double the odds.

    Returns
    -------
    pandas.DataFrame
        On the rows' index, the features' names in ``reason_1``, ``reason_2`` and so on, with the
        largest first. Where a borrower has fewer reasons, the later columns are missing.

    Examples
    --------
    >>> pdm.reasons(loans_fit, loans.nlargest(1, "int_rate"), n=1)["reason_1"].item()
    'int_rate'
    """
    count = check_count("n", n)
    if not (isinstance(min_effect, Real) and 0 <= float(min_effect) < np.inf):
        raise InputError(f"min_effect must be log odds of 0 or more, not {min_effect!r}.")
    centred = CentredCard.of(fit)
    rows = centred.card.borrowers(fit, rows)
    with each_warning_once():
        return ranked_reasons(centred, rows, count, min_effect)


def ranked_reasons(
    centred: CentredCard, rows: pd.DataFrame, count: int, min_effect: float
) -> pd.DataFrame:
    parts = centred.by_feature(rows)
    sizes = np.zeros((len(rows), len(parts)))
    for i, (feature, part) in enumerate(parts.items()):
        avoidable = np.minimum(part, _room_to_improve(centred.card, feature, rows))
        sizes[:, i] = np.where(avoidable > min_effect + _ROUNDING, part, 0)

    order = np.argsort(-sizes, axis=1, kind="stable")[:, :count]
    is_reason = np.take_along_axis(sizes, order, axis=1) > 0
    names = np.full((len(rows), count), None)
    names[:, : order.shape[1]] = np.where(is_reason, pd.Index([*parts]).to_numpy()[order], None)
    return pd.DataFrame(names, rows.index, [f"reason_{i + 1}" for i in range(count)], dtype="str")


def _room_to_improve(card: DeployedCard, feature: str, rows: pd.DataFrame) -> np.ndarray:
    """How far the best ordinary value of this feature would lower each row's log odds."""
    own_axis = card.axes[feature][0]
    present = np.zeros(len(rows))
    own_effects = np.zeros(0)  # by ordinary value
    pairs = []
    for table in card.tables:
        for side, axis in enumerate(table.term.axes):
            if axis.column != feature:
                continue
            present += table.of_rows(rows)
            by_value = _ordinary_values(own_axis, on=axis) @ np.moveaxis(table.effects, side, 0)
            if len(table.term.axes) == 1:
                own_effects = by_value
            else:
                partner = design_of([Term([table.term.axes[1 - side]])], rows).matrix
                pairs.append((partner, by_value))

    if not pairs:
        return present - own_effects.min()
    lowest = np.full(len(rows), np.inf)
    for value, own in enumerate(own_effects):
        of_pairs = sum(partner @ by_value[value] for partner, by_value in pairs)
        lowest = np.minimum(lowest, own + of_pairs)
    return present - lowest


def _ordinary_values(axis: Axis, on: Axis) -> np.ndarray:
    """Where a feature's knots, bins or levels lie ``on`` one of its axes, as [value, cell].

    Effects are linear between knots, so the best value is among these.
    """
    if isinstance(axis, Knots):
        values = pd.Series(axis.knots)
    elif isinstance(axis.bins, CategoryWoe):
        values = pd.Series(axis.bins.levels or ["any, since all are rare"], dtype=object)
    else:  # a pair has the same bins
        return np.eye(len(axis.ranks), len(axis.labels))
    with collecting_warnings():  # most levels may be rare in a pair
        return design_of([Term([on])], values.to_frame(on.column)).matrix.toarray()
