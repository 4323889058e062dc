"""A model as native functions of a flat vector, and the way back from vectors to named draws."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from arviz_base import dict_to_dataset
from pymc.backends.arviz import find_constants, find_observations

from custom_steps.compiler.density import Layout
from custom_steps.compiler.graph import shared_inputs
from custom_steps.compiler.native import NativeFunction, can_compile
from pd_models.data.errors import InputError
from pd_models.results.matching import coordinate


class CompiledModel:
    """Built in a fraction of a second wherever a model of the same structure has run before."""

    def __init__(self, model: pm.Model) -> None:
        self._model, self._logp = model, model.logp()
        if not can_compile(model.value_vars, shared_inputs([self._logp])):
            raise InputError(
                "This model's data are not all dense arrays. Use pm.sample, then Fit(model, idata)."
            )
        self._point = model.initial_point(random_seed=0)
        self.start = Layout.of(model.value_vars, self._point).flatten(self._point)
        recorded = model.free_RVs + model.deterministics
        by_name = {variable.name: variable for variable in model.unobserved_value_vars}
        outputs = [by_name[variable.name] for variable in recorded]
        self._dtypes = {variable.name: variable.dtype for variable in recorded}
        self._layout = Layout({variable.name: self._shape(variable) for variable in outputs})
        self._expand = NativeFunction(
            outputs, model.value_vars, self._point, width=self._layout.size
        )

    def _shape(self, variable: Any) -> tuple[int, ...]:
        dims = self._model.named_vars_to_dims.get(variable.name, ())
        if len(dims) == variable.ndim and None not in dims:
            return tuple(
                int(self._model.dim_lengths[dim].eval(mode="FAST_COMPILE")) for dim in dims
            )
        point = {value: self._point[value.name] for value in self._model.value_vars}
        return variable.eval(point, on_unused_input="ignore", mode="FAST_COMPILE").shape

    def density(self, *, gradient: bool) -> NativeFunction:
        return NativeFunction([self._logp], self._model.value_vars, self._point, gradient=gradient)

    def to_datatree(self, positions: np.ndarray, stats: dict[str, np.ndarray]) -> xr.DataTree:
        """What ``pm.sample`` would return for these [chain, draw, coordinate] positions."""
        coords = {k: coordinate(v) for k, v in self._model.coords.items() if v is not None}
        dims = {name: list(dims) for name, dims in self._model.named_vars_to_dims.items()}
        named = self._layout.split(self._expand.evaluate(positions))
        draws = {name: values.astype(self._dtypes[name]) for name, values in named.items()}
        labels = {"coords": coords, "dims": dims, "inference_library": pm}
        groups = {"posterior": dict_to_dataset(draws, **labels)}
        groups["sample_stats"] = dict_to_dataset(stats, inference_library=pm)
        data = {"observed_data": find_observations, "constant_data": find_constants}
        for group, find in data.items():
            if values := find(self._model):
                groups[group] = dict_to_dataset(values, sample_dims=[], **labels)
        return xr.DataTree.from_dict(groups)
