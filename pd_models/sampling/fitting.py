"""``fit``: from a model to a ``Fit``."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from loky import cpu_count
from numba.core import event
from pymc.step_methods.compound import BlockedStep, CompoundStep

from custom_steps import Proposal
from custom_steps.adaptation import Geometry
from custom_steps.compiler.checked import OutOfRange
from custom_steps.compiler.flat import VALUE, FlatFunction
from custom_steps.compiler.native import can_compile
from pd_models.core.spec import Advice, PDModel
from pd_models.data.errors import (
    InputError,
    check_choice,
    check_count,
    check_fraction,
    resolve_seed,
)
from pd_models.kernels.threads import one_blas_thread
from pd_models.results.fit import Fit, joined, warn_unless_converged
from pd_models.sampling import many_rows
from pd_models.sampling.compiled_model import CompiledModel
from pd_models.sampling.delayed_rejection import DELAYED_REJECTION
from pd_models.sampling.hamiltonian import HAMILTONIAN
from pd_models.sampling.modes import (
    WIDTHS_FOR_MANY_ROWS,
    Mode,
    chains_by_mode,
    find_modes,
    mode_attributes,
)
from pd_models.sampling.nuts import NUTS
from pd_models.sampling.progress import activity, compiling_notice
from pd_models.sampling.pymc_loop import METROPOLIS, sample_through_pymc
from pd_models.sampling.recording import spread_over
from pd_models.sampling.runs import Chains, Run, Runner

RUNNERS = {"nuts": NUTS, "drhmc": HAMILTONIAN, "dr": DELAYED_REJECTION, "metropolis": METROPOLIS}
_FEWEST_EVALUATIONS = 3  # for a draw, under any sampler
default_cores: ContextVar[int | None] = ContextVar("default_cores", default=None)


def fit(
    model: pm.Model,
    sampler: str | BlockedStep | CompoundStep | None = None,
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
        ``"nuts"`` (nutpie), ``"drhmc"`` (delayed-rejection Hamiltonian steps), ``"dr"`` (delayed
        rejection without gradients), ``"metropolis"`` (PyMC's), or a PyMC step method that was
        built for this model. By default NUTS, but drhmc for `additive_logit`, `lifetime_logit`,
        `migration` and `shadow_rating`.
        Cohorts under a pool of experts whose density has jumps get dr.
    draws
        The number of draws that each chain keeps, at least 4.
    tune
        The number of tuning draws of each chain, which are not kept. By default it is 1000, but
        where the chains start from a mode it is 400 for ``"nuts"``, and 200 for ``"drhmc"`` and
        ``"dr"``.
    chains
        The number of chains. They start apart, so that R-hat can show a failure to converge.
    cores
        The most chains that run at once. By default all cores are used.
    target_accept
        For ``"nuts"`` and ``"drhmc"``: the acceptance rate to which the step size is tuned. A
        higher value takes smaller steps. Under ``"nuts"`` each model has a default that suits it,
        and under ``"drhmc"`` the default is 0.92. On a logit of 50,000 rows or more, drhmc makes
        mostly independence moves, which are far cheaper, unless you give another value here.
    proposals
        For ``"dr"``: its stages. By default, an independence draw and then a random walk.
    random_seed
        Repeats the run exactly, whatever ``cores`` is. The seed used is kept in ``Fit.settings``.
    progressbar
        Whether to show progress.

    Returns
    -------
    Fit
        The model joined to its draws. ``Fit.idata`` holds them as ArviZ expects, and
        ``Fit.converged`` says whether they passed the diagnostics.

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
    if not model.free_RVs:
        raise InputError("This model has no free variable, so there is nothing to sample.")
    advice = model.spec.advice if isinstance(model, PDModel) else Advice(0.8)
    sampler = advice.sampler if sampler is None else sampler
    if isinstance(sampler, BlockedStep | CompoundStep):
        runner = Runner(lambda model, run: sampler)
    else:
        check_choice("sampler", sampler, RUNNERS)
        runner = RUNNERS[sampler]
    for option, value in {"target_accept": target_accept, "proposals": proposals}.items():
        if value is not None and option not in runner.options:
            owners = [repr(name) for name, other in RUNNERS.items() if option in other.options]
            raise InputError(f"{option} applies only to sampler={' or '.join(owners)}.")
    if "target_accept" in runner.options:
        usual = runner.target_accept or advice.target_accept
        given = usual if target_accept is None else target_accept
        target_accept = check_fraction("target_accept", given)
    cores = (default_cores.get() or cpu_count()) if cores is None else check_count("cores", cores)
    run = Run(
        draws=check_count("draws", draws, 4),
        tune=1000 if tune is None else check_count("tune", tune, 0),
        chains=check_count("chains", chains),
        cores=min(chains, cores),
        seed=resolve_seed(random_seed),
        show=progressbar,
        thinning=advice.thinning,
        target_accept=target_accept,
        proposals=proposals,
        standardised=advice.standardised and not model.added_terms,
    )
    if runner.sample and model.discrete_value_vars:
        raise InputError(f"{sampler!r} needs continuous variables. Use sampler='metropolis'.")

    began = time.perf_counter()
    with one_blas_thread(), compiling_notice(run.show):  # the chains already fill the cores
        if runner.sample and can_compile(model.value_vars, []):
            sample = partial(_sample_natively, model, runner, run, tune_is_given=tune is not None)
        else:  # also for models written with pymc.dims
            sample = partial(sample_through_pymc, model, runner.step, run)
        try:
            idata = sample()
        except OutOfRange as error:
            raise InputError(str(error)) from None
    attrs = idata.posterior.attrs
    settings = {
        "sampler": getattr(sampler, "name", sampler),
        "target_accept": target_accept,
        "proposals": proposals and repr(proposals),
        "random_seed": run.seed,
        "versions": versions(),
        "compile_time": time.perf_counter() - began - attrs["sampling_time"],
    }
    attrs.update({name: value for name, value in settings.items() if value is not None})
    return warn_unless_converged(joined(model, idata))


@cache
def versions() -> str:
    """Return the versions of the packages on which the draws depend."""
    packages = ["pd-models", "pymc", "pytensor", "nutpie", "numba", "numpy"]
    return ", ".join(f"{name} {version(name)}" for name in packages)


def _sample_natively(model: pm.Model, runner: Runner, run: Run, tune_is_given: bool) -> xr.DataTree:
    """Sample on the flat log density, and sample again if it then fails its check."""
    compiled = CompiledModel(model)
    try:
        gradient = compiled.density(gradient=True)
    except (NotImplementedError, TypeError) as error:
        if runner.uses_gradient:
            raise InputError("This model has no gradient. Use the sampler 'dr'.") from error
        gradient = None
    density = gradient if gradient and runner.uses_gradient else compiled.density(gradient=False)
    density.expect(run.chains * run.draws * _FEWEST_EVALUATIONS)
    run = replace(run, many_rows=compiled.has_many_rows)
    # A target_accept of the user's own asks for Hamiltonian moves.
    is_usual_drhmc = runner is HAMILTONIAN and run.target_accept == runner.target_accept
    if is_usual_drhmc and (batched := compiled.batch_density()):
        runner = replace(runner, sample=partial(many_rows.sample, batched))

    sample = partial(_from_the_modes, density, gradient, compiled.start, runner, run, tune_is_given)
    began = time.perf_counter()
    compiling = event.TimingListener()
    with event.install_listener("numba:compiler_lock", compiling):
        chains, attrs = sample()
    seconds = time.perf_counter() - began - (compiling.duration if compiling.done else 0)
    # A fault may show only where the mass lies, which is not known before.
    if not density.check(spread_over(chains.positions, 2)):
        chains, attrs = sample()
    idata = compiled.recorder.to_datatree(chains.positions, chains.stats, run.seed)
    idata.posterior.attrs.update(attrs, sampling_time=seconds, route=density.route)
    return idata


def _from_the_modes(
    density: FlatFunction,
    gradient: FlatFunction | None,
    start: np.ndarray,
    runner: Runner,
    run: Run,
    tune_is_given: bool,
) -> tuple[Chains, dict[str, Any]]:
    """Run the chains, shared among the modes. Return them, and the posterior's attributes."""
    assert runner.sample
    modes = []
    # The priors' means, times features in large units, may make the usual start impossible.
    if not np.isfinite(density.attempt(start)[VALUE]):
        start = np.zeros_like(start)
    if run.standardised:
        modes = [Mode(Geometry(np.zeros(density.size), np.ones(density.size)), 1.0)]
    elif gradient:
        with activity("Looking for the posterior's modes", run.show):
            modes = _search_for_modes(gradient, start, run)
    if modes:
        run = replace(run, at_mode=True, tune=run.tune if tune_is_given else runner.tune_at_mode)
    starts = modes or [Mode(Geometry(start, np.ones(density.size)), 1.0)]
    parts = [
        runner.sample(density, mode.geometry, replace(run, chains=chains, seed=run.seed + i))
        for i, (mode, chains) in enumerate(zip(starts, chains_by_mode(starts, run.chains)))
        if chains
    ]
    positions = np.concatenate([part.positions for part in parts])
    stats = {name: np.concatenate([part.stats[name] for part in parts]) for name in parts[0].stats}
    return Chains(positions, stats), {"tuning_steps": run.tune} | mode_attributes(modes, positions)


def _search_for_modes(gradient: FlatFunction, start: np.ndarray, run: Run) -> list[Mode]:
    rng = np.random.default_rng(run.seed)
    if not run.many_rows:  # threads would slow a small model down
        return find_modes(gradient, start, rng)
    with ThreadPoolExecutor(run.cores) as pool:
        return find_modes(gradient, start, rng, WIDTHS_FOR_MANY_ROWS, pool.map)
