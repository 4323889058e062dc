"""Stored fits with draws of one's own choice, so that a result has a closed form."""

import copy

import xarray as xr


def with_draws(fit, values):
    """A copy of the fit, in whose every draw the named variables have these values."""
    edited = copy.deepcopy(fit)
    posterior = edited.idata.posterior.to_dataset()
    for name, value in values.items():
        posterior[name] = xr.zeros_like(posterior[name]) + value
    edited.idata["posterior"] = posterior
    return edited
