"""Whether draws can be trusted, and what to try if not."""

import itertools
import math
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from loky import cpu_count

from pd_models.results.constants import never_varies

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.001
MEASURES = ["ess_bulk", "ess_tail", "r_hat"]
_LONG_RUN = 10_000


def scalar_draws(idata: xr.DataTree, names: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Each scalar element of the variables, as ``name[label]`` and its [chain, draw] array."""
    for name in names:
        variable = idata.posterior[name].transpose("chain", "draw", ...)
        labels = itertools.product(*(variable[dim].values for dim in variable.dims[2:]))
        size = math.prod(variable.shape[2:])
        flat = variable.values.reshape(*variable.shape[:2], size).astype(float)
        for i, label in enumerate(labels):
            yield f"{name}[{', '.join(map(str, label))}]" if label else name, flat[:, :, i]


def checksum(idata: xr.DataTree, names: Sequence[str]) -> int:
    """A number that changes if these variables' draws or labels do."""
    total = 0
    for variable in (idata.posterior[name] for name in names):
        labels = [(dim, variable[dim].values.tolist()) for dim in variable.dims]
        total = zlib.crc32(repr(labels).encode(), total)
        total = zlib.crc32(np.ascontiguousarray(variable.values), total)
    return total


def mixing(
    idata: xr.DataTree, names: Sequence[str], may_be_constant: Sequence[str] = ()
) -> pd.DataFrame:
    """Bulk ESS, tail ESS and rank-normalised R-hat of each element.

    One that never varies has none of them. It is ``constant`` if its variable may be, and else
    ``stuck``.
    """
    elements = [(name, *element) for name in names for element in scalar_draws(idata, [name])]
    variables, labels, arrays = zip(*elements)
    draws = np.array(arrays)
    still = never_varies(draws, (1, 2))
    if draws.shape[1] == 1:  # a lone chain's halves stand in for two chains
        draws = draws[:, 0, : draws.shape[2] // 2 * 2].reshape(len(draws), 2, -1)
    # Long chains are ranked and transformed outside the interpreter lock.
    with ThreadPoolExecutor(cpu_count() if draws[0].size > _LONG_RUN else 1) as pool:
        rows = list(pool.map(_mixing_of, draws))
    table = pd.DataFrame(rows, pd.Index(labels, name="parameter"), MEASURES)
    table.loc[still] = np.nan
    constant = still & np.isin(variables, may_be_constant)
    return table.assign(constant=constant, stuck=still & ~constant)


def _mixing_of(draws: np.ndarray) -> list[float]:
    with np.errstate(all="ignore"):
        tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
        return [float(array_stats.ess(draws)), float(tail), float(array_stats.rhat(draws))]


def divergent_share(idata: xr.DataTree) -> float:
    """The share of transitions that diverged, including those that thinning dropped.

    If several step methods ran, it is the highest of their shares.
    """
    stats = idata.sample_stats.data_vars if "sample_stats" in idata.children else {}
    found = [stats[name] for name in ("divergence_rate", "diverging") if name in stats]
    if len(found) == 2 and found[0].size == found[1].size:  # every step has counted all its moves
        found = found[:1]
    return max((float(share.mean(["chain", "draw"]).max()) for share in found), default=0.0)


def _per_cent(shares: np.ndarray) -> str:
    return ", ".join(f"{share:.0%}" for share in shares)


def _another_sampler(idata: xr.DataTree) -> str:
    sampler = idata.posterior.attrs.get("sampler")
    has_counts = any(drawn.dtype.kind == "i" for drawn in idata.posterior.data_vars.values())
    if has_counts and sampler not in ("nuts", "drhmc", "dr"):  # which take no discrete variable
        return "another of PyMC's step methods"
    return "sampler='drhmc'" if sampler == "nuts" else "sampler='nuts'"


def problems(table: pd.DataFrame, idata: xr.DataTree) -> list[str]:
    """The reasons not to trust the draws, each with a remedy. Empty if they have converged."""
    found = []
    other = _another_sampler(idata)
    if table["stuck"].any():
        found.append(
            f"{table['stuck'].idxmax()} has the same value in every draw: the chains never moved. "
            f"Check the starting point with model.debug(), or try {other}."
        )
    table = table[~table["stuck"]]
    r_hat = table["r_hat"].fillna(np.inf)
    if "modes" in (attrs := idata.posterior.attrs):
        shares = attrs["mode_shares"]
        visits = attrs["mode_visits"]
        if r_hat.max() > MAX_RHAT or np.any(visits < shares / 20):
            found.append(
                f"The posterior has {len(shares)} modes, with roughly {_per_cent(shares)} of the "
                f"mass, and the draws give them {_per_cent(visits)}. More draws help only if the "
                "chains cross between them; else choose one by a prior or a constraint."
            )
    if r_hat.max() > MAX_RHAT:
        found.append(
            f"The chains disagree: R-hat of {r_hat.idxmax()} is {r_hat.max():.3f}, above "
            f"{MAX_RHAT}. Try more draws and tuning, or {other}."
        )
    ess = table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)
    if ess.min() < MIN_ESS:
        found.append(
            f"{ess.idxmin()} has {ess.min():.0f} effective draws, below {MIN_ESS}. Try more draws."
        )
    if (share := divergent_share(idata)) > MAX_DIVERGENT:
        found.append(
            f"{share:.2%} of the transitions diverged, above {MAX_DIVERGENT:.1%}. Try "
            f"target_accept=0.99, tighter priors, or {other}."
        )
    return found
