"""A model as checked functions of a flat vector."""

import pymc as pm

from custom_steps.compiler.density import JointDensity
from custom_steps.compiler.flat import FlatFunction, Layout
from custom_steps.starts import initial_point
from pd_models.data.errors import InputError
from pd_models.sampling.batch_density import BatchDensity, likelihood_of_many_rows
from pd_models.sampling.recording import Recorder, warn_of_route


class CompiledModel:
    """A model's flat starting point, its log density, and the `Recorder` of its draws.

    It is built in a fraction of a second wherever a model of the same structure has run before.
    """

    def __init__(self, model: pm.Model) -> None:
        self._sampled = model.value_vars
        self._logp = JointDensity(model)
        if not self._logp.is_native(self._sampled):
            raise InputError(
                "This model's density draws random numbers, or its data are not all dense arrays. "
                "Use pm.sample, then Fit(model, idata)."
            )
        self._point = initial_point(model)
        self.start = Layout.of(self._sampled, self._point).flatten(self._point)
        self.recorder = Recorder(model, self._point)

    def density(self, *, gradient: bool) -> FlatFunction:
        """Return the checked log density of all the variables, with its gradient if asked."""
        return self._logp.function(self._sampled, self._point, gradient, warn=warn_of_route)

    @property
    def has_many_rows(self) -> bool:
        return likelihood_of_many_rows(self._logp.fast) is not None

    def batch_density(self) -> BatchDensity | None:
        """Return the log density for many points at once, if this is a logit with many rows."""
        return BatchDensity.of(self._logp.fast, self._sampled, self._point)
