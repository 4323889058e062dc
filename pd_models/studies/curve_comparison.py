"""Andrlíková's six fits, side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from pd_models import classical, validation
from pd_models.data.errors import DataWarning, silenced
from pd_models.data.frames import takes_tables
from pd_models.data.tables import Tables
from pd_models.likelihoods.curve_forms import COEFFICIENTS, SHAPES
from pd_models.models.grades.pd_curve import pd_curve
from pd_models.results.fit import Fit
from pd_models.sampling import fitting as sampling
from pd_models.studies.model_comparison import compare_models


@dataclass(frozen=True, repr=False)
class CurveComparison(Tables):
    """The result of `compare_curves`: three tables, and the ``fits`` by name."""

    scores: pd.DataFrame
    pds: pd.DataFrame
    coefficients: pd.DataFrame
    fits: dict[str, Fit | classical.ClassicalFit]


@takes_tables
def compare_curves(
    grades: pd.DataFrame,
    holdout: pd.DataFrame | None = None,
    *,
    random_seed: int | None = None,
    progressbar: bool = True,
    **column_names: Any,
) -> CurveComparison:
    """Fit all three curves, by maximum likelihood and by Bayes, at default settings.

    ``column_names`` are the keywords that `pd_curve` and its classical twin share.

    ``grades`` is a table with a row a grade. ``random_seed`` is a seed that repeats the result.
    ``progressbar`` says whether to show progress.

    Returns
    -------
    CurveComparison
        ``pds`` by grade (the paper's Table A.1), ``coefficients`` (A.2), and ``scores``: the
        Hosmer-Lemeshow statistic (Table 3) with its χ² and posterior predictive p-values, AIC, LOO,
        and the log score of the ``holdout`` table. Each fit's caveats are in its ``warning``.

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
    models = {form: pd_curve(grades, form, **column_names) for form in COEFFICIENTS}
    rows, table = models["logistic"].spec.rows, models["logistic"].training_table
    observed = rows.outcomes(table)
    n, d = observed["obligors"], observed["defaults"]
    if holdout is not None:
        holdout = rows.labelled(holdout)
        later = rows.outcomes(holdout)
    options: dict[str, Any] = {"random_seed": random_seed, "progressbar": progressbar}
    bayesian = {
        f"Bayesian {form}": sampling.fit(model, **options) for form, model in models.items()
    }

    with silenced(DataWarning):  # the table carries them, fit by fit
        fits: dict[str, Any] = {
            f"classical {form}": classical.pd_curve(grades, form, **column_names) for form in models
        }
        fits |= bayesian
        loo, scores, coefficients = compare_models(bayesian), {}, {}
        pds = pd.DataFrame({name: result.predict(table)["mean"] for name, result in fits.items()})
        for (name, result), form in zip(fits.items(), [*models] * 2):
            test = validation.hosmer_lemeshow(d, pds[name], n)
            row: dict[str, Any] = {"hosmer_lemeshow": test.statistic, "chi2_p": test.p_value}
            if name in bayesian:
                draws = result.predict_draws(table)
                row["predictive_p"] = validation.posterior_predictive_p(d, draws, n)
                row["elpd_loo"], notes = loo.loc[name, "elpd"], [loo.loc[name, "warning"]]
            else:
                row["aic"], notes = result.aic, list(result.notes)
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
    """Log probability of the whole table of counts; a posterior is averaged over."""
    pds = result.predict_draws(rows) if isinstance(result, Fit) else result.predict(rows)[["mean"]]
    joint = stats.binom.logpmf(outcomes[["defaults"]], outcomes[["obligors"]], pds).sum(axis=0)
    return float(logsumexp(joint) - np.log(len(joint)))
