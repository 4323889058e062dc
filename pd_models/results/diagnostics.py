"""Whether draws can be trusted, and what to try if not."""

import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from loky import cpu_count

MAX_RHAT, MIN_ESS, MAX_DIVERGENT = 1.01, 400, 0.001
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


def mixing(idata: xr.DataTree, names: Sequence[str]) -> pd.DataFrame:
    """Bulk ESS, tail ESS and rank-normalised R-hat of each element."""
    labels, arrays = zip(*scalar_draws(idata, names))
    draws = np.array(arrays)
    if draws.shape[1] == 1:  # a lone chain's halves stand in for two chains
        draws = draws[:, 0, : draws.shape[2] // 2 * 2].reshape(len(draws), 2, -1)
    # Long chains are ranked and transformed outside the interpreter lock.
    with ThreadPoolExecutor(cpu_count() if draws[0].size > _LONG_RUN else 1) as pool:
        rows = list(pool.map(_mixing_of, draws))
    return pd.DataFrame(rows, pd.Index(labels, name="parameter"), ["ess_bulk", "ess_tail", "r_hat"])


def _mixing_of(draws: np.ndarray) -> list[float]:
    with np.errstate(all="ignore"):
        tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
        return [float(array_stats.ess(draws)), float(tail), float(array_stats.rhat(draws))]


def divergent_share(idata: xr.DataTree) -> float:
    if "sample_stats" not in idata.children or "diverging" not in idata.sample_stats:
        return 0.0
    return float(idata.sample_stats["diverging"].mean())


def _per_cent(shares: np.ndarray) -> str:
    return ", ".join(f"{share:.0%}" for share in shares)


def problems(table: pd.DataFrame, idata: xr.DataTree) -> list[str]:
    """What stands against the draws, each with a remedy. Empty if they have converged."""
    found = []
    other = "drhmc" if idata.posterior.attrs.get("sampler") == "nuts" else "nuts"
    r_hat = table["r_hat"].fillna(np.inf)  # NaN means that no chain has moved
    if "modes" in (attrs := idata.posterior.attrs):
        shares, visits = attrs["mode_shares"], attrs["mode_visits"]
        if r_hat.max() > MAX_RHAT or np.any(visits < shares / 20):
            found.append(
                f"The posterior has {len(shares)} modes, with roughly {_per_cent(shares)} of the "
                f"mass, and the draws give them {_per_cent(visits)}. More draws help only if the "
                "chains cross between them; else choose one by a prior or a constraint."
            )
    if r_hat.max() > MAX_RHAT:
        found.append(
            f"The chains disagree: R-hat of {r_hat.idxmax()} is {r_hat.max():.3f}, above "
            f"{MAX_RHAT}. Try more draws and tuning, or sampler={other!r}."
        )
    ess = table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)
    if ess.min() < MIN_ESS:
        found.append(
            f"{ess.idxmin()} has {ess.min():.0f} effective draws, below {MIN_ESS}. Try more draws."
        )
    if (share := divergent_share(idata)) > MAX_DIVERGENT:
        found.append(
            f"{share:.2%} of the draws diverged, above {MAX_DIVERGENT:.1%}. Try "
            f"target_accept=0.99, tighter priors, or sampler={other!r}."
        )
    return found
