"""Several samplers on one model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pymc.step_methods.compound import BlockedStep, CompoundStep

from pd_models.data.errors import ConvergenceWarning, InputError, silenced
from pd_models.results.diagnostics import scalar_draws
from pd_models.results.fit import Fit, mixing_of
from pd_models.sampling.fitting import fit
from pd_models.validation.chains import autocorrelation_time


class SamplerComparison(pd.DataFrame):
    """The table from `compare_samplers`. It also holds the runs, by name, as ``fits``."""

    _metadata = ["fits"]  # noqa: RUF012
    fits: dict[str, Fit]

    def autocorrelation_times(self) -> pd.DataFrame:
        """Sokal's integrated autocorrelation time of every parameter under every sampler.

        Returns
        -------
        DataFrame
            A row a parameter and a column a sampler. Each value is the number of draws that are
            worth one independent draw, so lower is better.
        """
        times = {
            name: {
                label: autocorrelation_time(draws)
                for label, draws in scalar_draws(run.idata, run.parameters)
            }
            for name, run in self.fits.items()
        }
        return pd.DataFrame(times).rename_axis(index="parameter", columns="sampler")


def compare_samplers(
    model: pm.Model,
    samplers: Sequence[str] | Mapping[str, str | BlockedStep | CompoundStep | Fit] = (
        "nuts",
        "dr",
        "metropolis",
        "drhmc",
    ),
    **options: object,
) -> SamplerComparison:
    """Run several samplers on one model, and measure each per draw, per evaluation and per second.

    Parameters
    ----------
    model
        Any PyMC model. For one with no gradient, name the ``samplers`` that need none.
    samplers
        Names that `fit` knows, such as ``["nuts", "drhmc"]``, or a dictionary from your own labels
        to names, PyMC step methods or finished fits.
    **options
        Keywords that are passed to `fit` for every sampler, such as ``draws`` and ``random_seed``.

    Returns
    -------
    SamplerComparison
        A table with a row a sampler, which also holds the runs as ``fits``. ``seconds`` includes
        tuning but not ``compile_seconds``. ``ess_bulk`` and ``ess_tail`` are the smallest effective
        sample sizes over all parameters, and ``r_hat`` is the largest. ``ess_per_second``,
        ``ess_per_draw`` and ``ess_per_evaluation`` divide the bulk's. Evaluations are counted after
        tuning, and those of NUTS and drhmc include a gradient. ``acceptance`` is the mean rate of
        acceptance, over all stages. ``rank`` is by ESS a second, and is missing where a run has not
        ``converged``.

    References
    ----------
    Mira and Tenconi, "Bayesian Estimate of Default Probabilities via MCMC with Delayed Rejection".

    Examples
    --------
    >>> firms = pdm.datasets.simulate_portfolio(random_seed=1)
    >>> model = pdm.hierarchical_logit(firms, ["x1", "x2", "x3", "x4"])
    >>> table = pdm.compare_samplers(model, ["nuts", "drhmc"], random_seed=1, progressbar=False)
    >>> table["converged"].tolist()
    [True, True]
    """
    if isinstance(samplers, str) or not samplers:
        raise InputError("samplers must be a list of names, such as ['nuts', 'dr'].")
    if "sampler" in options:
        raise InputError(f"Give the samplers as a list: samplers=[{options['sampler']!r}].")
    named = samplers if isinstance(samplers, Mapping) else {name: name for name in samplers}
    settings: dict[str, Any] = options
    with silenced(ConvergenceWarning):  # the table marks these runs
        fits = {
            name: sampler if isinstance(sampler, Fit) else fit(model, sampler, **settings)
            for name, sampler in named.items()
        }
    rows = pd.DataFrame([_measure(run) for run in fits.values()], pd.Index(fits, name="sampler"))
    speed = rows["ess_per_second"].where(rows["converged"])
    rows["rank"] = speed.rank(ascending=False, method="min").astype("Int64")
    table = SamplerComparison(rows)
    table.fits = fits
    return table


def _acceptance(stats: dict[str, Any]) -> float:
    """The mean rate of acceptance, under whichever name the sampler records it."""
    stages = [float(values.mean()) for name, values in stats.items() if "accept_stage_" in name]
    if stages:
        return sum(stages)
    for name in ("acceptance_rate", "accepted"):
        if name in stats:
            return float(stats[name].mean())
    return np.nan


def _measure(run: Fit) -> dict[str, Any]:
    mixing = mixing_of(run)
    mixing = mixing[mixing.index.isin(run.summary().index)]
    attrs = run.idata.posterior.attrs
    stats = dict(run.idata.sample_stats.data_vars)
    counts = [float(stats[name].sum()) for name in ("n_evals", "n_steps") if name in stats]
    ess = mixing["ess_bulk"].min(skipna=False)
    seconds = attrs.get("sampling_time", np.nan)
    return {
        "seconds": seconds,
        "compile_seconds": attrs.get("compile_time", np.nan),
        "ess_bulk": ess,
        "ess_tail": mixing["ess_tail"].min(skipna=False),
        "ess_per_second": ess / seconds,
        "ess_per_draw": ess / (run.settings["chains"] * run.settings["draws"]),
        "ess_per_evaluation": ess / sum(counts) if counts else np.nan,
        "r_hat": mixing["r_hat"].max(skipna=False),
        "acceptance": _acceptance(stats),
        "converged": run.converged,
    }
