"""The way back from flat vectors to what ``pm.sample`` would return."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from arviz_base import dict_to_dataset
from pymc.backends.arviz import find_constants, find_observations
from pytensor.tensor.random.type import RandomType

from custom_steps.compiler.checked import CheckedFunction
from custom_steps.compiler.flat import FlatFunction, Layout, Point
from custom_steps.compiler.graph import detached, shared_inputs
from custom_steps.compiler.interpreter import interpret
from custom_steps.compiler.native import can_compile
from custom_steps.compiler.pytensor_function import PyTensorFunction
from pd_models.data.errors import InputError, warn
from pd_models.results.matching import coordinate

_SHAPES_TRIED = 20  # draws at which the shapes are worked out again


def warn_of_route(message: str) -> None:
    warn(message, UserWarning)


def spread_over(positions: np.ndarray, count: int) -> np.ndarray:
    """Pick ``count`` evenly spaced draws from the [chain, draw, coordinate] positions."""
    flat = positions.reshape(-1, positions.shape[-1])
    return flat[np.linspace(0, len(flat) - 1, count, dtype=int)]


class Recorder:
    """Turns flat draws into a model's free variables, on their own scales, and deterministics."""

    def __init__(self, model: pm.Model, point: Point) -> None:
        self._model = model
        self._point = point
        self._recorded = model.free_RVs + model.deterministics
        by_name = {variable.name: variable for variable in model.unobserved_value_vars}
        self._outputs = [by_name[variable.name] for variable in self._recorded]
        self._layout = Layout(self._shapes(point))
        self._check_dims()

    def _shapes(self, point: Point) -> dict[str, tuple[int, ...]]:
        given = {variable: np.array(point[variable.name]) for variable in self._model.value_vars}
        try:
            values = interpret(self._outputs, given)
        except Exception:  # an Op may have no Python code; any other error comes again
            values = pm.compile([*given], self._outputs, on_unused_input="ignore")(*given.values())
        return {variable.name: np.shape(value) for variable, value in zip(self._recorded, values)}

    def _check_dims(self) -> None:
        named_lengths = self._model.dim_lengths
        lengths = dict(zip(named_lengths, map(int, interpret([*named_lengths.values()], {}))))
        for name, shape in self._layout.shapes.items():
            dims = self._model.named_vars_to_dims.get(name, ())
            declared = tuple(lengths.get(dim, length) for dim, length in zip(dims, shape))
            if declared != shape[: len(dims)]:
                raise InputError(
                    f"{name!r} has the shape {shape}, but its dims {tuple(dims)} have the lengths "
                    f"{declared}. Name the dims in the order of its axes, or correct their coords."
                )

    def _function(self, seed: int) -> FlatFunction:
        """Build the function from a flat draw to all that is recorded of it."""
        inputs = self._model.value_vars
        shared = shared_inputs(self._outputs)
        width = self._layout.size
        if can_compile(inputs, shared):
            return CheckedFunction(
                self._outputs, inputs, self._point, width=width, warn=warn_of_route
            )
        # A deterministic may draw noise. The model's own generators are left as they are.
        generators = [variable for variable in shared if isinstance(variable.type, RandomType)]
        fresh = {old: pytensor.shared(np.random.default_rng()) for old in generators}
        outputs = detached(self._outputs, fresh)
        return PyTensorFunction(outputs, inputs, self._point, width=width, random_seed=seed)

    def _draws(self, positions: np.ndarray, seed: int) -> dict[str, np.ndarray]:
        function = self._function(seed)
        if function.route != "tape":  # on a tape, no shape can depend on a draw
            sampled = Layout.of(self._model.value_vars, self._point)
            for position in spread_over(positions, _SHAPES_TRIED):
                self._check_shapes(self._shapes(sampled.split(position)))
        function.check(positions[-1, -1:])
        draws = {
            rv.name: np.empty(positions.shape[:2] + self._layout.shapes[rv.name], rv.dtype)
            for rv in self._recorded
        }
        for chain, own in enumerate(positions):  # so that large draws are not held twice
            for name, values in self._layout.split(function.evaluate(own)).items():
                draws[name][chain] = values
        return draws

    def _check_shapes(self, shapes: dict[str, tuple[int, ...]]) -> None:
        for name, shape in shapes.items():
            if shape != self._layout.shapes[name]:
                raise InputError(
                    f"The shape of {name!r} changes from draw to draw, so its draws make no "
                    "array. Work it out from fit.idata afterwards."
                )

    def to_datatree(
        self, positions: np.ndarray, stats: dict[str, np.ndarray], seed: int
    ) -> xr.DataTree:
        """Return what ``pm.sample`` would, given [chain, draw, coordinate] positions."""
        model = self._model
        labels: dict[str, Any] = {
            "coords": {k: coordinate(v) for k, v in model.coords.items() if v is not None},
            "dims": {name: list(dims) for name, dims in model.named_vars_to_dims.items()},
            "inference_library": pm,
        }
        groups = {"posterior": dict_to_dataset(self._draws(positions, seed), **labels)}
        groups["sample_stats"] = dict_to_dataset(stats, inference_library=pm)
        data = {"observed_data": find_observations, "constant_data": find_constants}
        for group, find in data.items():
            if values := find(model):
                groups[group] = dict_to_dataset(values, sample_dims=[], **labels)
        return xr.DataTree.from_dict(groups)
