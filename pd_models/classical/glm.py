"""Binomial-logit maximum likelihood on arrays, and the detection of separation."""

import warnings

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit


def maximise(x: np.ndarray, rates: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Coefficients for observed default ``rates``, of ``weights`` obligors each."""
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # callers test for separation, and name its cause
        return GLM(rates, x, family=Binomial(), var_weights=weights).fit(tol=1e-11).params


def information(x: np.ndarray, logits: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (x.T * (weights * expit(logits) * expit(-logits))) @ x


def separating_columns(x: np.ndarray, rates: np.ndarray, logits: np.ndarray) -> list[int] | None:
    """Columns, after the intercept, along which the likelihood rises for ever; None if none does.

    The linear programme is Konis's ("Linear programming algorithms for detecting separated data in
    binary logistic regression models"), with a penalty that makes it name few columns.
    """
    if np.abs(logits).max() < 15:  # under separation, the fit has driven some logit far out
        return None
    signed = np.concatenate([x[rates > 0], -x[rates < 1]])
    both = np.hstack([signed, -signed])  # positive and negative parts of the direction
    cost = np.tile([0.0] + [1.0] * (x.shape[1] - 1), 2)
    constraints = -np.vstack([both, both.sum(axis=0)])
    found = linprog(cost, A_ub=constraints, b_ub=np.append(np.zeros(len(both)), -1))
    if not found.success:
        return None
    direction = np.abs(np.subtract(*np.split(found.x, 2)))
    return [i for i in range(1, len(direction)) if direction[i] > 1e-7 * direction.max()]
