"""Quick normal approximations to likelihoods. They guide samplers and never change a posterior."""

import numpy as np
from scipy.special import expit


def rough_logit(design: np.ndarray, defaulted: np.ndarray) -> tuple[float, np.ndarray]:
    """Intercept and slopes under a mild ridge on standardised features, so they always exist.

    Importing a library for these few Newton steps would take longer than most fits.
    """
    x = np.column_stack([np.ones(len(design)), design])
    ridge = np.array([0.01] + [1.0] * design.shape[1])
    coefficients = np.zeros(x.shape[1])
    coefficients[0] = np.log((defaulted.sum() + 0.5) / (len(x) - defaulted.sum() + 0.5))
    for _ in range(25):
        pd = expit(x @ coefficients)
        curvature = (x.T * (pd * (1 - pd))) @ x + np.diag(ridge)
        step = np.linalg.solve(curvature, x.T @ (defaulted - pd) - ridge * coefficients)
        coefficients += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 0.01:
            break
    return coefficients[0], coefficients[1:]


def group_approximation(
    logits: np.ndarray, defaulted: np.ndarray, group: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's likelihood for an offset ``x`` to its logits, as ``exp(b x − a x² / 2)``."""
    offset = np.zeros(groups)
    for _ in range(6):  # damped Newton steps to the mode under a standard normal prior
        pd = expit(logits + offset[group])
        precision = np.bincount(group, pd * (1 - pd), groups)
        shift = np.bincount(group, defaulted - pd, groups) + precision * offset
        offset += np.clip(shift / (1 + precision) - offset, -1, 1)
    return precision, shift
