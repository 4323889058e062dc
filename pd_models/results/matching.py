"""Whether draws that a user hands in can have come from the model beside them."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_observations
from pymc.pytensorf import replace_vars_in_graphs

from pd_models.core.spec import PDModel
from pd_models.data import columns
from pd_models.data.errors import InputError, silenced, warn

_REMEDY = "Pass the result of sampling this very model, with all its variables."
_PROBES = 20  # draws at which the log density is recomputed
_DRIFT = 0.25  # the sd of the difference, which about bounds how far a mean would move, in its sds


def coordinate(labels: Sequence[object]) -> np.ndarray:
    """A model's labels as its draws hold them. NumPy alone would unpack tuples."""
    if any(isinstance(label, tuple) for label in labels):
        return np.fromiter(labels, object)
    return np.array(labels)


def _texts(labels: Iterable[object]) -> list[str]:
    return [str(label) for label in labels]


def check_match(model: pm.Model, idata: xr.DataTree, parameters: list[str]) -> None:
    posterior = idata.posterior
    if missing := [name for name in parameters if name not in posterior]:
        raise InputError(f"The posterior lacks {columns.listed(missing)}. {_REMEDY}")
    for dim, labels in model.coords.items():
        if labels is not None and dim in posterior.coords:
            held = xr.IndexVariable(dim, coordinate(labels)).values
            if _texts(posterior[dim].values) not in (_texts(labels), _texts(held)):
                raise InputError(f"The posterior's {dim!r} differs from the model's. {_REMEDY}")
    for rv in (rv for rv in model.free_RVs if rv.name in posterior):
        shape = posterior[rv.name].shape[2:]
        wanted = rv.type.shape
        if len(shape) != len(wanted) or any(n not in (None, m) for m, n in zip(shape, wanted)):
            raise InputError(f"The posterior's {rv.name!r} has another shape, {shape}. {_REMEDY}")
    _check_observations(model, idata)
    if "calibrated_to" not in posterior.attrs:
        _check_density(model, idata)


def _check_observations(model: pm.Model, idata: xr.DataTree) -> None:
    if "observed_data" not in idata.children:
        return
    ours = find_observations(model)
    theirs = idata.observed_data
    for name in [*theirs.data_vars]:
        if name not in ours:
            raise InputError(f"The draws were fitted to {name!r}, which the model lacks. {_REMEDY}")
        values = np.ravel(ours[name]).astype(float), theirs[name].values.ravel().astype(float)
        if not np.array_equal(*values, equal_nan=True):
            raise InputError(f"The draws were fitted to other values of {name!r}. {_REMEDY}")


def log_densities(model: pm.Model, draws: list[dict[str, np.ndarray]]) -> np.ndarray:
    """A row a draw: its log density with the transforms' Jacobian, and then without it.

    The graph is interpreted, so that nothing has to compile.
    """
    given = {rv: rv.type() for rv in model.free_RVs}
    sampled = [
        transform.forward(given[rv], *replace_vars_in_graphs(rv.owner.inputs, given))
        if (transform := model.rvs_to_transforms[rv])
        else given[rv]
        for rv in model.free_RVs
    ]
    options = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    forward = pm.compile([*given.values()], sampled, allow_input_downcast=True, **options)
    values = [model.rvs_to_values[rv] for rv in model.free_RVs]
    density = pm.compile(values, [model.logp(), model.logp(jacobian=False)], **options)
    return np.array([density(*forward(*(draw[rv.name] for rv in given))) for draw in draws])


def _check_density(model: pm.Model, idata: xr.DataTree) -> None:
    """Other priors, features or terms all show in the log density that the sampler recorded."""
    posterior = idata.posterior.to_dataset().transpose("chain", "draw", ...)
    stats = idata.sample_stats if "sample_stats" in idata.children else {}
    recorded = next((stats[name] for name in ("lp", "logp") if name in stats), None)
    if recorded is None or recorded.shape != (posterior.sizes["chain"], posterior.sizes["draw"]):
        known = {variable.name for variable in [*model.named_vars.values(), *model.value_vars]}
        if isinstance(model, PDModel) and (others := [k for k in posterior if k not in known]):
            warn(f"The model has no {columns.listed(others)}, unlike the draws. Are they its own?")
        return
    chosen = np.unravel_index(np.linspace(0, recorded.size - 1, _PROBES, dtype=int), recorded.shape)
    draws = [{k: v.values[at] for k, v in posterior.items()} for at in zip(*chosen)]
    ours = None
    with suppress(Exception), silenced(), np.errstate(all="ignore"):  # if it fails, the draws pass
        ours = log_densities(model, draws)
    if ours is None:
        return
    # A draw that was rounded onto its bound has no finite density. Some samplers record an energy.
    finite = np.isfinite(ours).all(axis=1)
    theirs = recorded.values[chosen][finite, None]
    # For the same model, one of these differences is constant over the draws.
    differences = np.hstack([ours[finite] - theirs, ours[finite] + theirs])
    if not finite.any() or differences.std(axis=0).min() > _DRIFT:
        raise InputError(
            "The log density that the sampler recorded is not this model's, so the draws come from "
            f"other priors, terms or data. {_REMEDY}"
        )
