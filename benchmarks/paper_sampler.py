"""Mira and Tenconi's own comparison, on the simulated paper-sized portfolio."""

import numpy as np
import pandas as pd
import pymc as pm

import pd_models as pdm
from benchmarks.common import write
from custom_steps import DelayedRejection
from pd_models.kernels.logit import logit_log_likelihood

FEATURES = ["x1", "x2", "x3", "x4"]
TABLE_2 = {
    "alpha": [1.2] + [0.4] * 6,
    "mu_alpha": 0.4,
    "sigma2_alpha": 3,
    "beta": [0.15, 0.4, 0.3, 0.15],
}
# Stages, and the first stage's spread against Table 2's.
SAMPLERS = {
    "delayed rejection": (2, 1.0),
    "Metropolis at (σ1 + σ2) / 2, the paper's rival": (1, 0.75),
    "Metropolis at σ1": (1, 1.0),
}


def printed_model(firms):
    """With no transform, because Table 2's spreads apply to the printed parameters."""
    with pm.Model() as model:
        mu, beta = pm.Normal("mu_alpha", 0, 8), pm.Normal("beta", 0, 8, shape=4)
        variance = pm.Gamma("sigma2_alpha", 25 / 9, 5 / 9, default_transform=None)
        alpha = pm.Normal("alpha", mu, pm.math.sqrt(variance), shape=7)
        rows = (
            firms[FEATURES].to_numpy(),
            firms["default"].to_numpy(),
            firms["sector"].to_numpy() - 1,
        )
        pm.Potential("likelihood", logit_log_likelihood(alpha, beta, *rows, 7))
    return model


def main():
    model, rows = printed_model(pdm.datasets.simulate_portfolio(random_seed=1)), []
    for seed in (1, 2, 3):
        steps = {
            name: DelayedRejection(
                model=model,
                scheme="single_site",
                stages=stages,
                scales={key: spread * np.array(value) for key, value in TABLE_2.items()},
            )
            for name, (stages, spread) in SAMPLERS.items()
        }
        table = pdm.compare_samplers(
            model, steps, draws=5000, tune=500, random_seed=seed, progressbar=False
        )
        times = table.autocorrelation_times().mean()
        for name, fit in table.fits.items():
            ess = 20_000 / times[name]
            evaluations = float(fit.idata.sample_stats["n_evals"].sum())
            row = {"sampler": name, "mean τ, sweeps": times[name], "ESS in 1,000 sweeps": ess / 20}
            row |= {"in 1,000 evaluations": 1000 * ess / evaluations}
            rows.append(row | {"a second": ess / table.loc[name, "seconds"]})
    write("paper_sampler", pd.DataFrame(rows).groupby("sampler", sort=False).median().reset_index())
