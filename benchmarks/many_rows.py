"""A million simulated rows: whole posteriors beside point estimates, a process for each."""

import time
from functools import partial

import pandas as pd

import pd_models as pdm
from benchmarks.common import portfolio, spread, write
from benchmarks.memory import alone

ROWS = 1_000_000
SEEDS = (1, 2, 3)


def bayesian(factory, table, names, seed):
    model = factory(table, names, sector="sector")
    return pdm.fit(model, "drhmc", random_seed=seed, progressbar=False).converged


def statsmodels_logit(table, names, seed, **options):
    """With a dummy for each sector, and standard errors."""
    import statsmodels.api as sm

    design = pd.concat([table[names], pd.get_dummies(table["sector"], dtype=float)], axis=1)
    result = sm.Logit(table["default"], design, check_rank=False).fit(disp=False, **options)
    return bool(result.mle_retvals["converged"] and result.bse.notna().all())


def lightgbm(table, names, seed):
    import lightgbm as lgb

    data = lgb.Dataset(table[[*names, "sector"]], table["default"], categorical_feature=["sector"])
    lgb.train({"objective": "binary", "verbose": -1, "seed": seed}, data, 300)
    return ""


METHODS = {
    "`hierarchical_logit`": partial(bayesian, pdm.hierarchical_logit),
    "statsmodels' logit, by Newton": statsmodels_logit,
    "statsmodels' logit, by L-BFGS": partial(statsmodels_logit, method="lbfgs", maxiter=500),
    "`additive_logit`": partial(bayesian, pdm.additive_logit),
    "LightGBM, 300 trees": lightgbm,
}


def job(method, seed):
    METHODS[method](*portfolio(60_000, 10, 50), seed)  # so that nothing below compiles or imports
    table, names = portfolio(ROWS, 10, 50, seed)
    began = time.perf_counter()
    converged = METHODS[method](table, names, seed)
    return {"seconds": time.perf_counter() - began, "converged": converged}


def main():
    rounds = [{name: alone(job, name, seed) for name in METHODS} for seed in SEEDS]
    rows = []
    for name in METHODS:
        runs = pd.DataFrame([done[name] for done in rounds])
        is_ours = name.startswith("`")
        if is_ours:
            ours = runs["seconds"]
        converged = [flag for flag in runs["converged"] if flag != ""]
        rows.append(
            {
                "method": name,
                "seconds": spread(runs["seconds"]),
                "ours over this": "" if is_ours else spread(ours / runs["seconds"]),
                "peak MB": spread(runs["peak MB"]),
                "converged": f"{sum(converged)} of {len(converged)}" if converged else "",
            }
        )
    write("many_rows", pd.DataFrame(rows))
