"""Quantities that are constant by construction, as opposed to stuck. They have no R-hat.

The effect of a column with one value is such, and so is the diagonal of a correlation matrix.
"""

import json
from collections.abc import Iterator, Sequence

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable

from custom_steps.compiler.interpreter import interpret
from custom_steps.starts import initial_point

_ATTRIBUTE = "constant_by_construction"
_ROUNDING = 1e-14


def never_varies(values: np.ndarray, axis: tuple[int, ...] | None = None) -> np.ndarray:
    values = np.asarray(values, float)
    with np.errstate(invalid="ignore"):
        return np.ptp(values, axis) <= _ROUNDING * np.abs(values).min(axis)


def _still(idata: xr.DataTree, name: str) -> np.ndarray:
    """For each element of the variable, whether it has the same value in every draw."""
    return never_varies(idata.posterior[name].transpose("chain", "draw", ...).values, (0, 1))


def _random_points(model: pm.Model) -> Iterator[dict[Variable, np.ndarray]]:
    centre = initial_point(model)
    rng = np.random.default_rng(0)
    for _ in range(3):
        point = {value: centre[value.name] for value in model.value_vars}
        for value in model.continuous_value_vars:
            point[value] = np.asarray(rng.normal(point[value], 0.5), value.dtype)
        yield point


def _is_fixed(model: pm.Model, name: str) -> np.ndarray:
    """For each element, whether it is the same at a few random points."""
    [variable] = [one for one in model.unobserved_value_vars if one.name == name]
    values = [interpret([variable], point)[0] for point in _random_points(model)]
    return never_varies(np.array(values), (0,))


def _has_one_value(model: pm.Model, name: str) -> np.ndarray:
    """For each element of a discrete variable, whether its prior is sure of its starting value."""
    [logp] = model.logp(model[name], sum=False)
    return np.all([interpret([logp], point)[0] == 0 for point in _random_points(model)], axis=0)


def marked(model: pm.Model, idata: xr.DataTree, names: Sequence[str]) -> xr.DataTree:
    """The draws, with a note of the variables whose unvarying elements the model itself fixes."""
    still = {name: _still(idata, name) for name in names if name in idata.posterior}
    suspects = [name for name in still if still[name].any()]
    if not suspects:
        return idata
    discrete = {model.values_to_rvs[value].name for value in model.discrete_value_vars}
    try:
        fixed = {
            name: _has_one_value(model, name) if name in discrete else _is_fixed(model, name)
            for name in suspects
        }
        cleared = [name for name in suspects if fixed[name][still[name]].all()]
    except Exception:  # what cannot be shown to be constant counts as stuck
        cleared = []
    idata = idata.copy()
    idata.posterior.attrs[_ATTRIBUTE] = json.dumps(cleared)
    return idata


def may_be_constant(idata: xr.DataTree, names: Sequence[str], ours: bool) -> list[str]:
    """The variables that may have one value in every draw, without the chains being stuck.

    They are those that `marked` noted. But a saved fit may be older than that note, and calibration
    may fix an intercept. Then any variable of one of ``ours`` may be constant, if another varies.
    """
    attrs = idata.posterior.attrs
    if _ATTRIBUTE in attrs and "calibrated_to" not in attrs:
        return json.loads(attrs[_ATTRIBUTE])
    something_moves = not all(_still(idata, name).all() for name in names)
    return list(names) if ours and something_moves else []
