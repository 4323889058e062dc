"""``fit``: from a model to a ``Fit``."""

import time
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from loky import cpu_count
from pymc.step_methods.compound import BlockedStep, CompoundStep, flatten_steps

from custom_steps import DelayedRejection, Proposal
from custom_steps.compiler.cache import despite_pytensors_cache
from custom_steps.compiler.native import can_compile
from custom_steps.metropolis.kernel import Geometry
from pd_models.data.errors import (
    InputError,
    check_choice,
    check_count,
    check_fraction,
    resolve_seed,
)
from pd_models.models.spec import PDModel
from pd_models.results.fit import Fit
from pd_models.results.threads import one_blas_thread
from pd_models.sampling.compiled_model import CompiledModel
from pd_models.sampling.delayed_rejection import sample_delayed_rejection
from pd_models.sampling.modes import Mode, chains_by_mode, find_modes, visited_shares
from pd_models.sampling.nuts import prepare_nuts, sample_nuts

SAMPLERS = ("nuts", "dr", "metropolis")
default_cores: ContextVar[int | None] = ContextVar("default_cores", default=None)


@dataclass(frozen=True)
class _Run:
    draws: int
    chains: int
    cores: int
    seed: int
    show: bool


def fit(
    model: pm.Model,
    sampler: str | Any = "nuts",
    *,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float | None = None,
    proposals: Sequence[Proposal] | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> Fit:
    """Sample a model's posterior, and warn if the draws cannot be trusted.

    Parameters
    ----------
    model
        A model from this library, or any PyMC model.
    sampler
        ``"nuts"`` (nutpie), ``"dr"`` (delayed rejection), ``"metropolis"`` (PyMC's), or a PyMC step
        method that was built for this model.
    draws, tune, chains, cores
        Draws kept and tuning draws, for each chain. By default all cores are used.
    target_accept
        For NUTS: a higher value takes smaller steps. Each model has a default that suits it.
    proposals
        For ``"dr"``: its stages. By default, an independence draw and then a random walk.
    random_seed
        Repeats the run exactly, whatever ``cores`` is. The seed used is kept in ``Fit.settings``.

    References
    ----------
    Hoffman and Gelman, "The No-U-Turn Sampler". Tierney and Mira, "Some adaptive Monte Carlo
    methods for Bayesian inference".

    Examples
    --------
    >>> firms = pdm.datasets.simulate_portfolio(random_seed=1)
    >>> model = pdm.hierarchical_logit(firms, ["x1", "x2", "x3", "x4"])
    >>> pdm.fit(model, "dr", random_seed=1, progressbar=False).converged
    True
    """
    if not isinstance(model, pm.Model):
        raise InputError(
            f"fit needs a PyMC model, such as pd_models.logit(...), not {type(model)}."
        )
    if slashed := [name for name in [*model.named_vars, *model.coords] if "/" in name]:
        raise InputError(
            f"ArviZ cannot hold the name {slashed[0]!r}. Rename it, without the slash."
        )
    if not isinstance(sampler, BlockedStep | CompoundStep):
        check_choice("sampler", sampler, SAMPLERS)
    for option, value, owner in [
        ("target_accept", target_accept, "nuts"),
        ("proposals", proposals, "dr"),
    ]:
        if value is not None and sampler != owner:
            raise InputError(f"{option} applies only to sampler={owner!r}.")
    if cores is None:
        cores = default_cores.get() or cpu_count()
    run = _Run(
        draws=check_count("draws", draws, 4),
        chains=check_count("chains", chains),
        cores=min(chains, check_count("cores", cores)),
        seed=resolve_seed(random_seed),
        show=progressbar,
    )
    tune = None if tune is None else check_count("tune", tune, 0)
    if sampler == "nuts":
        if target_accept is None:
            target_accept = _advised(model, "target_accept", 0.8)
        target_accept = check_fraction("target_accept", target_accept)

    if sampler in ("nuts", "dr") and not can_compile(model.value_vars, []):
        sampler = _pymc_step(model, sampler, target_accept, proposals)

    began = time.perf_counter()
    with one_blas_thread():  # the chains already fill the cores
        if sampler in ("nuts", "dr"):
            idata, tune, seconds = _native(model, sampler, run, tune, target_accept, proposals)
        else:
            idata, tune, seconds = _through_pymc(model, sampler, run, tune)
    settings = {
        "sampler": getattr(sampler, "name", sampler),
        "tuning_steps": tune,
        "target_accept": target_accept,
        "proposals": proposals and repr(proposals),
        "random_seed": run.seed,
        "versions": versions(),
        "sampling_time": seconds,
        "compile_time": time.perf_counter() - began - seconds,
    }
    idata.posterior.attrs.update({k: value for k, value in settings.items() if value is not None})
    return Fit._of_own_draws(model, idata)


@cache
def versions() -> str:
    """Of the packages on which the draws depend."""
    packages = ["pd-models", "pymc", "pytensor", "nutpie", "numba", "numpy"]
    return ", ".join(f"{name} {version(name)}" for name in packages)


def _advised(model: pm.Model, setting: str, otherwise: Any) -> Any:
    """A sampler setting that one of this library's models asks for."""
    return getattr(model.spec, setting) if isinstance(model, PDModel) else otherwise


def _native(
    model: pm.Model,
    sampler: str,
    run: _Run,
    tune: int | None,
    target_accept: float | None,
    proposals: Sequence[Proposal] | None,
) -> tuple[xr.DataTree, int, float]:
    compiled = CompiledModel(model)
    try:
        with_gradient = compiled.density(gradient=True)
    except (NotImplementedError, TypeError) as error:
        if sampler == "nuts":
            raise InputError("This model has no gradient. Use sampler='dr'.") from error
        with_gradient = None
    density = compiled.density(gradient=False) if sampler == "dr" else with_gradient
    assert density is not None

    began = time.perf_counter()
    rng = np.random.default_rng(run.seed)
    modes = [] if with_gradient is None else find_modes(with_gradient, compiled.start, rng)
    if tune is None:
        tune = 1000 if not modes else 200 if sampler == "dr" else 400
    starts = modes or [Mode(Geometry(compiled.start, np.eye(density.size)), 1.0)]
    runs = []
    for i, (mode, chains) in enumerate(zip(starts, chains_by_mode(starts, run.chains))):
        if not chains:
            break
        options = {**vars(run), "tune": tune, "chains": chains, "seed": run.seed + i}
        if sampler == "dr":
            options |= {"start_is_laplace": bool(modes), "proposals": proposals}
            runs.append(sample_delayed_rejection(density, mode.geometry, **options))
        else:
            options |= {"thinning": _advised(model, "thinning", 1), "target_accept": target_accept}
            runs.append(sample_nuts(prepare_nuts(density, mode.geometry), **options))
    seconds = time.perf_counter() - began
    positions = np.concatenate([positions for positions, _ in runs])
    stats = {name: np.concatenate([one[name] for _, one in runs]) for name in runs[0][1]}
    idata = compiled.to_datatree(positions, stats)
    if len(modes) > 1:
        idata.posterior.attrs["modes"] = len(modes)
        idata.posterior.attrs["mode_shares"] = np.array([mode.share for mode in modes])
        idata.posterior.attrs["mode_visits"] = visited_shares(modes, positions)
    return idata, tune, seconds


def _pymc_step(
    model: pm.Model, sampler: str, target_accept: float | None, proposals: Sequence[Proposal] | None
) -> BlockedStep:
    """For models that cannot be compiled natively, such as those written with ``pymc.dims``."""
    if model.discrete_value_vars:
        raise InputError(f"{sampler!r} needs continuous variables. Use sampler='metropolis'.")
    if sampler == "dr":
        return DelayedRejection(model=model, proposals=proposals)
    return pm.NUTS(model=model, target_accept=target_accept)


def _dispersed_starts(model: pm.Model, run: _Run) -> list[dict[str, np.ndarray]]:
    """Given a step, PyMC starts all chains at one point. These lie around it, in opposite pairs."""
    centre, rng = model.initial_point(random_seed=0), np.random.default_rng(run.seed)
    logp, starts = model.compile_logp(mode="FAST_COMPILE"), []
    for chain in range(run.chains):
        if chain % 2 == 0:
            moved = [value.name for value in model.continuous_value_vars]
            offsets = {name: rng.uniform(-1, 1, centre[name].shape) for name in moved}
        for width in (-1) ** chain * np.array([1, 0.3, 0.1, 0.01, 0]):
            start = centre | {
                name: np.asarray(centre[name] + width * offset, centre[name].dtype)
                for name, offset in offsets.items()
            }
            if np.isfinite(logp(start)):
                break
        starts.append(start)
    return starts


def _through_pymc(
    model: pm.Model, sampler: Any, run: _Run, tune: int | None
) -> tuple[xr.DataTree, int, float]:
    def compiled_step() -> Any:
        # Blocked, it still updates one coordinate at a time, but compiles one density, not several.
        step = pm.Metropolis(model=model, blocked=True) if sampler == "metropolis" else sampler
        point, state = model.initial_point(random_seed=0), step.sampling_state
        step.step(point)  # compiles once, here, and not in every worker's timed run
        step.sampling_state = state
        return step

    step = despite_pytensors_cache(compiled_step)
    idata = pm.sample(
        run.draws,
        tune=tune,
        chains=run.chains,
        cores=run.cores,
        step=step,
        initvals=_dispersed_starts(model, run),
        model=model,
        random_seed=run.seed,
        quiet=not run.show,
        compute_convergence_checks=False,
    )
    steps = flatten_steps(step)
    if all(isinstance(one, pm.Metropolis) for one in steps):
        # PyMC's Metropolis evaluates both ends of every move, and does not count.
        evaluations = 2 * sum(len(one.enum_dims) for one in steps)
        shape = (run.chains, run.draws)
        counted = xr.DataArray(np.full(shape, evaluations), dims=("chain", "draw"))
        idata.sample_stats["n_evals"] = counted
    attrs = idata.posterior.attrs
    return idata, attrs["tuning_steps"], attrs["sampling_time"]
