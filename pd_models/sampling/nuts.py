"""NUTS by nutpie, on an already compiled density, in the Laplace approximation's coordinates.

``nutpie.compile_pymc_model`` spends seconds on every call, so its result is assembled here instead.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import nutpie
import pymc as pm
from numba import carray, types
from nutpie.compiled_pyfunc import from_pyfunc

from custom_steps.adaptation import Geometry, add_product, add_transposed_product, pulled_back
from custom_steps.compiler.cache import c_function
from custom_steps.compiler.flat import FlatFunction
from custom_steps.compiler.pointers import allocate, as_pointer, call_native, doubles, free
from custom_steps.starts import scatter
from pd_models.data.errors import InputError, warn
from pd_models.sampling.progress import progress_bar
from pd_models.sampling.runs import Chains, Run, Runner

_DOUBLES = types.CPointer(types.float64)
# nutpie stops at a gradient of exactly zero. Any other keeps the draws exact, as it only proposes.
_NEARLY_FLAT = 1e-8
_CANNOT_MOVE = (
    "NUTS could not start or could not go on. Check that each parameter has a proper prior and "
    "that the gradient is finite, with model.debug(), or try sampler='drhmc'."
)
_LONG_PATH = 255  # gradients; few posteriors need more for a transition


def _log_density(size: int, u_: Any, gradient_: Any, value: Any, addresses_: Any) -> int:
    """nutpie's callback. A positive status is a divergence."""
    n = np.int64(size)
    addresses = carray(addresses_, (4,), np.int64)
    table = carray(as_pointer(addresses[0]), (1,), np.int64)
    mean = carray(as_pointer(addresses[1]), (n,), np.float64)
    root = carray(as_pointer(addresses[2]), (addresses[3], n), np.float64)
    u, gradient = carray(u_, (n,)), carray(gradient_, (n,))
    block = allocate(16 * n + 8)
    x, out = carray(doubles(block), (n,)), carray(doubles(block + 8 * n), (n + 1,))
    for i in range(n):
        x[i], gradient[i] = mean[i], 0.0
    add_product(x, 1.0, root, u)
    failed = call_native(table, x, out)
    add_transposed_product(gradient, 1.0, root, out[1:])
    value[0] = total = out[0]
    for i in range(n):
        total += gradient[i]
        gradient[i] = gradient[i] or _NEARLY_FLAT
    free(block)
    return 1 if failed else 0 if math.isfinite(total) else 3


def _record(size: int, width: int, u: Any, out: Any, addresses: Any) -> int:
    for i in range(size):
        out[i] = u[i]
    return 0


@cache
def _callbacks() -> tuple[Any, Any]:
    size, result = types.uint64, types.int64
    return (
        c_function(_log_density, result(size, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)),
        c_function(_record, result(size, size, _DOUBLES, _DOUBLES, types.voidptr)),
    )


def _as_compiled_model(density: FlatFunction, geometry: Geometry, start: Callable) -> Any:
    from nutpie.compile_pymc import CompiledPyMCModel

    size, (log_density, record) = density.size, _callbacks()
    arrays = {"table": density.table, "mean": geometry.mean, "root": np.atleast_2d(geometry.root)}
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    addresses = [array.ctypes.data for array in arrays.values()]
    return CompiledPyMCModel(
        compiled_logp_func=log_density,
        compiled_expand_func=record,
        initial_point_func=start,
        shared_data=arrays,  # keeps them alive
        shared_var_keys={},
        user_data=np.array([*addresses, len(arrays["root"])], np.int64),
        n_expanded=size,
        shape_info=(["u"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"u": (size,)},
        _coords={},
        dims={},
    )


def _as_python_model(density: FlatFunction, geometry: Geometry, start: Callable) -> Any:
    """By nutpie's public route. Each gradient passes through Python, so it is slower."""

    def log_density(u: np.ndarray) -> tuple[float, np.ndarray]:
        result = density.evaluate(geometry.positions(u))
        gradient = pulled_back(geometry.root, result[1:])
        return result[0], np.where(gradient == 0, _NEARLY_FLAT, gradient)

    functions = lambda: log_density, lambda *seeds: lambda u: {"u": u.copy()}
    record = [np.dtype(float)], [(density.size,)], ["u"]
    return from_pyfunc(density.size, *functions, *record, make_initial_point_fn=start)


def _by_nutpie(density: FlatFunction, geometry: Geometry, run: Run) -> Chains:
    chains, draws, thinning = run.chains, run.draws, run.thinning
    total = chains * (draws * thinning + run.tune)
    with progress_bar("NUTS", total, run.show) as update:

        def report(progress: list[Any]) -> None:
            note = f"{sum(chain.divergences for chain in progress)} divergences"
            update(completed=sum(chain.finished_draws for chain in progress), note=note)

        def start(seed: int) -> np.ndarray:
            return scatter(density, geometry, np.random.default_rng(seed))

        launch = partial(
            nutpie.sample,
            draws=draws * thinning,
            tune=max(run.tune, 1),
            chains=chains,
            cores=run.cores,
            seed=run.seed % 2**64,
            target_accept=run.target_accept,
            save_warmup=False,
            progress_bar=False,
            progress_callback=report if run.show else None,
            blocking=False,
        )
        try:
            running = launch(_as_compiled_model(density, geometry, start))
        except (AttributeError, ImportError, TypeError) as error:
            warn(
                f"This nutpie refuses a compiled density ({error}), so NUTS is slower.", UserWarning
            )
            running = launch(_as_python_model(density, geometry, start))
        try:
            trace = running.wait()
        except BaseException as error:
            if isinstance(error, RuntimeError) or type(error).__name__ == "PanicException":
                raise InputError(_CANNOT_MOVE) from error
            running.cancel()  # nutpie itself would return an interrupted run's partial chains
            raise
        update(completed=total)
    stats = {name: values.values for name, values in trace.sample_stats.items() if values.ndim == 2}
    stats = {name: values for name, values in stats.items() if values.dtype != object}
    stats["lp"], stats["acceptance_rate"] = stats.pop("logp"), stats.pop("mean_tree_accept")
    stats["tree_depth"], stats["reached_max_treedepth"] = stats["depth"], stats["maxdepth_reached"]
    by_draw = chains, draws, thinning
    of_all = {"n_steps": stats["n_steps"].reshape(by_draw).sum(axis=-1)}
    if thinning > 1:
        of_all["divergence_rate"] = stats["diverging"].reshape(by_draw).mean(axis=-1)
    stats = {name: values[:, ::thinning] for name, values in stats.items()} | of_all
    return Chains(geometry.positions(trace.posterior["u"].values[:, ::thinning]), stats)


def _sample(density: FlatFunction, geometry: Geometry, run: Run) -> Chains:
    """nutpie cannot change routes on the way, so where it may matter a pilot run comes first."""
    transitions = run.chains * (run.tune + run.draws * run.thinning)
    if transitions * _LONG_PATH > density.break_even:
        pilot = replace(run, chains=1, cores=1, tune=60, draws=10, thinning=1, show=False)
        density.expect(transitions * _by_nutpie(density, geometry, pilot).stats["n_steps"].mean())
    return _by_nutpie(density, geometry, run)


NUTS = Runner(
    step=lambda model, run: pm.NUTS(model=model, target_accept=run.target_accept),
    sample=_sample,
    options=("target_accept",),
    uses_gradient=True,
    tune_at_mode=400,
)
