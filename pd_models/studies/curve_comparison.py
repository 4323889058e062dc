"""Andrlíková's six fits, side by side."""

from dataclasses import dataclass
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from pd_models import classical, validation
from pd_models.data.errors import DataWarning, silenced
from pd_models.data.frames import takes_tables
from pd_models.data.keywords import renamed
from pd_models.data.tables import Tables
from pd_models.models.pd_curve import pd_curve
from pd_models.results.fit import Fit
from pd_models.sampling import fitting as sampling
from pd_models.studies.model_comparison import compare_models
from pd_models.terms.curve_forms import COEFFICIENTS, SHAPES


@dataclass(frozen=True, repr=False)
class CurveComparison(Tables):
    """The result of `compare_curves`.

    Attributes
    ----------
    scores
        A row a fit, with the ``hosmer_lemeshow`` statistic and its ``chi2_p``; ``aic`` for a
        classical fit; the posterior ``predictive_p`` and ``elpd_loo`` for a Bayesian one;
        ``holdout_log_score`` if there is a hold-out table; and a ``warning``.
    pds
        A row a grade, with its ``observed`` default rate and its PD under each fit.
    coefficients
        A row for each fit and parameter, with its ``estimate``, ``se``, ``lower`` and ``upper``.
    fits
        The fits, by names such as ``"classical boxcox"`` and ``"Bayesian logistic"``.
    """

    scores: pd.DataFrame
    pds: pd.DataFrame
    coefficients: pd.DataFrame
    fits: dict[str, Fit | classical.ClassicalFit]


class GradeColumns(TypedDict, total=False):
    """The keywords that say how a table of grades is read."""

    rating: str
    score: str | None
    higher_is_safer: bool
    obligors: str
    defaults: str


@takes_tables
@renamed("rate", to="default_rate")
def compare_curves(
    grades: pd.DataFrame,
    holdout: pd.DataFrame | None = None,
    *,
    random_seed: int | None = None,
    progressbar: bool = True,
    rate: str = "default_rate",
    default_rate: str = "default_rate",
    **column_names: Unpack[GradeColumns],
) -> CurveComparison:
    """Fit all three curves, by maximum likelihood and by Bayes, at default settings.

    Parameters
    ----------
    grades
        A table of obligors and defaults with one row for each grade or score bucket.
    holdout
        A table like ``grades``, such as the next year's, on which each fit is also given a log
        score.
    random_seed
        A seed that makes the result repeat exactly. With None, each call draws afresh.
    progressbar
        Whether to show a progress bar.
    rate
        The former name of ``default_rate``. It still works, but give only one of the two.
    default_rate
        The name of a column of default rates, as fractions. It is read only where the table has no
        column of defaults.
    **column_names
        How to read the table, in the keywords of `pd_curve`: ``rating``, ``score``,
        ``higher_is_safer``, ``obligors`` and ``defaults``.

    Returns
    -------
    CurveComparison
        The tables ``scores`` (the paper's Table 3), ``pds`` by grade (its Table A.1) and
        ``coefficients`` (A.2), and the six ``fits`` by name. Each fit's caveats are in the
        ``warning`` column of ``scores``.

    References
    ----------
    Andrlíková, "Bayesian default probability models".

    Examples
    --------
    >>> later = pdm.datasets.sp_grades(year=2012)
    >>> result = pdm.compare_curves(grades, later, random_seed=1, progressbar=False)
    >>> result.pds.shape
    (17, 7)
    """
    models = {
        form: pd_curve(grades, form, default_rate=default_rate, **column_names)
        for form in COEFFICIENTS
    }
    rows = models["logistic"].spec.rows
    table = models["logistic"].training_table
    observed = rows.sample(table).as_counted()
    n = observed["obligors"]
    d = observed["defaults"]
    if holdout is not None:
        holdout = rows.labelled(holdout)
        later = rows.sample(holdout).as_counted()
    options: dict[str, Any] = {"random_seed": random_seed, "progressbar": progressbar}
    bayesian = {
        f"Bayesian {form}": sampling.fit(model, **options) for form, model in models.items()
    }

    with silenced(DataWarning):  # the table carries them, fit by fit
        fits: dict[str, Any] = {
            f"classical {form}": classical.pd_curve(
                grades, form, default_rate=default_rate, **column_names
            )
            for form in models
        }
        fits |= bayesian
        loo = compare_models(bayesian)
        scores = {}
        coefficients = {}
        pds = pd.DataFrame({name: result.predict(table)["mean"] for name, result in fits.items()})
        for (name, result), form in zip(fits.items(), [*models] * 2):
            test = validation.hosmer_lemeshow(d, pds[name], n)
            row: dict[str, Any] = {"hosmer_lemeshow": test.statistic, "chi2_p": test.p_value}
            if name in bayesian:
                draws = result.predict_draws(table)
                row["predictive_p"] = validation.posterior_predictive_p(d, draws, n)
                row["elpd_loo"] = loo.loc[name, "elpd"]
                notes = [loo.loc[name, "warning"]]
            else:
                row["aic"] = result.aic
                notes = list(result.notes)
            if holdout is not None:
                row["holdout_log_score"] = _log_score(result, holdout, later)
            if test.table["expected"].min() < 5:
                notes.append("Too few expected defaults for chi2_p.")
            scores[name] = row | {"warning": " ".join(filter(None, notes))}
            summary = result.summary().rename(columns={"mean": "estimate", "sd": "se"})
            names = COEFFICIENTS[form] + SHAPES[form]
            coefficients[name] = summary.loc[names, ["estimate", "se", "lower", "upper"]]
    pds.insert(0, "observed", d / n)
    by_fit = pd.DataFrame.from_dict(scores, orient="index").rename_axis("fit")
    by_fit["warning"] = by_fit.pop("warning")
    estimates = pd.concat(coefficients, names=["fit"])
    return CurveComparison(by_fit, pds.rename_axis("rating"), estimates, fits)


def _log_score(result: Any, rows: pd.DataFrame, outcomes: pd.DataFrame) -> float:
    """The log probability of the whole table of counts, averaged over any posterior draws."""
    pds = result.predict_draws(rows) if isinstance(result, Fit) else result.predict(rows)[["mean"]]
    joint = stats.binom.logpmf(outcomes[["defaults"]], outcomes[["obligors"]], pds).sum(axis=0)
    return float(logsumexp(joint) - np.log(len(joint)))
