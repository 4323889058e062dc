"""Why a borrower has its PD."""

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, check_count
from pd_models.data.frames import takes_tables
from pd_models.features.encoding import encoding_once
from pd_models.features.terms import design_of
from pd_models.models.views import Effects
from pd_models.results.fit import Fit, fitted


@takes_tables
def explain(fit: Fit, rows: pd.DataFrame | None = None) -> pd.DataFrame:
    """A row a borrower and a column a term, after ``base``. They add up to the mean log odds.

    ``fit`` is an `additive_logit`, or a `logit` on weights of evidence. ``rows`` are by default the
    fitted ones. A term is measured from its average over the fitted rows, so a positive one makes
    the borrower riskier than the average.

    Examples
    --------
    >>> pdm.explain(loans_fit, loans.head()).columns.tolist()
    ['base', 'int_rate', 'term', 'revol_util']
    """
    effects, rows = fitted(fit).view(Effects), fit.data if rows is None else rows
    columns.check_table(rows, allow_empty=True)
    parts = {"base": np.full(len(rows), effects.base.mean())}
    with encoding_once():
        for term, draws in zip(effects.terms, effects.draws):
            if term.name in parts:
                raise InputError(f"Two columns would be named {term.name!r}. Rename that feature.")
            parts[term.name] = design_of([term], rows).matrix @ np.r_[draws.mean(axis=0), 0]
    return pd.DataFrame(parts, rows.index)


@takes_tables
def reasons(fit: Fit, rows: pd.DataFrame | None = None, n: int = 4) -> pd.DataFrame:
    """The ``n`` terms that raise each borrower's PD most: ``reason_1``, ``reason_2``, and so on.

    ``fit`` and ``rows`` are as for `explain`, which gives the sizes. A term that lowers the PD is
    no reason, so a safe borrower's later columns are missing.

    Examples
    --------
    >>> pdm.reasons(loans_fit, loans.nlargest(1, "int_rate"), n=1)["reason_1"].item()
    'int_rate'
    """
    count, parts = check_count("n", n), explain(fit, rows).drop(columns="base")
    order = np.argsort(-parts.to_numpy(), axis=1, kind="stable")[:, :count]
    raising = np.take_along_axis(parts.to_numpy(), order, axis=1) > 0
    names = np.full((len(parts), count), None)
    names[:, : order.shape[1]] = np.where(raising, parts.columns.to_numpy()[order], None)
    return pd.DataFrame(names, parts.index, [f"reason_{i + 1}" for i in range(count)], dtype="str")
