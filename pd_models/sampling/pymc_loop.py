"""Any step method, under ``pm.sample``."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.step_methods.compound import flatten_steps

from custom_steps.adaptation import Geometry
from custom_steps.compiler.cache import despite_pytensors_cache
from custom_steps.compiler.flat import Layout
from custom_steps.compiler.native import can_compile
from custom_steps.starts import NARROWING, longest_fall
from pd_models.data.errors import InputError
from pd_models.sampling.compiled_model import CompiledModel
from pd_models.sampling.modes import Mode, chains_by_mode, find_modes, mode_attributes
from pd_models.sampling.runs import Run, Runner

# Blocked, it still updates one coordinate at a time, but compiles one density and not several.
METROPOLIS = Runner(lambda model, run: pm.Metropolis(model=model, blocked=True))


def _modes(model: pm.Model, run: Run) -> list[Mode]:
    """Find the modes, unless the model has discrete variables, sparse data or no gradient."""
    if not can_compile(model.value_vars, []):
        return []
    try:
        compiled = CompiledModel(model)
        density = compiled.density(gradient=True)
        return find_modes(density, compiled.start, np.random.default_rng(run.seed))
    except (InputError, NotImplementedError, TypeError):
        return []


def _dispersed_starts(model: pm.Model, run: Run, modes: list[Mode]) -> list[dict[str, np.ndarray]]:
    """Return a start for each chain, since PyMC would start all chains of a step at one point.

    The starts lie around that point in opposite pairs, or around the modes if there are several.
    """
    point = model.initial_point(random_seed=0)
    rng = np.random.default_rng(run.seed)
    layout = Layout({value.name: point[value.name].shape for value in model.continuous_value_vars})
    # PyMC takes starts on the variables' own scales: a transform may depend on other variables.
    outputs = [model.logp(), *model.replace_rvs_by_values(model.free_RVs)]
    options = {"inputs": model.value_vars, "mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    function = model.compile_fn(outputs, **options)

    def evaluate(position: np.ndarray) -> list[np.ndarray]:
        moved = layout.split(position)
        return function(point | {name: moved[name].astype(point[name].dtype) for name in moved})

    if len(modes) > 1:
        counts = chains_by_mode(modes, run.chains)
        places = [mode.geometry for mode, count in zip(modes, counts) for _ in range(count)]
    else:
        centre = layout.flatten(point) if layout.size else np.empty(0)
        places = [Geometry(centre, np.ones(layout.size))] * run.chains
    starts = []
    for chain, place in enumerate(places):
        logp_at_centre, *_ = evaluate(place.mean)
        lowest = logp_at_centre - longest_fall(layout.size)
        if chain % 2 == 0:
            offset = rng.uniform(-1, 1, layout.size)
        for width in (-1) ** chain * NARROWING:
            logp, *values = evaluate(place.positions(width * offset))
            if np.isfinite(logp) and not logp < lowest:
                break
        starts.append({rv.name: value for rv, value in zip(model.free_RVs, values)})
    return starts


def _note_the_modes(model: pm.Model, idata: xr.DataTree, modes: list[Mode]) -> None:
    """Record which modes the draws visited, and drop the transformed draws kept to tell that."""
    posterior = idata.posterior.to_dataset()
    names = [value.name for value in model.value_vars]
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    positions = np.hstack([posterior[name].values.reshape(count, -1) for name in names])
    posterior = posterior.drop_vars(name for name in names if name not in model.named_vars)
    unused = set(posterior.dims) - {dim for drawn in posterior.values() for dim in drawn.dims}
    idata["posterior"] = posterior.drop_dims(unused).assign_attrs(mode_attributes(modes, positions))


def sample_through_pymc(model: pm.Model, make_step: Callable, run: Run) -> xr.DataTree:
    """Run ``pm.sample`` from dispersed starts, and leave the step as it was found."""

    def compiled_step() -> Any:
        step = make_step(model, run)
        point = model.initial_point(random_seed=0)
        state = step.sampling_state
        step.step(point)  # compiles once, here, and not in every worker's timed run
        step.sampling_state = state
        return step

    modes = _modes(model, run)
    step = despite_pytensors_cache(compiled_step)
    untuned = step.sampling_state
    try:
        idata = pm.sample(
            run.draws,
            tune=run.tune,
            chains=run.chains,
            cores=run.cores,
            step=step,
            initvals=_dispersed_starts(model, run, modes),
            model=model,
            random_seed=run.seed,
            quiet=not run.show,
            compute_convergence_checks=False,
            idata_kwargs={"include_transformed": len(modes) > 1},
        )
    finally:
        step.sampling_state = untuned  # so that the user's step repeats its run
    if len(modes) > 1:
        _note_the_modes(model, idata, modes)
    steps = flatten_steps(step)
    if all(isinstance(one, pm.Metropolis) for one in steps):
        # PyMC's Metropolis evaluates both ends of every move, and does not count.
        evaluations = 2 * sum(len(one.enum_dims) for one in steps)
        shape = (run.chains, run.draws)
        counted = xr.DataArray(np.full(shape, evaluations), dims=("chain", "draw"))
        idata.sample_stats["n_evals"] = counted
    return idata
