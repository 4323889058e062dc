"""Quantities that are constant by construction, as opposed to stuck. They have no R-hat.

The effect of a column with one value is such, and so is the diagonal of a correlation matrix.
"""

import json
from collections.abc import Sequence

import numpy as np
import pymc as pm
import xarray as xr

from custom_steps.compiler.interpreter import interpret
from custom_steps.starts import initial_point

_ATTRIBUTE = "constant_by_construction"
_ROUNDING = 1e-14


def never_varies(values: np.ndarray, axis: tuple[int, ...] | None = None) -> np.ndarray:
    values = np.asarray(values, float)
    with np.errstate(invalid="ignore"):
        return np.ptp(values, axis) <= _ROUNDING * np.abs(values).min(axis)


def _still(idata: xr.DataTree, name: str) -> np.ndarray:
    return never_varies(idata.posterior[name].transpose("chain", "draw", ...).values, (0, 1))


def _fixed_in_the_model(model: pm.Model, names: list[str]) -> list[np.ndarray]:
    """For each variable, the elements that are the same at a few random points."""
    by_name = {variable.name: variable for variable in model.unobserved_value_vars}
    centre = initial_point(model)
    rng = np.random.default_rng(0)
    results = []
    for _ in range(3):
        point = {}
        for value in model.value_vars:
            moved = centre[value.name] + rng.normal(0, 0.5, centre[value.name].shape)
            point[value] = np.asarray(moved, value.dtype)
        results.append(interpret([by_name[name] for name in names], point))
    return [never_varies(np.array(values), (0,)) for values in zip(*results)]


def marked(model: pm.Model, idata: xr.DataTree, names: Sequence[str]) -> xr.DataTree:
    """The draws, with a note of the variables that stand still only where the model fixes them."""
    still = {name: _still(idata, name) for name in names if name in idata.posterior}
    suspects = [name for name in still if still[name].any()]
    if not suspects:
        return idata
    discrete = {model.values_to_rvs[value].name for value in model.discrete_value_vars}
    suspects = [name for name in suspects if name not in discrete]
    try:
        fixed = dict(zip(suspects, _fixed_in_the_model(model, suspects)))
        cleared = [name for name in suspects if fixed[name][still[name]].all()]
    except Exception:  # what cannot be shown to be constant counts as stuck
        cleared = []
    idata = idata.copy()
    idata.posterior.attrs[_ATTRIBUTE] = json.dumps(cleared)
    return idata


def may_be_constant(idata: xr.DataTree, names: Sequence[str], ours: bool) -> list[str]:
    """The variables that are marked. A saved fit of our models may be older than the mark."""
    if _ATTRIBUTE in idata.posterior.attrs:
        return json.loads(idata.posterior.attrs[_ATTRIBUTE])
    something_moves = not all(_still(idata, name).all() for name in names)
    return list(names) if ours and something_moves else []
