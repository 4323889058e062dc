"""The limited logit by maximum likelihood."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from pd_models.classical import glm
from pd_models.classical.collinearity import collinearity_notes, redundant_columns
from pd_models.classical.logistic import separation_note, standardiser, with_intercept
from pd_models.classical.profile import maximise_over, profile_interval, remembered
from pd_models.classical.result import ClassicalFit, invert_information, labelled
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue
from pd_models.features.encoding import Encoder, Preprocess, require_both_outcomes
from pd_models.models.obligor.design import Design

_STEP_LIKE = 200  # a logit this large means that the curve has become a step
_UNDETERMINED = (
    "The data do not determine the limited logit, so there are no standard errors. "
    "The Bayesian pd_models.limited_logit stays stable here."
)


@takes_tables
def limited_logit(
    obligors: pd.DataFrame,
    features: Sequence[str],
    *,
    default: str = "default",
    default_value: DefaultValue = None,
    preprocess: Preprocess = None,
) -> ClassicalFit:
    """The model of `pd_models.limited_logit`, by profiling ``omega`` from several starts.

    The interval of ``omega`` is from its profile likelihood, because a Wald test is void at the
    boundary of 1. There the fit is the ordinary logit, and the result says so.

    ``obligors`` is a table with a row an obligor. ``features`` are the names of the columns to use.
    ``default`` and ``default_value`` are as for `pd_models.logit`. ``preprocess`` is as for
    `pd_models.logit`.

    References
    ----------
    Fernandes and Rocha, "Low default modelling: a comparison of techniques based on a real
    Brazilian corporate portfolio".

    Examples
    --------
    >>> row = pdm.classical.limited_logit(loans, ["int_rate"]).summary().loc["omega"]
    >>> bool(row["lower"] < row["estimate"] < row["upper"])
    True
    """
    design = Design.learn(obligors, features, default, default_value, preprocess)
    matrix, defaulted = design.encoder.transform(obligors), design.defaulted(obligors)
    require_both_outcomes(defaulted, "Maximum likelihood", "Use pd_models.limited_logit.")
    redundant = redundant_columns(matrix)
    notes, has_errors = collinearity_notes(design.encoder.names, redundant)
    names, to_raw = ["intercept", *design.encoder.names, "omega"], standardiser(matrix, redundant)
    x = with_intercept(matrix) @ to_raw
    plain = glm.maximise(x, defaulted, np.ones(len(x)))
    # Climb in coordinates in which the ordinary logit's likelihood is round.
    information = glm.information(x, x @ plain, np.ones(len(x))) + 1e-3 * np.eye(len(plain))
    root = np.linalg.inv(np.linalg.cholesky(information)).T

    @remembered
    def best_at(omega: float) -> tuple[float, np.ndarray]:
        shifted = plain - np.log(omega) * np.eye(len(plain))[0]
        starts = [np.linalg.solve(root, steepness * shifted) for steepness in (1, 2.5)]
        cost = partial(_cost, x=x @ root, defaulted=defaulted, omega=omega)
        climbs = [minimize(cost, start, jac=True, method="L-BFGS-B", tol=1e-12) for start in starts]
        best = min(climbs, key=lambda climb: climb.fun)
        return -best.fun, root @ best.x

    def profile(omega: float) -> float:
        return best_at(omega)[0]

    grid = np.geomspace(defaulted.mean(), 1, 10)
    separating = glm.separating_columns(x, defaulted, x @ plain)
    omega = 1.0 if separating is not None else maximise_over(profile, grid)
    loglik, estimate = best_at(omega)
    cov = _covariance(x, estimate, omega)
    if separating is not None:
        cov, notes = None, [*notes, separation_note(names, separating)]
    elif cov is None or (omega < 1 and np.median(np.abs(x @ estimate)) > _STEP_LIKE):
        cov, notes = None, [*notes, _UNDETERMINED]
    elif omega == 1:
        notes.append("The estimate of omega lies on the boundary at 1: this is the ordinary logit.")
    if cov is not None:
        cov[:-1] = to_raw @ cov[:-1]
        cov[:, :-1] = cov[:, :-1] @ to_raw.T
    return ClassicalFit(
        "Limited logit",
        *labelled(names, np.append(to_raw @ estimate, omega), cov if has_errors else None),
        loglik,
        partial(_logits, design.encoder),
        notes,
        {"omega": partial(profile_interval, profile, omega, grid)},
        _held=int(np.sum(~x.any(axis=0))),
    )


def _cost(
    coefficients: np.ndarray, x: np.ndarray, defaulted: np.ndarray, omega: float
) -> tuple[float, np.ndarray]:
    logits, bad = x @ coefficients, defaulted == 1
    lowered = logits + (np.log1p(-omega) if omega < 1 else -np.inf)
    rows = np.where(bad, np.log(omega) + logits, np.logaddexp(0, lowered)) - np.logaddexp(0, logits)
    return -rows.sum(), -x.T @ (np.where(bad, 1, expit(lowered)) - expit(logits))


def _covariance(x: np.ndarray, estimate: np.ndarray, omega: float) -> np.ndarray | None:
    """From the expected information. At the boundary, omega is held fixed and has no variance."""
    logits = x @ estimate
    if omega == 1:
        inner = invert_information(glm.information(x, logits, np.ones(len(x))), x.any(axis=0))
        return None if inner is None else np.pad(inner, (0, 1), constant_values=np.nan)
    pds = omega * expit(logits)
    log_slopes = np.column_stack([x * expit(-logits)[:, None], np.full(len(x), 1 / omega)])
    return invert_information((log_slopes.T * pds / (1 - pds)) @ log_slopes, log_slopes.any(axis=0))


def _logits(encoder: Encoder, rows: pd.DataFrame) -> Callable[[np.ndarray], np.ndarray]:
    x = with_intercept(encoder.transform(rows))

    def at(estimate: np.ndarray) -> np.ndarray:
        logits, omega = x @ estimate[:-1], min(estimate[-1], 1.0)
        if omega == 1:
            return logits
        return np.log(omega) + log_expit(logits) - np.log1p(-omega * expit(logits))

    return at
