"""What several test modules share."""

import os
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest

import pd_models as pdm

ROOT = Path(__file__).parent.parent
# Stochastic checks allow this many Monte Carlo errors: a false alarm in 150,000 comparisons.
Z = 4.5


def reference(name, **options):
    folder = Path(os.environ.get("PD_MODELS_REFERENCE_DATA", ROOT / "../shared/data/reference"))
    if not (folder / name).exists():
        if os.environ.get("CI") and (ROOT / "../shared").exists():
            pytest.fail(f"{name} is missing from {folder}")
        pytest.skip(f"{name} is not redistributable; set PD_MODELS_REFERENCE_DATA to its folder")
    return pd.read_csv(folder / name, **options)


def mcse(draws, method="mean"):
    """Monte Carlo error of the mean or sd of a (chain, draw) array."""
    return float(az.mcse(np.asarray(draws, float), method=method))


def assert_mixed(draws, ess=400, r_hat=1.01):
    """Tolerances grow with the Monte Carlo error, so without this a stuck chain would pass."""
    draws = np.atleast_2d(np.asarray(draws, float))
    chains = draws if len(draws) > 1 else draws[:, : draws.size // 2 * 2].reshape(2, -1)
    assert az.ess(chains, method="mean") >= ess, "not mixed: too few effective draws"
    assert az.rhat(chains, method="split") <= r_hat, "not mixed: R-hat"


def assert_mean(draws, expected, slack=0.0):
    draws = np.asarray(draws, float)
    assert_mixed(draws, ess=100, r_hat=1.05)
    error = abs(draws.mean() - expected)
    assert error <= Z * mcse(draws) + slack, f"mean {draws.mean()}, expected {expected}"


def assert_moments(draws, mean, sd, slack=0.0):
    draws = np.asarray(draws, float)
    assert_mean(draws, mean, slack)
    assert abs(draws.std() - sd) <= Z * mcse(draws, "sd") + slack, f"sd {draws.std()}, not {sd}"


def assert_same_posterior(first, second, names):
    for name in names:
        a, b = (np.asarray(fit.idata.posterior[name]) for fit in (first, second))
        for index in np.ndindex(a.shape[2:]):
            x, y = a[:, :, *index], b[:, :, *index]
            if not x.any() and not y.any():  # 0 by construction
                continue
            assert_mixed(x, ess=100, r_hat=1.05)
            assert_mixed(y, ess=100, r_hat=1.05)
            for method, statistic in (("mean", np.mean), ("sd", np.std)):
                error = np.hypot(mcse(x, method), mcse(y, method))
                assert abs(statistic(x) - statistic(y)) <= Z * error, (name, index, method)


def assert_converged(fit):
    """R-hat and divergences, by ArviZ and not by the library's own diagnostics."""
    rhat = az.rhat(fit.idata, var_names=list(fit.parameters))
    assert max(float(values.max()) for values in rhat.data_vars.values()) <= 1.01
    if "diverging" in fit.idata.sample_stats:
        assert float(fit.idata.sample_stats["diverging"].mean()) <= 0.001


def fixed_fit(model, draws=400, **values):
    """A fit whose every draw has the given values, for testing prediction with no MCMC."""
    posterior = {name: np.broadcast_to(v, (1, draws, *np.shape(v))) for name, v in values.items()}
    dims = {name: list(dims) for name, dims in model.named_vars_to_dims.items()}
    coords = {name: list(labels) for name, labels in model.coords.items() if labels is not None}
    with pytest.warns(pdm.ConvergenceWarning):
        return pdm.Fit(model, az.from_dict({"posterior": posterior}, coords=coords, dims=dims))


def assert_kernel_is_plain(op, *values):
    """A `KernelOp`'s kernel against its graph of stock Ops."""
    inputs = [pt.tensor(dtype=value.dtype, shape=[None] * value.ndim) for value in values]
    plain = pytensor.function(inputs, op.plain(*inputs), mode="FAST_COMPILE")(*values)
    for ours, theirs in zip(op.run(*values), plain, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)
