"""The log density of a logit with many rows, at many points in one pass over those rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import toposort

from custom_steps.compiler.checked import CheckedFunction
from custom_steps.compiler.flat import VALUE, FlatFunction, Layout, Point
from custom_steps.compiler.interpreter import interpret
from pd_models.kernels.batch_logit import BATCH_LIKELIHOODS, BatchLikelihood
from pd_models.sampling.recording import warn_of_route

FEWEST_ROWS = 50_000  # distinct ones; fewer are quick in any case, and seldom normal enough
_MOST_COEFFICIENTS = 50_000  # which are held for every point of a batch
_ROUNDING = 1e-11  # relative; the two functions add the rows up in different orders


def likelihood_of_many_rows(logp: Variable) -> Apply | None:
    """The fused logit likelihood of a log density, if it has just one, and that has many rows."""
    nodes = [node for node in toposort([logp]) if type(node.op) in BATCH_LIKELIHOODS]
    if len(nodes) != 1:
        return None
    [node] = nodes
    [defaults] = interpret([node.inputs[BATCH_LIKELIHOODS[type(node.op)].defaults_input]], {})
    return node if len(defaults) >= FEWEST_ROWS else None


@dataclass(frozen=True)
class BatchDensity:
    """The log density as the likelihood's fused Op, plus all the rest."""

    outside: FlatFunction  # gives the rest, and then the Op's parameters
    layout: Layout  # of those results
    likelihood: BatchLikelihood
    data: list[np.ndarray]  # the Op's other inputs

    @classmethod
    def of(cls, logp: Variable, sampled: Sequence[Variable], point: Point) -> "BatchDensity | None":
        """None unless it is that of a logit with many rows, and not too many coefficients."""
        node = likelihood_of_many_rows(logp)
        if node is None:
            return None
        count = node.op.n_parameters
        inputs = interpret(node.inputs, {v: np.array(point[v.name]) for v in sampled})
        shapes = {f"parameter {i}": values.shape for i, values in enumerate(inputs[:count])}
        layout = Layout({"rest": (), **shapes})
        if layout.size > _MOST_COEFFICIENTS:
            return None
        rest = graph_replace(logp, {node.outputs[VALUE]: pt.constant(0.0, dtype="float64")})
        outputs = [rest, *node.inputs[:count]]
        outside = CheckedFunction(outputs, sampled, point, width=layout.size, warn=warn_of_route)
        data = [*map(np.ascontiguousarray, inputs[count:])]
        return cls(outside, layout, BATCH_LIKELIHOODS[type(node.op)], data)

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        """The log density at each row of ``positions``, or −∞ where it is no number."""
        rest, *parameters = self.layout.split(self.outside.attempt(positions)).values()
        log_densities = rest + self.likelihood(parameters, self.data)
        return np.where(np.isfinite(log_densities), log_densities, -np.inf)

    def agrees_with(self, density: FlatFunction, positions: np.ndarray) -> bool:
        """Whether it gives the values of the density that has been checked against PyMC."""
        self.outside.check(positions[:1])
        theirs = density.attempt(positions)[:, VALUE]
        return np.allclose(self(positions), theirs, rtol=_ROUNDING, atol=1e-6)
