"""`DelayedRejectionHMC`, the PyMC step method around a Hamiltonian `Chain`."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import RandomGenerator, get_random_generator
from pytensor.graph.basic import Variable

from custom_steps.hamiltonian.chain import STAGES, TARGET_ACCEPT, Chain, ChainState, retune
from custom_steps.stepping import ChainStep, Stats, acceptance_names, positive_integer
from custom_steps.workload import Workload

_MOST_STAGES = 10  # the tenth stage takes 3⁹, or some 20,000, steps for each of the first's


@dataclass_state
class DelayedRejectionHMCState(StepMethodState):
    """The attributes of the step that PyMC saves and restores."""

    _chain: ChainState
    tune: bool
    _held: dict[str, np.ndarray]
    _work: Workload


class DelayedRejectionHMC(ChainStep):
    """Hamiltonian Monte Carlo that answers a rejection with finer steps along the same path.

    It learns a normal approximation while tuning, and follows that part of the flow exactly, so a
    few bold steps usually do. The later stages take over where they fail, as in a funnel's neck.
    It is never chosen automatically: pass it to ``pm.sample`` as ``step``.

    Parameters
    ----------
    vars
        Continuous variables to update; by default, all of the model's.
    stages
        The most attempts at a move, the first included: five stages allow four retries. Each takes
        steps a third as long as the one before.
    target_accept
        The first stage's acceptance rate, to which its steps are tuned.
    moves
        Moves for each recorded draw. By default tuning sets them, between 1 and 40.
    model
        The model to sample. By default it is the one whose ``with`` block is open.
    rng
        A seed or generator for steps taken by hand. ``pm.sample`` gives each chain its own.
    initial_point
        A value for each variable on the sampler's scale. It sets the shapes, and the place near
        which the fast code is first checked. By default it is the model's initial point.
    compile_kwargs
        Options for ``pm.compile``. With a back end other than Numba, or any option but ``mode``,
        PyTensor's own function is used in place of the fast code.
    blocked
        If False, PyMC makes a separate step for each variable.

    Notes
    -----
    ``sample_stats`` holds ``energy``, ``lp``, ``n_steps`` (gradients), and ``step_size`` and
    ``acceptance_rate`` (of the first stage). Of the draw's last move it holds ``diverging`` (even
    the last stage's path was given up) and ``accepted_stage`` (0 if none). As shares of all the
    draw's moves it holds ``divergence_rate`` and ``accept_stage_1``, ``accept_stage_2``, ...

    References
    ----------
    Modi, Barnett and Carpenter, "Delayed rejection Hamiltonian Monte Carlo for sampling multiscale
    distributions". Shahbaba, Lan, Johnson and Neal, "Split Hamiltonian Monte Carlo".

    Examples
    --------
    >>> with pm.Model():
    ...     _ = pm.Normal("x", 3.0, 0.1)
    ...     idata = pm.sample(step=DelayedRejectionHMC(), cores=1, random_seed=1, quiet=True)
    >>> round(float(idata.posterior["x"].mean()), 1)
    3.0
    """

    name = "delayed_rejection_hmc"
    _state_class = DelayedRejectionHMCState

    def __init__(
        self,
        vars: Sequence[Variable] | Variable | None = None,
        *,
        stages: int = STAGES,
        target_accept: float = TARGET_ACCEPT,
        moves: int | None = None,
        model: pm.Model | None = None,
        rng: RandomGenerator = None,
        initial_point: Mapping[str, np.ndarray] | None = None,
        compile_kwargs: Mapping[str, object] | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        if positive_integer("stages", stages) > _MOST_STAGES:
            raise ValueError(f"stages must be at most {_MOST_STAGES}, not {stages}.")
        if not isinstance(target_accept, Real) or not 0 < target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
        self.stages: int = int(stages)
        self.target_accept: float = float(target_accept)
        self.blocked = blocked
        self.moves: int | None = None if moves is None else positive_integer("moves", moves)
        point = model.initial_point() if initial_point is None else initial_point
        self._choose(model, vars, point)
        self._compile(model, point, compile_kwargs, gradient=True)
        floats = ["acceptance_rate", "divergence_rate", "energy", "lp", "step_size"]
        floats += acceptance_names(stages)
        counts = {"accepted_stage": np.int64, "n_steps": np.int64, "diverging": bool}
        self._declare(counts | dict.fromkeys(floats, np.float64))
        self._shown = {"step_size": "Step size", "n_steps": "Gradients", "accepted_stage": "Stage"}
        self.setup_chain(get_random_generator(rng), tune=1000, draws=1000)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        [declared] = self.stats_dtypes
        self._declare(declared | {"divergence_rate": np.float64})  # which release 0.2.0 lacked

    def setup_chain(self, rng: RandomGenerator, tune: int, draws: int) -> None:
        """Start a new, untuned chain. ``pm.sample`` calls this before each chain's first draw.

        Parameters
        ----------
        rng
            The chain's seed or random generator.
        tune
            The number of tuning draws, over which the tuning schedule is laid out.
        draws
            The number of draws after tuning. It helps to decide whether compiling will pay.
        """
        super().setup_chain(rng, tune, draws)
        self._chain = Chain(
            self._density,
            self._layout.size,
            tuning_draws=tune,
            stages=self.stages,
            target_accept=self.target_accept,
            moves=self.moves,
        )

    def step(self, point: Mapping[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[Stats]]:
        """Take one draw, which is the end of one or more moves.

        Parameters
        ----------
        point
            The current value of each of the model's variables on the sampler's scale, by name.

        Returns
        -------
        point : dict
            A new point, in which only this step's variables have moved.
        stats : list of dict
            One dictionary, with the draw's statistics that the class's notes list.
        """
        chain = self._chain
        stale = self._follow(point)
        if self.tune and chain.tuned < chain.tuning_draws:
            draws = chain.tune(1, self.rng)
            if chain.tuned in chain.window_ends:
                retune([chain])
        else:
            draws = chain.sample(1, self.rng)
        stats = {name: values[0] for name, values in chain.sample_stats(draws).items()}
        self._work.add_draw(int(stats["n_steps"]))
        return self._moved(point), [stats | {"n_steps": stats["n_steps"] + stale}]
