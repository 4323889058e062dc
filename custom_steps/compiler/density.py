"""A model's log density as a function of one flat vector."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob.utils import local_remove_check_parameter
from pytensor.compile.mode import get_mode
from pytensor.graph.basic import Variable
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.link.numba.linker import NumbaLinker

from custom_steps.adaptation import Geometry
from custom_steps.compiler.checked import CheckedFunction
from custom_steps.compiler.flat import FlatFunction, Layout, Point
from custom_steps.compiler.graph import detached, shared_inputs
from custom_steps.compiler.native import can_compile
from custom_steps.compiler.pytensor_function import PyTensorFunction
from custom_steps.starts import dispersed_start


class JointDensity:
    """A model's joint log density, in its fastest form and as PyMC sums its terms.

    The two differ for a model that offers both, by a method ``fused_and_plain_logp``.
    """

    def __init__(self, model: pm.Model) -> None:
        self._model = model
        offers_both = hasattr(type(model), "fused_and_plain_logp")
        forms = model.fused_and_plain_logp() if offers_both else [model.logp()] * 2
        self.fast, self.plain = map(self._as_the_model_checks, forms)

    def _as_the_model_checks(self, logp: Variable) -> Variable:
        """Remove the checks of parameters from a graph, if the model has turned them off."""
        if self._model.check_bounds:
            return logp
        unchecked = in2out(local_remove_check_parameter)
        return rewrite_graph(detached([logp])[0], include=(), custom_rewrite=unchecked)

    def is_native(self, sampled: Sequence[Variable]) -> bool:
        """Whether its variables and data are of the kinds that the fast routes take."""
        return can_compile(sampled, [*self._model.value_vars, *shared_inputs([self.fast])])

    def function(
        self, sampled: Sequence[Variable], point: Point, gradient: bool, **options: Any
    ) -> CheckedFunction:
        """Return the log density as a function of ``sampled``, checked near ``point``."""
        fixed = _others(self._model, sampled)
        density = CheckedFunction(
            [self.fast],
            sampled,
            point,
            reference=[self.plain],
            fixed=fixed,
            gradient=gradient,
            **options,
        )
        _check_near(density, Layout.of(sampled, point).flatten(point))
        return density


def _check_near(density: FlatFunction, position: np.ndarray) -> None:
    """Check at a point near ``position``.

    At the position itself a coefficient is often zero, which would hide the data that it
    multiplies.
    """
    around = Geometry(position, np.full(density.size, 0.25))
    offset = dispersed_start(density, around, np.random.default_rng(0))
    density.check(around.positions(offset)[None])


def _others(model: pm.Model, sampled: Sequence[Variable]) -> list[Variable]:
    return [variable for variable in model.value_vars if variable not in sampled]


def compile_density(
    model: pm.Model,
    sampled: Sequence[Variable],
    point: Point,
    compile_kwargs: Mapping[str, Any],
    gradient: bool = False,
) -> FlatFunction:
    """Return the joint log density as a function of ``sampled``.

    The fast routes are used under the Numba back end, where no other option is given.
    """
    logp = JointDensity(model)
    numba = isinstance(get_mode(compile_kwargs.get("mode")).linker, NumbaLinker)
    no_other_options = compile_kwargs.keys() <= {"mode"}
    if numba and no_other_options and logp.is_native(sampled):
        return logp.function(sampled, point, gradient)
    fixed = _others(model, sampled)
    return PyTensorFunction(
        [logp.fast], sampled, point, fixed=fixed, gradient=gradient, **compile_kwargs
    )
