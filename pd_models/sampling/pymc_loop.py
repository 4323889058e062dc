"""Any step method, under ``pm.sample``."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.step_methods.compound import flatten_steps

from custom_steps.compiler.cache import despite_pytensors_cache
from custom_steps.starts import NARROWING, longest_fall
from pd_models.sampling.runs import Run, Runner

# Blocked, it still updates one coordinate at a time, but compiles one density and not several.
METROPOLIS = Runner(lambda model, run: pm.Metropolis(model=model, blocked=True))


def _dispersed_starts(model: pm.Model, run: Run) -> list[dict[str, np.ndarray]]:
    """Given a step, PyMC starts all chains at one point. These lie around it, in opposite pairs."""
    centre, rng = model.initial_point(random_seed=0), np.random.default_rng(run.seed)
    # PyMC takes starts on the variables' own scales: a transform may depend on other variables.
    outputs = [model.logp(), *model.replace_rvs_by_values(model.free_RVs)]
    options = {"inputs": model.value_vars, "mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    evaluate = model.compile_fn(outputs, **options)
    moved = [value.name for value in model.continuous_value_vars]
    lowest = evaluate(centre)[0] - longest_fall(sum(centre[name].size for name in moved))
    starts = []
    for chain in range(run.chains):
        if chain % 2 == 0:
            offsets = {name: rng.uniform(-1, 1, centre[name].shape) for name in moved}
        for width in (-1) ** chain * NARROWING:
            start = centre | {
                name: np.asarray(centre[name] + width * offset, centre[name].dtype)
                for name, offset in offsets.items()
            }
            logp, *values = evaluate(start)
            if np.isfinite(logp) and not logp < lowest:
                break
        starts.append({rv.name: value for rv, value in zip(model.free_RVs, values)})
    return starts


def sample_through_pymc(model: pm.Model, make_step: Callable, run: Run) -> xr.DataTree:
    def compiled_step() -> Any:
        step = make_step(model, run)
        point, state = model.initial_point(random_seed=0), step.sampling_state
        step.step(point)  # compiles once, here, and not in every worker's timed run
        step.sampling_state = state
        return step

    step = despite_pytensors_cache(compiled_step)
    idata = pm.sample(
        run.draws,
        tune=run.tune,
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
    return idata
