"""A migration model's matrix over any horizon."""

from numbers import Real

import numpy as np
import pandas as pd

from pd_models.core.transition_matrices import TransitionMatrices
from pd_models.data import limits
from pd_models.data.errors import InputError, resolve_seed
from pd_models.data.frames import takes_tables
from pd_models.data.periods import DateOrPeriod
from pd_models.data.tables import Annotated
from pd_models.results.fit import Fit, fitted
from pd_models.results.summaries import COLUMNS, summarise


@takes_tables
def transition_matrix(
    fit: Fit,
    horizon: float = 1,
    *,
    year: DateOrPeriod | None = None,
    macro: pd.DataFrame | None = None,
    prob: float = 0.95,
    random_seed: int | None = 0,
) -> pd.DataFrame:
    """A migration model's probability of each move between grades, over any horizon.

    Parameters
    ----------
    fit
        A fit of `migration`.
    horizon
        The length of time, in the fit's periods: above 0, and at most 1,200. A fraction of a period
        is computed through the nearest valid generator.
    year
        The period in which the horizon starts, whether fitted or coming, such as 2009 or
        ``"2009Q1"``. The intervals then include what is unknown of the factor. By default the
        matrix is the long-run one, which is the average over the cycle.
    macro
        The coming values of the fit's macro drivers, with a row for each period. Unless ``year`` is
        given, the horizon then starts in the first period after the fitted ones.
    prob
        The probability that each equal-tailed interval covers, as a fraction.
    random_seed
        The seed of the factor's simulated paths. It is fixed by default, so that the result
        repeats, and None takes a fresh one.

    Returns
    -------
    DataFrame
        A row for each move, indexed by the starting ``rating`` and the state that it moves ``to``,
        of which default is the last. The columns are the probability's ``mean``, ``sd``, ``lower``
        and ``upper``. For the matrix in its usual shape, take ``["mean"].unstack(sort=False)``.

    Examples
    --------
    >>> five_years = pdm.transition_matrix(migration_fit, 5)["mean"].unstack(sort=False)
    >>> five_years.sum(axis=1).round(9).unique().tolist()
    [1.0]
    """
    matrices = fitted(fit).view(TransitionMatrices)
    rng = np.random.default_rng(resolve_seed(random_seed))
    if isinstance(horizon, bool) or not isinstance(horizon, Real) or not float(horizon) > 0:
        raise InputError(f"horizon must be a number of periods above 0, not {horizon!r}.")
    limits.LIFE.check("horizon is", horizon)
    note = f"Over {horizon:g} {matrices.frequency}{'' if horizon == 1 else 's'}"
    if year is None and macro is None:
        draws = matrices.in_the_long_run(float(horizon), rng)
        note = f"{note}, in the long run."
    elif not matrices.rho.any():
        raise InputError("This fit is of one pooled matrix, so it knows no year and no drivers.")
    else:
        first = matrices.factor.next_period
        if year is not None:
            [first] = matrices.frequency.ordinals(pd.Series([year], name="year"))
        draws = matrices.from_period(first, float(horizon), macro, rng)
        note += f", from the start of {matrices.frequency.label(first)}."
    index = pd.MultiIndex.from_tuples(
        [(start, end) for start in matrices.states[:-1] for end in matrices.states],
        names=["rating", "to"],
    )
    table = Annotated(summarise(draws.reshape(len(draws), -1).T, prob), index, COLUMNS)
    table.attrs = {"note": note, "period": matrices.frequency.value}
    return table
