"""Quick normal approximations to likelihoods. They guide samplers and never change a posterior."""

import numpy as np
from scipy.special import expit

from pd_models.likelihoods.hint import Hint


def rough_logit(
    design: np.ndarray, defaults: np.ndarray, obligors: np.ndarray | None = None, ridge: float = 1.0
) -> tuple[float, np.ndarray]:
    """Intercept and slopes under a mild ridge on standardised features, so they always exist.

    Importing a library for these few Newton steps would take longer than most fits.
    """
    x = np.column_stack([np.ones(len(design)), design])
    penalty = ridge * np.array([0.01] + [1.0] * design.shape[1])
    coefficients = np.zeros(x.shape[1])
    trials = np.ones(len(x)) if obligors is None else obligors
    coefficients[0] = np.log((defaults.sum() + 0.5) / (trials.sum() - defaults.sum() + 0.5))
    for _ in range(25):
        pd = expit(x @ coefficients)
        curvature = (x.T * (trials * pd * (1 - pd))) @ x + np.diag(penalty)
        step = np.linalg.solve(curvature, x.T @ (defaults - trials * pd) - penalty * coefficients)
        coefficients += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 0.01:
            break
    return coefficients[0], coefficients[1:]


def group_hint(logits: np.ndarray, defaulted: np.ndarray, group: np.ndarray, groups: int) -> Hint:
    """Each group's likelihood for an offset to its logits."""
    offset = np.zeros(groups)
    for _ in range(6):  # damped Newton steps to the mode under a standard normal prior
        pd = expit(logits + offset[group])
        precision = np.bincount(group, pd * (1 - pd), groups)
        shift = np.bincount(group, defaulted - pd, groups) + precision * offset
        offset += np.clip(shift / (1 + precision) - offset, -1, 1)
    return Hint(precision, shift)


def slope_hint(
    design: np.ndarray,
    logits: np.ndarray,
    slopes: np.ndarray,
    defaulted: np.ndarray,
    group: np.ndarray,
    groups: int,
) -> Hint:
    """The same for each [group, feature]'s slope, with the group's intercept free to follow it."""
    pd = expit(logits)
    weights = pd * (1 - pd)
    precision, score = np.empty((2, groups, len(slopes)))
    for j, values in enumerate(design.T):
        centre = np.bincount(group, weights * values, groups) / np.bincount(group, weights, groups)
        centred = values - centre[group]
        precision[:, j] = np.bincount(group, weights * centred**2, groups)
        score[:, j] = np.bincount(group, (defaulted - pd) * centred, groups)
    return Hint(precision, score).less(-slopes)
