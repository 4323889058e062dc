"""The models as anyone would write them in PyMC, with the library's priors."""

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats


def hierarchical(table, features, sector, centred):
    x = pd.get_dummies(table[features], drop_first=True).to_numpy(float)
    group, labels = pd.factorize(table[sector], sort=True)
    with pm.Model() as model:
        mu = pm.Normal("mu_alpha_std", 0, 8)
        sd = pm.math.sqrt(pm.Gamma("sigma2_alpha", 25 / 9, 5 / 9))
        if centred:
            alpha = pm.Normal("alpha_std", mu, sd, shape=len(labels))
        else:
            alpha = pm.Deterministic("alpha_std", mu + sd * pm.Normal("z", shape=len(labels)))
        beta = pm.Normal("beta_std", 0, 8, shape=x.shape[1])
        logits = alpha[group] + stats.zscore(x) @ beta
        pm.Bernoulli("default", logit_p=logits, observed=table["default"].to_numpy())
    return model


def one_factor(table, centred, persistent=True):
    """Model III, or Model II, on consecutive years."""
    years = np.arange(len(table))
    with pm.Model() as model:
        long_run, rho = pm.Beta("pd", 0.5, 4.5), pm.Beta("rho", 2, 8)
        level, loading = (
            pm.math.probit(long_run) / pm.math.sqrt(1 - rho),
            pm.math.sqrt(rho / (1 - rho)),
        )
        if not persistent:
            z = level - loading * pm.Normal("factor", shape=len(years))
        else:
            tau = pm.Uniform("tau", -1, 1)
            shock = pm.math.sqrt(1 - tau**2)
            if centred:
                start, terms = pm.Normal.dist(level, loading), [level * (1 - tau), tau]
                z = pm.AR(
                    "z", terms, loading * shock, constant=True, init_dist=start, shape=len(years)
                )
                pm.Deterministic("factor", (level - z) / loading)
            else:
                weights = np.tri(len(years)) * tau ** np.abs(years[:, None] - years)
                shocks = pm.Normal("shocks", shape=len(years)) * pm.math.switch(years > 0, shock, 1)
                z = level - loading * pm.Deterministic("factor", weights @ shocks)
        observed = table["defaults"].to_numpy()
        pm.Binomial(
            "defaults", table["obligors"].to_numpy(), pm.math.invprobit(z), observed=observed
        )
    return model
