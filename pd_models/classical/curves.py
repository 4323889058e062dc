"""Andrlíková's PD curves by maximum likelihood."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from pd_models.classical import glm
from pd_models.classical.logistic import standardiser, with_intercept
from pd_models.classical.profile import maximise_over, profile_interval, remembered
from pd_models.classical.result import ClassicalFit, invert_information, jacobian, labelled
from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.grades import Scale, grade_table
from pd_models.likelihoods.curve_forms import COEFFICIENTS, SHAPES, basis, check_form, curve_logits

_LAMBDAS = np.linspace(-4, 12, 17)
_FLAT = 1e-3  # a log likelihood that changes by less than this is level
_REMEDY = "There are no standard errors. The Bayesian pd_models.pd_curve gives intervals here."


@takes_tables
def pd_curve(
    grades: pd.DataFrame,
    form: str = "logistic",
    *,
    rating: str = "rating",
    score: str | None = None,
    higher_is_safer: bool = False,
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
) -> ClassicalFit:
    """The curves of `pd_models.pd_curve`, at the global maximum of their likelihood.

    ``lam`` (from −4 to 12) and the knot are profiled, and their intervals come from the profile.
    The curve is not constrained to rise. Where the data are separated or the Hessian is singular,
    the result says so and has no standard errors.

    ``grades`` is a table with a row a grade. ``form`` is ``"logistic"``, ``"piecewise"`` or
    ``"boxcox"``. ``rating``, ``obligors``, ``defaults`` and ``rate`` name the columns. ``score``
    and ``higher_is_safer`` are as for `pd_models.pd_curve`.

    References
    ----------
    Andrlíková, "Bayesian default probability models".

    Examples
    --------
    >>> pdm.classical.pd_curve(pdm.datasets.sp_grades(year=2011)).params.round(3).to_dict()
    {'beta0': -22.707, 'beta1': 1.229}
    """
    counts = CountColumns(obligors, defaults, rate)
    scale, table = grade_table(grades, rating, score, higher_is_safer, counts)
    check_form(form, scale.scores)
    n, d = counts.read(table)
    x, n, d = scale.scores[n > 0], n[n > 0], d[n > 0]
    names = COEFFICIENTS[form] + SHAPES[form]
    if len(x) < len(names) or not 0 < d.sum() < n.sum():
        raise InputError(
            f"Maximum likelihood needs defaults, survivors, and {len(names)} grades with obligors. "
            "The Bayesian pd_models.pd_curve needs none of these."
        )

    @remembered
    def best_at(shape: float) -> tuple[float, np.ndarray, np.ndarray]:
        terms = np.column_stack(basis(form, x, shape))
        to_raw = standardiser(terms)
        design = with_intercept(terms) @ to_raw
        estimate = glm.maximise(design, d / n, n)
        return stats.binom.logpmf(d, n, expit(design @ estimate)).sum(), to_raw @ estimate, design

    def profile(shape: float) -> float:
        return best_at(shape)[0]

    ordered, shape, profiles = np.sort(x), 0.0, {}
    if SHAPES[form]:
        # A knot beyond the second score from either end fits exactly as one on it does.
        knots = np.interp(np.arange(1, len(x) - 1.9, 0.5), range(len(x)), ordered)
        grid = _LAMBDAS if form == "boxcox" else knots
        shape = maximise_over(profile, grid)
        span = (
            grid if form == "boxcox" else np.array([ordered[0] + 1e-6, *grid, ordered[-1] - 1e-6])
        )
        profiles = {names[-1]: partial(profile_interval, profile, shape, span)}
    loglik, coefficients, design = best_at(shape)
    estimate = np.append(coefficients, shape)[: len(names)]

    logits_at = _logits(form, scale, table[table[obligors] > 0])
    logits, steps = logits_at(estimate), 1e-6 * np.maximum(np.abs(estimate), 1e-12)
    slopes = jacobian(logits_at, estimate, steps)
    cov, notes = invert_information(glm.information(slopes, logits, n)), []
    if glm.separating_columns(design, d / n, logits) is not None:
        cov, notes = None, [f"The data are separated, so no finite maximum exists. {_REMEDY}"]
    elif SHAPES[form] and loglik - max(map(profile, grid[[0, -1]])) < _FLAT:
        reason = f"{names[-1]} fits as well at the end of its range as at {shape:.4g}"
        cov, notes = None, [f"The Hessian is singular: {reason}. {_REMEDY}"]
    elif cov is None:
        notes = [f"The Hessian is singular. {_REMEDY}"]
    elif form == "piecewise" and np.isclose(x, shape).any():
        notes = [
            f"The knot lies on the grade at {shape:g}, where the likelihood has a kink. Standard "
            "errors average its two sides; prefer the knot's profile interval."
        ]
    fitted = labelled(names, estimate, cov)
    predictor = partial(_logits, form, scale)
    return ClassicalFit(f"PD curve ({form})", *fitted, loglik, predictor, notes, dict(profiles))


def _logits(form: str, scale: Scale, rows: pd.DataFrame) -> "partial[np.ndarray]":
    x = scale.scores_of(rows)
    check_form(form, x)
    return partial(_at, form, x)


def _at(form: str, x: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    return curve_logits(form, x, dict(zip(COEFFICIENTS[form] + SHAPES[form], estimate)))
