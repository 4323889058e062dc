"""Binomial-logit maximum likelihood on arrays, and the detection of separation."""

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit, log_expit


def maximise(x: np.ndarray, rates: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The coefficients for observed default ``rates``, of ``weights`` obligors each.

    Newton's steps are taken on orthonormal columns, and halved until the likelihood rises. Without
    either, nearly collinear or separated data can throw the search far from the maximum.
    """

    def loglik(logits: np.ndarray) -> float:
        return weights @ (rates * log_expit(logits) + (1 - rates) * log_expit(-logits))

    svd = np.linalg.svd(x, full_matrices=False)
    singular_values = svd.S
    spanned = singular_values > 1e-12 * singular_values.max()
    basis = svd.U[:, spanned]
    estimate = np.zeros(spanned.sum())
    for _ in range(200):
        logits = basis @ estimate
        score = basis.T @ (weights * (rates - expit(logits)))
        step = np.linalg.lstsq(information(basis, logits, weights), score, rcond=None)[0]
        least = (1 + 1e-12) * loglik(logits)  # allows for rounding
        while loglik(logits + basis @ step) < least:
            step /= 2
        estimate += step
        if score @ step < 1e-11:
            break
    return svd.Vh[spanned].T @ (estimate / singular_values[spanned])


def information(x: np.ndarray, logits: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The Fisher information of the coefficients: ``Xᵀ diag(weights p (1 − p)) X``."""
    return (x.T * (weights * expit(logits) * expit(-logits))) @ x


def separating_columns(x: np.ndarray, rates: np.ndarray, logits: np.ndarray) -> list[int] | None:
    """Columns, after the intercept, along which the likelihood rises for ever; None if none does.

    The linear programme is Konis's ("Linear programming algorithms for detecting separated data in
    binary logistic regression models"), with a penalty that makes it name few columns.
    """
    if np.abs(logits).max() < 15:  # under separation, the fit has driven some logit far out
        return None
    # A separating direction lowers no defaulter's logit, raises no survivor's, and moves some.
    signed = np.concatenate([x[rates > 0], -x[rates < 1]])
    both = np.hstack([signed, -signed])  # positive and negative parts of the direction
    cost = np.tile([0.0] + [1.0] * (x.shape[1] - 1), 2)
    constraints = -np.vstack([both, both.sum(axis=0)])
    found = linprog(cost, A_ub=constraints, b_ub=np.append(np.zeros(len(both)), -1))
    if not found.success:
        return None
    positive, negative = np.split(found.x, 2)
    direction = np.abs(positive - negative)
    return [i for i in range(1, len(direction)) if direction[i] > 1e-7 * direction.max()]
