"""What both step methods do to serve ``pm.sample``."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_value_vars_from_user_vars
from pymc.vartypes import discrete_types
from pytensor.graph.basic import Variable
from rich.progress import TextColumn
from rich.table import Column

from custom_steps.compiler.density import compile_density
from custom_steps.compiler.flat import Layout, Point
from custom_steps.watched_data import WatchedData
from custom_steps.workload import Workload

REJECTED = 0  # the column of a run's outcomes that counts rejected moves; stage k has column k
Stats = dict[str, np.generic | int]  # one draw's entries in ``sample_stats``


def positive_integer(name: str, value: int) -> int:
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def acceptance_names(stages: int) -> list[str]:
    return [f"accept_stage_{stage}" for stage in range(1, stages + 1)]


def acceptance_shares(outcomes: np.ndarray) -> dict[str, np.ndarray]:
    """Return the share of each draw's moves that each stage accepted, by the statistic's name."""
    shares = outcomes[:, REJECTED + 1 :].T / outcomes.sum(axis=1)
    return dict(zip(acceptance_names(len(shares)), shares))


class ChainStep(BlockedStep):
    """A step whose work is done by a chain on a flat vector."""

    _chain: Any
    _held: dict[str, np.ndarray]  # the other steps' variables, as they were at the last evaluation
    _work: Workload
    _shown: dict[str, str]  # statistics in the progress bar, and their headings

    def _choose(
        self, model: pm.Model, variables: Sequence[Variable] | Variable | None, point: Point
    ) -> None:
        """Settle which variables this step moves, and where each lies in the flat vector."""
        values = model.value_vars if variables is None else variables
        self.vars = get_value_vars_from_user_vars(values, model)
        if discrete := [
            variable.name for variable in self.vars if variable.dtype in discrete_types
        ]:
            raise ValueError(
                f"Only continuous variables can be sampled this way, and {discrete} are discrete. "
                f"Use pm.sample(step={type(self).__name__}([...])) on the continuous ones; PyMC "
                "assigns the rest."
            )
        self._layout = Layout.of(self.vars, point)
        self._held_names = [v.name for v in model.value_vars if v not in self.vars]

    def _compile(
        self, model: pm.Model, point: Point, options: Mapping[str, Any] | None, gradient: bool
    ) -> None:
        """Build the log density, and start to watch the data that it reads."""
        self._density = compile_density(model, self.vars, point, options or {}, gradient)
        self._data = WatchedData(self._density.shared, model.data_vars)
        self._first_route = self._density.route

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        if "_data" not in state:  # it was pickled by release 0.2.0
            self._data = WatchedData(self._density.shared, named=[])
            self._first_route = self._density.route
            self._work = Workload(tune=0, draws=0)

    def _declare(self, dtypes: Mapping[str, type]) -> None:
        """Tell PyMC the names and types of the statistics, all of which are scalars."""
        self.stats_dtypes_shapes: dict[str, tuple[type, list[int]]] = {
            name: (dtype, []) for name, dtype in dtypes.items()
        }
        self.stats_dtypes = [dict(dtypes)]

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        if self._data.have_changed() or self._density.route != self._first_route:
            self._density.reset()
        self._work = Workload(tune, draws)
        self.tune = tune > 0
        self._held = {}

    def _follow(self, point: Point) -> bool:
        """Bring the chain to ``point``. Return whether that took an evaluation of the density.

        It does if the point, another step's variable or the data have changed since the last draw.
        """
        position = self._layout.flatten(point)
        self._density.condition(point)
        stale = (
            self._update_density(position)
            or not np.array_equal(position, self._chain.position)
            or not all(np.array_equal(point[name], value) for name, value in self._held.items())
        )
        if stale:
            self._held = {name: np.array(point[name]) for name in self._held_names}
            self._chain.move_to(position)
        return stale

    def _update_density(self, position: np.ndarray) -> bool:
        """Follow changes of data and of route. Return whether the chain's log density is stale."""
        density = self._density
        work = self._work
        route = density.route
        if changed := self._data.have_changed():
            work.changes_of_data += 1
            density.refresh()
        density.expect(work.expected)
        if work.taken == work.tune:  # a fault may show only where the mass lies
            density.check(position[None])
        return changed or density.route != route

    def _moved(self, point: Point) -> dict[str, np.ndarray]:
        """Return ``point`` with this step's variables at the chain's position."""
        moved = self._layout.split(self._chain.position)
        return {**point, **{v.name: moved[v.name].astype(v.dtype) for v in self.vars}}

    def _progressbar_config(self, n_chains: int = 1) -> tuple[list[TextColumn], dict[str, list]]:
        columns = [
            TextColumn(f"{{task.fields[{name}]:.3g}}", table_column=Column(heading, ratio=1))
            for name, heading in self._shown.items()
        ]
        return columns, {name: [0.0] * n_chains for name in self._shown}

    def _make_progressbar_update_functions(self) -> tuple[Callable[[dict], dict]]:
        names = list(self._shown)
        return (lambda stats: {name: stats[name] for name in names},)
