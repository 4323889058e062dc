"""Andrlíková's PD curves by maximum likelihood."""

from functools import partial
from typing import NamedTuple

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
from pd_models.data.keywords import renamed
from pd_models.terms.curve_forms import COEFFICIENTS, SHAPES, basis, check_form, curve_logits

_LAMBDAS = np.linspace(-4, 12, 17)
_FLAT = 1e-3  # a log likelihood that changes by less than this is level
_REMEDY = "There are no standard errors. The Bayesian pd_models.pd_curve gives intervals here."


class _Maximum(NamedTuple):
    """The best curve at one value of the shape parameter, which is ``lam`` or the knot."""

    loglik: float
    coefficients: np.ndarray
    design: np.ndarray  # the intercept and the standardised terms, as [grade, term]


@takes_tables
@renamed("rate", to="default_rate")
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
    default_rate: str = "default_rate",
) -> ClassicalFit:
    """The curves of `pd_models.pd_curve`, at the global maximum of their likelihood.

    ``lam`` (from −4 to 12) and the knot are profiled, and their intervals come from the profile.
    The curve is not constrained to rise. Where the data are separated or the Hessian is singular,
    the result says so and has no standard errors.

    Parameters
    ----------
    grades
        A table of obligors and defaults with one row for each grade or score bucket.
    form
        The logit of the PD as a function of the score x: ``"logistic"`` is ``beta0 + beta1 x``,
        ``"piecewise"`` has the slope ``beta2`` past a ``knot``, and ``"boxcox"`` is ``beta0 + beta1
        (x ** lam − 1) / lam``.
    rating
        The name of the column of grades. Agency labels, numbers and an ordered categorical are put
        in their own order, and so are labels such as R1 to R10. Any others keep the order of the
        rows, best first.
    score
        The name of a column of numeric scores that place the grades on the scale. By default a
        column named ``score`` is used if there is one, and otherwise the ratings give the scores.
    higher_is_safer
        Whether the best grade has the highest score. By default it has the lowest.
    obligors
        The name of the column that counts the obligors at the start of the period.
    defaults
        The name of the column that counts the defaults among them.
    rate
        The former name of ``default_rate``. It still works, but give only one of the two.
    default_rate
        The name of a column of default rates, as fractions. It is read only where the table has no
        column of defaults.

    Returns
    -------
    ClassicalFit
        The estimates of ``beta0`` and ``beta1``, with ``beta2`` and ``knot``, or ``lam``, where the
        form has them. Its ``predict`` gives the PDs of grades.

    References
    ----------
    Andrlíková, "Bayesian default probability models".

    Examples
    --------
    >>> pdm.classical.pd_curve(pdm.datasets.sp_grades(year=2011)).params.round(3).to_dict()
    {'beta0': -22.707, 'beta1': 1.229}
    """
    counts = CountColumns(obligors, defaults, default_rate)
    scale, table = grade_table(grades, rating, score, higher_is_safer, counts)
    check_form(form, scale.scores)
    n, d = counts.read(table)
    occupied = n > 0
    x = scale.scores[occupied]
    n = n[occupied]
    d = d[occupied]
    names = COEFFICIENTS[form] + SHAPES[form]
    if len(x) < len(names) or not 0 < d.sum() < n.sum():
        raise InputError(
            f"Maximum likelihood needs defaults, survivors, and {len(names)} grades with obligors. "
            "The Bayesian pd_models.pd_curve needs none of these."
        )

    @remembered
    def best_at(shape: float) -> _Maximum:
        terms = np.column_stack(basis(form, x, shape))
        to_raw = standardiser(terms)
        design = with_intercept(terms) @ to_raw
        estimate = glm.maximise(design, d / n, n)
        loglik = stats.binom.logpmf(d, n, expit(design @ estimate)).sum()
        return _Maximum(loglik, to_raw @ estimate, design)

    def profile(shape: float) -> float:
        return best_at(shape).loglik

    shape = 0.0
    profiles = {}
    if SHAPES[form]:
        [shape_name] = SHAPES[form]
        grid, span = (_LAMBDAS, _LAMBDAS) if form == "boxcox" else _knot_grids(x)
        shape = maximise_over(profile, grid)
        profiles[shape_name] = partial(profile_interval, profile, shape, span)
    best = best_at(shape)
    estimate = np.append(best.coefficients, shape) if SHAPES[form] else best.coefficients

    logits_at = _logits(form, scale, table[table[obligors] > 0])
    logits = logits_at(estimate)
    steps = 1e-6 * np.maximum(np.abs(estimate), 1e-12)
    slopes = jacobian(logits_at, estimate, steps)
    cov = invert_information(glm.information(slopes, logits, n))
    notes = []
    if glm.separating_columns(best.design, d / n, logits) is not None:
        cov = None
        notes = [f"The data are separated, so no finite maximum exists. {_REMEDY}"]
    elif SHAPES[form] and best.loglik - max(map(profile, grid[[0, -1]])) < _FLAT:
        reason = f"{shape_name} fits as well at the end of its range as at {shape:.4g}"
        cov = None
        notes = [f"The Hessian is singular: {reason}. {_REMEDY}"]
    elif cov is None:
        notes = [f"The Hessian is singular. {_REMEDY}"]
    elif form == "piecewise" and np.isclose(x, shape).any():
        notes = [
            f"The knot lies on the grade at {shape:g}, where the likelihood has a kink. Standard "
            "errors average its two sides; prefer the knot's profile interval."
        ]
    params, covariance = labelled(names, estimate, cov)
    predictor = partial(_logits, form, scale)
    return ClassicalFit(
        f"PD curve ({form})", params, covariance, best.loglik, predictor, notes, dict(profiles)
    )


def _knot_grids(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The knots to try, on and halfway between the scores; and the wider grid for their interval.

    A knot beyond the second score from either end fits exactly as one on it does, so the search
    stops there, while the interval may reach the ends.
    """
    ordered = np.sort(scores)
    positions = np.arange(1, len(scores) - 1.9, 0.5)
    knots = np.interp(positions, range(len(scores)), ordered)
    return knots, np.array([ordered[0] + 1e-6, *knots, ordered[-1] - 1e-6])


def _logits(form: str, scale: Scale, rows: pd.DataFrame) -> "partial[np.ndarray]":
    """The function from the parameters to these rows' logit PDs."""
    x = scale.scores_of(rows)
    check_form(form, x)
    return partial(_at, form, x)


def _at(form: str, x: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """The logit PDs at the scores ``x``, for one vector of parameters."""
    return curve_logits(form, x, dict(zip(COEFFICIENTS[form] + SHAPES[form], estimate)))
