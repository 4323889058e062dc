"""`DelayedRejection`, the PyMC step method around a Metropolis `Chain`."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pymc.step_methods.compound import StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import RandomGenerator, get_random_generator
from pytensor.graph.basic import Variable

from custom_steps.adaptation import Geometry
from custom_steps.metropolis.chain import Chain, ChainState
from custom_steps.metropolis.kernel import Draws
from custom_steps.proposals import Proposal, RandomWalk
from custom_steps.stepping import (
    ChainStep,
    Stats,
    acceptance_names,
    acceptance_shares,
    positive_integer,
)
from custom_steps.workload import Workload

Scales = float | Mapping[str, ArrayLike]


@dataclass_state
class DelayedRejectionState(StepMethodState):
    """The attributes of the step that PyMC saves and restores."""

    _chain: ChainState
    tune: bool
    _held: dict[str, np.ndarray]
    _work: Workload


class DelayedRejection(ChainStep):
    """Metropolis-Hastings that answers a rejection with another, different proposal.

    It needs no gradient. It is never chosen automatically: pass it to ``pm.sample`` as ``step``.

    Parameters
    ----------
    vars
        Continuous variables to update; by default, all of the model's.
    stages
        Number of random-walk stages, each half as wide as the one before. The default is 2.
    proposals
        One `Proposal` for each stage, in place of ``stages``.
    scheme
        ``"block"`` moves all coordinates at once, with a covariance and step size that are learnt
        during tuning and then frozen. ``"single_site"`` moves one coordinate, picked at random.
    scales
        Fixed first-stage standard deviations: one number, or a number or array for each variable's
        name. They apply on the scale that PyMC samples, such as the log of a positive variable.
        When they are given, nothing is tuned.
    moves
        Moves for each recorded draw; by default, as many as there are coordinates.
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
    ``sample_stats`` holds ``accepted_stage`` (of the draw's last move; 0 if all stages were
    rejected), ``n_evals`` (density evaluations) and ``accept_stage_1``, ``accept_stage_2``, ...
    (the share of the draw's moves that each stage accepted).

    References
    ----------
    Tierney and Mira, "Some adaptive Monte Carlo methods for Bayesian inference". Haario, Laine,
    Mira and Saksman, "DRAM: Efficient adaptive MCMC". Mira and Tenconi, "Bayesian Estimate of
    Default Probabilities via MCMC with Delayed Rejection".

    Examples
    --------
    >>> with pm.Model():
    ...     _ = pm.Normal("x", 3.0, 0.1)
    ...     idata = pm.sample(step=DelayedRejection(), cores=1, random_seed=1, quiet=True)
    >>> round(float(idata.posterior["x"].mean()), 1)
    3.0
    """

    name = "delayed_rejection"
    _state_class = DelayedRejectionState

    def __init__(
        self,
        vars: Sequence[Variable] | Variable | None = None,
        *,
        stages: int | None = None,
        proposals: Sequence[Proposal] | None = None,
        scheme: Literal["block", "single_site"] = "block",
        scales: Scales | None = None,
        moves: int | None = None,
        model: pm.Model | None = None,
        rng: RandomGenerator = None,
        initial_point: Mapping[str, np.ndarray] | None = None,
        compile_kwargs: Mapping[str, object] | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        if scheme not in ("block", "single_site"):
            raise ValueError(f"scheme must be 'block' or 'single_site', not {scheme!r}.")
        self.scheme = scheme
        self.blocked = blocked
        self.proposals = _resolve_proposals(stages, proposals)
        point = model.initial_point() if initial_point is None else initial_point
        self._choose(model, vars, point)
        self.moves = self._layout.size if moves is None else positive_integer("moves", moves)
        self._scales = None if scales is None else self._flatten_scales(scales, model)
        self._compile(model, point, compile_kwargs, gradient=False)
        shares = acceptance_names(len(self.proposals))
        counts = {"accepted_stage": np.int64, "n_evals": np.int64}
        self._declare(counts | dict.fromkeys(shares, np.float64))
        self._shown = {name: f"Stage {i}" for i, name in enumerate(shares, start=1)}
        self.setup_chain(get_random_generator(rng), tune=1000, draws=1000)

    def _flatten_scales(self, scales: Scales, model: pm.Model) -> np.ndarray:
        """Check the user's scales, and return one for each coordinate of the flat vector."""
        names = {model.values_to_rvs[variable].name: variable.name for variable in self.vars}
        by_name = scales if isinstance(scales, Mapping) else dict.fromkeys(names, scales)
        unknown = sorted(by_name.keys() - {rv.name for rv in model.free_RVs})
        missing = sorted(names.keys() - by_name.keys())
        if unknown or missing:
            raise ValueError(
                f"scales needs an entry for each of {sorted(names)}. "
                f"Missing: {missing}. Unknown: {unknown}."
            )
        flat = {}
        for name, value_name in names.items():
            shape = self._layout.shapes[value_name]
            scale = np.asarray(by_name[name], float)
            if scale.shape not in ((), shape) or not np.all((scale > 0) & np.isfinite(scale)):
                raise ValueError(
                    f"The scale of {name!r} must be a positive number, or an array of them with "
                    f"shape {shape}, not {by_name[name]!r}."
                )
            flat[value_name] = np.broadcast_to(scale, shape)
        return self._layout.flatten(flat)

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
        size = self._layout.size
        scales = self._scales
        self._chain = Chain(
            self._density,
            self.proposals,
            size,
            tuning_draws=tune if scales is None else 0,
            single_site=self.scheme == "single_site",
            geometry=None if scales is None else Geometry(np.zeros(size), np.diag(scales)),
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
            draws, evaluations = chain.tune(self.rng)
        else:
            draws = chain.sample(1, self.moves, self.rng)
            evaluations = int(draws.evaluations[0])
        stats = {name: values[-1] for name, values in sample_stats(draws).items()}
        self._work.add_draw(evaluations)
        return self._moved(point), [stats | {"n_evals": evaluations + stale}]


def sample_stats(draws: Draws) -> dict[str, np.ndarray]:
    """Return the statistics that the step records, for a run of draws."""
    stats = {"accepted_stage": draws.last_stage, "n_evals": draws.evaluations}
    return acceptance_shares(draws.outcomes) | stats


def _resolve_proposals(stages: int | None, proposals: Sequence[Proposal] | None) -> list[Proposal]:
    if proposals is None:
        count = 2 if stages is None else positive_integer("stages", stages)
        return [RandomWalk(0.5**stage) for stage in range(count)]
    if not isinstance(proposals, Sequence) or not proposals:
        raise ValueError("proposals must be a list with one Proposal for each stage.")
    if not all(isinstance(proposal, Proposal) for proposal in proposals):
        raise ValueError("Each of the proposals must be an instance of custom_steps.Proposal.")
    if stages not in (None, len(proposals)):
        raise ValueError(f"stages={stages} contradicts the {len(proposals)} proposals given.")
    return list(proposals)
