"""Which rating a borrower would get."""

import pandas as pd

from pd_models.core.views import ShadowRatings
from pd_models.data import columns
from pd_models.data.frames import takes_tables
from pd_models.results.fit import Fit, fitted


@takes_tables
def grade_probabilities(fit: Fit, rows: pd.DataFrame | None = None) -> pd.DataFrame:
    """Each borrower's chances of each grade, under a shadow rating.

    They hold both the uncertainty of the fit and all that the features leave unexplained. They
    are for a borrower whose rating is not known, so any rating in the rows plays no part.

    Parameters
    ----------
    fit
        A fit of `shadow_rating`.
    rows
        The borrowers, which need the model's features but no rating. By default they are the
        fitted rows.

    Returns
    -------
    pandas.DataFrame
        On the rows' index, a column for each grade, best first. Each row adds up to 1. The median
        grade has the least error in notches: ``(chances.cumsum(axis=1) >= 0.5).idxmax(axis=1)``.

    Examples
    --------
    >>> chances = pdm.grade_probabilities(shadow_fit, rated.head())
    >>> chances.columns.tolist()
    ['AAA', 'AA', 'A', 'BBB', 'BB', 'B', 'CCC-C']
    >>> chances.sum(axis=1).round(9).unique().tolist()
    [1.0]
    """
    ratings = fitted(fit).view(ShadowRatings)
    rows = fit.data if rows is None else rows
    columns.check_table(rows, allow_empty=True)
    grades = pd.Index(ratings.grades, name="rating")
    return pd.DataFrame(ratings.probabilities(rows), rows.index, grades)
