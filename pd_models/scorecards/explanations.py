"""Why a borrower has its PD."""

import numpy as np
import pandas as pd

from pd_models.core.views import Effects
from pd_models.data import columns
from pd_models.data.errors import InputError, check_count
from pd_models.data.frames import takes_tables
from pd_models.features.cells import design_of
from pd_models.results.fit import Fit, fitted


@takes_tables
def explain(fit: Fit, rows: pd.DataFrame | None = None) -> pd.DataFrame:
    """How much each term of the model adds to each borrower's log odds of default.

    A single feature's term averages 0 over the fitted rows, so a positive one makes the borrower
    riskier than the average. A pair's term need not average 0, and a sector's is measured from a
    typical sector. The effect of the calendar period in a `lifetime_logit` is left out.

    Parameters
    ----------
    fit
        A fit of `additive_logit` or `lifetime_logit`, or of `logit` on weights of evidence.
    rows
        The borrowers to explain, which need the model's features but no outcome. By default they
        are the fitted rows.

    Returns
    -------
    pandas.DataFrame
        On the rows' index, the column ``base``, which all borrowers share, and then a column for
        each feature or pair. A row adds up to the posterior mean of that borrower's log odds.

    Examples
    --------
    >>> pdm.explain(loans_fit, loans.head()).columns.tolist()
    ['base', 'int_rate', 'term', 'revol_util']
    """
    effects = fitted(fit).view(Effects)
    rows = fit.data if rows is None else rows
    columns.check_table(rows, allow_empty=True)
    parts = {"base": np.full(len(rows), effects.base.mean())}
    for term, draws in zip(effects.terms, effects.draws):
        if term.name in parts:
            raise InputError(f"Two columns would be named {term.name!r}. Rename that feature.")
        parts[term.name] = design_of([term], rows).matrix @ draws.mean(axis=0)
    return pd.DataFrame(parts, rows.index)


@takes_tables
def reasons(fit: Fit, rows: pd.DataFrame | None = None, n: int = 4) -> pd.DataFrame:
    """The terms that raise each borrower's PD most, as reason codes.

    `explain` gives their sizes.

    Parameters
    ----------
    fit
        A fit of `additive_logit` or `lifetime_logit`, or of `logit` on weights of evidence.
    rows
        The borrowers to explain, which need the model's features but no outcome. By default they
        are the fitted rows.
    n
        The number of reasons to give for each borrower.

    Returns
    -------
    pandas.DataFrame
        On the rows' index, the names of the terms in ``reason_1``, ``reason_2`` and so on, with the
        largest first. A term that lowers the PD is no reason, so a safe borrower's later columns
        are missing.

    Examples
    --------
    >>> pdm.reasons(loans_fit, loans.nlargest(1, "int_rate"), n=1)["reason_1"].item()
    'int_rate'
    """
    count = check_count("n", n)
    parts = explain(fit, rows).drop(columns="base")
    order = np.argsort(-parts.to_numpy(), axis=1, kind="stable")[:, :count]
    raising = np.take_along_axis(parts.to_numpy(), order, axis=1) > 0
    names = np.full((len(parts), count), None)
    names[:, : order.shape[1]] = np.where(raising, parts.columns.to_numpy()[order], None)
    return pd.DataFrame(names, parts.index, [f"reason_{i + 1}" for i in range(count)], dtype="str")
