"""A migration model's matrix over any horizon."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import periods
from pd_models.data.errors import InputError, resolve_seed
from pd_models.data.frames import takes_tables
from pd_models.data.tables import Annotated
from pd_models.models.moves import Moves
from pd_models.results.fit import Fit, fitted
from pd_models.results.summaries import COLUMNS, summarise


@takes_tables
def transition_matrix(
    fit: Fit,
    horizon: float = 1,
    *,
    year: Any = None,
    macro: pd.DataFrame | None = None,
    prob: float = 0.95,
    random_seed: int | None = 0,
) -> pd.DataFrame:
    """The chance of each move, by ``rating`` and ``to``: ``mean``, ``sd``, ``lower`` and ``upper``.

    For the square, take ``["mean"].unstack(sort=False)``.

    Parameters
    ----------
    fit
        Of `migration`.
    horizon
        In the fit's periods. A fraction of one goes through the nearest valid generator.
    year
        The period in which the horizon starts, fitted or coming. The intervals then include what is
        unknown of the factor. By default the matrix is the long run's: the average over the cycle.
    macro
        A path of the drivers, as for ``Fit.forecast``. It implies the coming year, by default.
    prob, random_seed
        The intervals' probability, and the seed of the factor's paths.

    Examples
    --------
    >>> five_years = pdm.transition_matrix(migration_fit, 5)["mean"].unstack(sort=False)
    >>> five_years.sum(axis=1).round(9).unique().tolist()
    [1.0]
    """
    moves, rng = fitted(fit).view(Moves), np.random.default_rng(resolve_seed(random_seed))
    if isinstance(horizon, bool) or not isinstance(horizon, Real) or not 0 < float(horizon) <= 1200:
        raise InputError(
            f"horizon must be a number of periods above 0, up to 1,200, not {horizon!r}."
        )
    note = f"Over {horizon:g} {moves.period}{'' if horizon == 1 else 's'}"
    if year is None and macro is None:
        draws, note = moves.in_the_long_run(float(horizon), rng), f"{note}, in the long run."
    elif not moves.rho.any():
        raise InputError("This fit is of one pooled matrix, so it knows no year and no drivers.")
    else:
        first = moves.factor.years[-1] + 1
        if year is not None:
            [first] = periods.ordinals(pd.Series([year], name="year"), moves.period)
        draws = moves.from_period(first, float(horizon), macro, rng)
        note += f", from the start of {periods.labels([first], moves.period)[0]}."
    index = pd.MultiIndex.from_tuples(
        [(start, end) for start in moves.states[:-1] for end in moves.states],
        names=["rating", "to"],
    )
    table = Annotated(summarise(draws.reshape(len(draws), -1).T, prob), index, COLUMNS)
    table.attrs = {"note": note, "period": moves.period}
    return table
