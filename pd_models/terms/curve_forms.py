"""Andrlíková's curves. Given its shape parameter, each is linear in its coefficients.

``xp`` is NumPy or ``pytensor.tensor``.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from pd_models.data.errors import InputError, check_choice

COEFFICIENTS = {
    "logistic": ["beta0", "beta1"],
    "piecewise": ["beta0", "beta1", "beta2"],
    "boxcox": ["beta0", "beta1"],
}
SHAPES = {"logistic": [], "piecewise": ["knot"], "boxcox": ["lam"]}


def check_form(form: str, scores: np.ndarray) -> None:
    check_choice("form", form, COEFFICIENTS)
    if form == "boxcox" and (scores <= 0).any():
        raise InputError(
            f"Box-Cox needs positive scores, and one is {scores.min():g}. "
            "Shift the scores, or choose another form."
        )


def box_cox(x: Any, lam: Any, xp: ModuleType = np) -> Any:
    """``(x ** lam − 1) / lam``. Near 0 a series keeps both the value and its gradient exact."""
    t = lam * xp.log(x)
    small = xp.abs(t) < 1e-4
    safe = xp.where(small, 1.0, t)
    return xp.log(x) * xp.where(small, 1 + t / 2 + t**2 / 6, xp.expm1(safe) / safe)


def basis(form: str, x: Any, shape: Any, xp: ModuleType = np) -> list[Any]:
    """What ``beta1`` and ``beta2`` multiply. The piecewise curve is continuous at its knot."""
    if form == "piecewise":
        return [xp.minimum(x, shape), xp.maximum(x - shape, 0)]
    return [box_cox(x, shape, xp) if form == "boxcox" else x]


def shape_of[T](form: str, values: Mapping[str, T]) -> T | None:
    """The value of the form's shape parameter, ``knot`` or ``lam``. A straight line has none."""
    return next((values[name] for name in SHAPES[form]), None)


def curve_logits(form: str, x: Any, values: Mapping[str, Any], xp: ModuleType = np) -> Any:
    """The logit PDs, from the paper's parameters by name."""
    terms = basis(form, x, shape_of(form, values), xp)
    return values["beta0"] + sum(values[f"beta{i}"] * term for i, term in enumerate(terms, 1))
