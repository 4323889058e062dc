"""The logit by maximum likelihood, with King and Zeng's corrections for rare events."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit
from scipy.special import logit as log_odds

from pd_models.classical import glm
from pd_models.classical.collinearity import collinearity_notes, redundant_columns, varies
from pd_models.classical.result import ClassicalFit, invert_information, labelled
from pd_models.data import columns
from pd_models.data.errors import InputError, check_choice, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue
from pd_models.features.column_encoders import Indicator
from pd_models.features.encoding import Encoder, Preprocess, require_both_outcomes
from pd_models.models.obligor.design import Design

CORRECTIONS = ("weighting", "shift")


@takes_tables
def logit(
    obligors: pd.DataFrame,
    features: Sequence[str],
    *,
    default: str = "default",
    default_value: DefaultValue = None,
    preprocess: Preprocess = None,
    indicators: Mapping[str, Any] | None = None,
    population_rate: float | None = None,
    correction: str = "weighting",
    bias_correction: bool | None = None,
) -> ClassicalFit:
    """The ordinary logit, with Wald tests. Separation is detected, and its features are named.

    A column that is collinear with earlier ones is named, and held at 0. The table and the first
    arguments are as for `pd_models.logit`.

    Parameters
    ----------
    obligors
        A table with a row an obligor.
    indicators
        ``{column: level}`` adds a dummy for that one level. Mira and Tenconi's classical model is
        ``indicators={"sector": 6}``.
    population_rate
        The true default rate, where the table over-samples defaults, as a case-control sample does.
    correction
        How to reach that rate: ``"weighting"``, with robust standard errors, or ``"shift"``, which
        moves the intercept. They are alternatives; applying both would correct twice.
    bias_correction
        Whether to remove the small-sample bias. By default, only with a ``population_rate``.
    features
        The names of the columns to use.
    default, default_value
        As for `pd_models.logit`.
    preprocess
        As for `pd_models.logit`.

    References
    ----------
    King and Zeng, "Logistic Regression in Rare Events Data".

    Examples
    --------
    >>> firms = pdm.datasets.simulate_portfolio(random_seed=1)
    >>> list(pdm.classical.logit(firms, ["x2", "x3"], indicators={"sector": 6}).params.index)
    ['intercept', 'x2', 'x3', 'sector[6]']
    """
    design = Design.learn(obligors, features, default, default_value, preprocess)
    if not isinstance(indicators, Mapping | None):
        raise InputError("indicators must map columns to levels, such as {'sector': 6}.")
    dummies = [Indicator.learn(obligors, name, level) for name, level in (indicators or {}).items()]
    encoder = replace(design.encoder, parts=[*design.encoder.parts, *dummies])
    x, defaulted = encoder.transform(obligors), design.defaulted(obligors)
    return fit_encoded("Logit", encoder, x, defaulted, population_rate, correction, bias_correction)


def with_intercept(matrix: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(matrix)), matrix])


def standardiser(matrix: np.ndarray, redundant: np.ndarray | bool = False) -> np.ndarray:
    """``T``, such that ``with_intercept(matrix) @ T`` is standardised and ``T @ b`` is raw.

    It turns constant and ``redundant`` columns to 0, and so their coefficients too.
    """
    scale = np.where(varies(matrix) & np.logical_not(redundant), matrix.std(axis=0), np.inf)
    transform = np.diag([1, *(1 / scale)])
    transform[0, 1:] = -matrix.mean(axis=0) / scale
    return transform


def separation_note(names: list[str], separating: list[int]) -> str:
    culprits = columns.listed([names[i] for i in separating])
    return (
        f"The data are separated by {culprits}: no finite maximum exists, so the estimates are "
        "arbitrary and have no standard errors. The Bayesian pd_models.logit handles this."
    )


def _linear_logits(encoder: Encoder, rows: pd.DataFrame) -> Callable[[np.ndarray], np.ndarray]:
    return partial(np.matmul, with_intercept(encoder.transform(rows)))


def fit_encoded(
    title: str,
    encoder: Encoder,
    matrix: np.ndarray,
    defaulted: np.ndarray,
    population_rate: float | None = None,
    correction: str = "weighting",
    bias_correction: bool | None = None,
    real: np.ndarray | None = None,
) -> ClassicalFit:
    """The logit on rows that are already encoded. If some are synthetic, give the ``real`` ones."""
    check_choice("correction", correction, CORRECTIONS)
    require_both_outcomes(defaulted, "Maximum likelihood", "Use the Bayesian pd_models.logit.")
    sample_rate = defaulted.mean()
    corrected = population_rate is not None
    if correction == "shift" and not corrected:
        raise InputError("correction plays no part without a population_rate.")
    rate = check_fraction("population_rate", population_rate) if corrected else sample_rate
    weighted = corrected and correction == "weighting"
    w1, w0 = (rate / sample_rate, (1 - rate) / (1 - sample_rate)) if weighted else (1.0, 1.0)
    weights = np.where(defaulted == 1, w1, w0)

    # Synthetic rows can break a tie between columns, and would then be told apart by it.
    redundant = redundant_columns(matrix if real is None else real)
    notes, has_errors = collinearity_notes(encoder.names, redundant)
    names, to_raw = ["intercept", *encoder.names], standardiser(matrix, redundant)
    x = with_intercept(matrix) @ to_raw
    free = x.any(axis=0)
    estimate = glm.maximise(x, defaulted, weights)
    logits = x @ estimate
    loglik = np.nan if corrected else log_expit(np.where(defaulted == 1, logits, -logits)).sum()
    cov = invert_information(glm.information(x, logits, weights), free)
    if (separating := glm.separating_columns(x, defaulted, logits)) is not None:
        cov, notes = None, [*notes, separation_note(names, separating)]
    elif cov is None:
        notes.append(
            "Some features are nearly collinear, so the Hessian is singular and there are no "
            "standard errors. Screen the features, or use the Bayesian pd_models.logit."
        )
    if cov is not None:
        fitted = expit(logits)
        if corrected if bias_correction is None else bias_correction:
            xi = 0.5 * np.sum(x @ cov * x, axis=1) * ((1 + w1) * fitted - w1)
            estimate = estimate - cov @ x.T @ (weights * fitted * (1 - fitted) * xi)
        if weighted:
            scores = x * (weights * (defaulted - fitted))[:, None]
            cov = cov @ (scores.T @ scores) @ cov * len(x) / (len(x) - free.sum())
        cov = to_raw @ cov @ to_raw.T
    if not weighted:
        estimate[0] -= log_odds(sample_rate) - log_odds(rate)
    params = labelled(names, to_raw @ estimate, cov if has_errors else None)
    predictor, linear = partial(_linear_logits, encoder), (encoder, to_raw @ estimate)
    return ClassicalFit(
        title,
        *params,
        float(loglik),
        predictor,
        notes,
        _linear_score=linear,
        _held=int(np.sum(~free)),
    )
