"""NUTS by nutpie, on an already compiled density, in the Laplace approximation's coordinates.

``nutpie.compile_pymc_model`` spends seconds on every call, so its result is assembled here instead.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pymc as pm
from numba import carray, types
from nutpie.compiled_pyfunc import from_pyfunc

from custom_steps.adaptation import Geometry, add_product, add_transposed_product, pulled_back
from custom_steps.compiler.cache import c_function
from custom_steps.compiler.flat import GRADIENT, VALUE, FlatFunction
from custom_steps.compiler.pointers import (
    WORD,
    allocate,
    as_pointer,
    call_native,
    doubles,
    free,
    reader_of,
)
from custom_steps.starts import dispersed_start
from pd_models.data.errors import InputError, warn
from pd_models.sampling.progress import progress_bar
from pd_models.sampling.runs import Chains, Run, Runner

_DOUBLES = types.CPointer(types.float64)
# nutpie stops at a gradient of exactly zero, so this takes its place. The draws stay exact, because
# gradients only shape the proposals.
_NEARLY_FLAT = 1e-8
_CANNOT_MOVE = (
    "NUTS could not start or could not go on. Check that each parameter has a proper prior and "
    "that the gradient is finite, with model.debug(), or try sampler='drhmc'."
)
_LONG_PATH = 255  # gradients; few posteriors need more for a transition


# What the callback returns. nutpie counts any positive status as a divergence.
_FINE = 0
_MODEL_RAISED = 1
_NOT_FINITE = 3


class _UserData(NamedTuple):
    """The words to which nutpie passes a pointer at each call."""

    table: int  # the address of the density's table
    mean: int  # the address of the geometry's mean
    root: int  # the address of its root
    root_rows: int  # 1 if the root is a diagonal


_user_data_at = reader_of(_UserData)


def _log_density(size: int, u_pointer: Any, gradient_pointer: Any, value: Any, user: Any) -> int:
    """nutpie's callback: write the log density and its gradient at the standardised point u."""
    n = np.int64(size)
    given = _user_data_at(user)
    table = carray(as_pointer(given.table), (1,), np.int64)
    mean = carray(as_pointer(given.mean), (n,), np.float64)
    root = carray(as_pointer(given.root), (given.root_rows, n), np.float64)
    u = carray(u_pointer, (n,))
    gradient = carray(gradient_pointer, (n,))
    block = allocate(WORD * (2 * n + 1))
    x = carray(doubles(block), (n,))
    result = carray(doubles(block + WORD * n), (n + 1,))
    for i in range(n):
        x[i] = mean[i]
        gradient[i] = 0.0
    add_product(x, 1.0, root, u)
    failed = call_native(table, x, result)
    add_transposed_product(gradient, 1.0, root, result[VALUE + 1 :])
    value[0] = result[VALUE]
    total = result[VALUE]  # it stays finite only if every term is
    for i in range(n):
        total += gradient[i]
        gradient[i] = gradient[i] or _NEARLY_FLAT
    free(block)
    if failed:
        return _MODEL_RAISED
    return _FINE if math.isfinite(total) else _NOT_FINITE


def _record(size: int, width: int, u: Any, out: Any, user: Any) -> int:
    """nutpie's callback for what to keep of a draw, which is the point itself."""
    for i in range(size):
        out[i] = u[i]
    return _FINE


@cache
def _callbacks() -> tuple[Any, Any]:
    size = types.uint64
    result = types.int64
    address = types.intp
    return (
        c_function(_log_density, result(size, _DOUBLES, _DOUBLES, _DOUBLES, address)),
        c_function(_record, result(size, size, _DOUBLES, _DOUBLES, address)),
    )


def _as_compiled_model(density: FlatFunction, geometry: Geometry, start: Callable) -> Any:
    """Build nutpie's own compiled model around our callbacks, through its private fields."""
    from nutpie.compile_pymc import CompiledPyMCModel

    size = density.size
    log_density, record = _callbacks()
    arrays = {"table": density.table, "mean": geometry.mean, "root": np.atleast_2d(geometry.root)}
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    addresses = {name: array.ctypes.data for name, array in arrays.items()}
    user_data = _UserData(**addresses, root_rows=len(arrays["root"]))
    return CompiledPyMCModel(
        compiled_logp_func=log_density,
        compiled_expand_func=record,
        initial_point_func=start,
        shared_data=arrays,  # keeps them alive
        shared_var_keys={},
        user_data=np.array(user_data, np.int64),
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
    """Build the model by nutpie's public route, which is slower as it passes through Python."""

    def log_density(u: np.ndarray) -> tuple[float, np.ndarray]:
        result = density.evaluate(geometry.positions(u))
        gradient = pulled_back(geometry.root, result[GRADIENT])
        return result[VALUE], np.where(gradient == 0, _NEARLY_FLAT, gradient)

    def record(u: np.ndarray) -> dict[str, np.ndarray]:
        return {"u": u.copy()}

    return from_pyfunc(
        density.size,
        make_logp_fn=lambda: log_density,
        make_expand_fn=lambda *seeds: record,
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(density.size,)],
        expanded_names=["u"],
        make_initial_point_fn=start,
    )


def _by_nutpie(density: FlatFunction, geometry: Geometry, run: Run) -> Chains:
    """Run the chains, and return their thinned draws with statistics under PyMC's names."""
    chains = run.chains
    draws = run.draws
    thinning = run.thinning
    total = chains * (draws * thinning + run.tune)
    with progress_bar("NUTS", total, run.show) as update:

        def report(progress: list[Any]) -> None:
            note = f"{sum(chain.divergences for chain in progress)} divergences"
            update(completed=sum(chain.finished_draws for chain in progress), note=note)

        def start(seed: int) -> np.ndarray:
            return dispersed_start(density, geometry, np.random.default_rng(seed))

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
    stats["lp"] = stats.pop("logp")
    stats["acceptance_rate"] = stats.pop("mean_tree_accept")
    stats["tree_depth"] = stats["depth"]
    stats["reached_max_treedepth"] = stats["maxdepth_reached"]
    # These two statistics cover all of a draw's transitions, and the others only the one kept.
    by_draw = (chains, draws, thinning)
    of_all = {"n_steps": stats["n_steps"].reshape(by_draw).sum(axis=-1)}
    if thinning > 1:
        of_all["divergence_rate"] = stats["diverging"].reshape(by_draw).mean(axis=-1)
    stats = {name: values[:, ::thinning] for name, values in stats.items()} | of_all
    return Chains(geometry.positions(trace.posterior["u"].values[:, ::thinning]), stats)


def _sample(density: FlatFunction, geometry: Geometry, run: Run) -> Chains:
    """Choose the density's route, and run the chains.

    nutpie cannot change routes on the way. So where compiling might pay, a short pilot run first
    measures the gradients that a transition takes.
    """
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
