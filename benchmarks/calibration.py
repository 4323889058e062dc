"""Simulation-based calibration (Talts et al.): prior draws, simulated data, and uniform ranks.

The simulators are plain NumPy and share no code with the models.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import special, stats

import pd_models as pdm
from benchmarks.common import write
from pd_models.core.spec import PDModel
from pd_models.features.cells import design_of
from pd_models.kernels.penalised_logit import PenalisedLogit
from pd_models.priors.base import normal
from pd_models.studies.executors import run_tasks

KEPT, BINS = 99, 10  # thinned draws, and bins of their ranks
ALPHA = 0.01  # for each model, shared among its parameters
YEARS = np.array([0, 1, 2, 3, 5, 6, 7, 8])
X = stats.zscore(np.random.default_rng(0).normal(size=(240, 2)))
SECTOR = np.repeat(range(4), [5, 35, 80, 120])


def obligors(rng, pds):
    columns = {"x1": X[:, 0], "x2": X[:, 1], "sector": SECTOR, "year": np.arange(240) % 4}
    return pd.DataFrame(columns | {"default": rng.binomial(1, pds)})


def ar1(rng, tau, years):
    return rng.multivariate_normal(np.zeros(len(years)), tau ** np.abs(years[:, None] - years))


def hierarchical(rng, extended=False):
    truth = {"mu_alpha": rng.normal(-2, 1), "sigma2_alpha": rng.gamma(25 / 9, 9 / 5)}
    truth["alpha"] = rng.normal(truth["mu_alpha"], np.sqrt(truth["sigma2_alpha"]), 4)
    truth["beta"] = rng.normal(0, 1, 2)
    logits, options = truth["alpha"][SECTOR] + X @ truth["beta"], {}
    if extended:
        truth |= {"sigma_beta": rng.gamma(2, 1 / 8, 2), "sigma_year": rng.gamma(2, 1 / 6)}
        truth["tau"], options = rng.uniform(-1, 1), {"varying_slopes": True, "year": "year"}
        logits += (X * rng.normal(0, truth["sigma_beta"], (4, 2))[SECTOR]).sum(axis=1)
        logits += truth["sigma_year"] * ar1(rng, truth["tau"], np.arange(4))[np.arange(240) % 4]
    priors = {"beta_prior": normal(0, 1), "mu_prior": normal(-2, 1)}
    table = obligors(rng, special.expit(logits))
    return pdm.hierarchical_logit(table, ["x1", "x2"], **priors, **options), truth


def logit(rng, limited=False):
    truth = {"intercept": rng.normal(-3, 3), "beta": rng.normal(0, 2.5 / np.sqrt(2), 2)}
    truth |= {"omega": rng.beta(2, 1)} if limited else {}
    table = obligors(
        rng, truth.get("omega", 1) * special.expit(truth["intercept"] + X @ truth["beta"])
    )
    return (pdm.limited_logit if limited else pdm.logit)(table, ["x1", "x2"]), truth


def conditional(long_run, rho, factor):
    return special.ndtr((special.ndtri(long_run) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))


def cohort(rng, simulated, fitted):
    """``simulated`` and ``fitted`` are Model 1, 2 or 3."""
    truth = {"pd": rng.beta(0.5, 4.5)}
    truth |= {"rho": rng.beta(2, 8)} if simulated > 1 else {}
    truth |= {"tau": rng.uniform(-1, 1)} if simulated > 2 else {}
    truth["factor"] = ar1(rng, truth.get("tau", 0.0), YEARS)
    defaults = rng.binomial(500, conditional(truth["pd"], truth.get("rho", 0), truth["factor"]))
    table = pd.DataFrame({"year": YEARS, "obligors": 500, "defaults": defaults})
    return [pdm.binomial, pdm.vasicek, pdm.vasicek_ar1][fitted - 1](table), truth


def small_portfolio(rng, prior, truth):
    """Model II on a small portfolio, whose prior matters."""
    truth["factor"] = rng.normal(size=len(YEARS))
    defaults = rng.binomial(100, conditional(truth["pd"], truth["rho"], truth["factor"]))
    table = pd.DataFrame({"year": YEARS, "obligors": 100, "defaults": defaults})
    return pdm.vasicek(table, **prior), truth


@cache
def lender():
    model = pdm.vasicek_ar1(pdm.datasets.agency_cohorts("sp", rating="BBB"))
    return pdm.fit(model, random_seed=0, cores=1, progressbar=False)


def borrowing(rng):
    theirs = rng.choice(lender().idata.posterior["pd"].values.ravel())
    related = special.expit(rng.normal(special.logit(theirs), 0.75))
    truth = {"pd": related if rng.random() < 0.8 else rng.beta(0.5, 4.5), "rho": rng.beta(2, 8)}
    return small_portfolio(rng, {"pd_prior": lender()}, truth)


def pooled(rng):
    """Unsmoothed, each expert is uniform on either side of the median."""
    truth, priors = {}, {}
    views = {"pd": [(0.004, 0.012), (0.03, 0.08)], "rho": [(0.05, 0.15), (0.25, 0.5)]}
    for name, ends in views.items():
        experts = [pdm.ExpertPrior({0.5: median}, 0, upper, 0) for median, upper in ends]
        priors[f"{name}_prior"] = pdm.ExpertPrior.pool(experts, [0.7, 0.3])
        median, upper = ends[rng.random() > 0.7]
        truth[name] = rng.uniform(0, median) if rng.random() < 0.5 else rng.uniform(median, upper)
    return small_portfolio(rng, priors, truth)


def rating(rng):
    steps = 0.6 * rng.gamma(2, 1 / 2, 2)
    probits = special.ndtri(rng.beta(1, 3)) - np.array([steps.sum(), steps[1], 0])
    truth = {"pd": special.ndtr(probits), "rho": rng.beta(2, 8), "tau": rng.uniform(-1, 1)}
    pds = conditional(truth["pd"], truth["rho"], ar1(rng, truth["tau"], YEARS)[:, None])
    table = pd.MultiIndex.from_product([YEARS, ["BBB", "BB", "B"]], names=["year", "rating"])
    table = table.to_frame(index=False).assign(
        obligors=300, defaults=rng.binomial(300, pds).ravel()
    )
    return pdm.rating_vasicek(table), truth


def curve(rng, form):
    truth, x = {}, np.array([*range(1, 11), 7.3])  # the last is the prior's inner anchor
    if form == "boxcox":
        truth["lam"] = rng.normal(1, 1.5)
        x = special.boxcox(x, truth["lam"])
    if form == "piecewise":
        truth["knot"] = rng.uniform(1, 10)
        x = x + np.expm1(rng.normal(0, 0.7)) * np.maximum(x - truth["knot"], 0)
    truth["beta1"] = rng.gamma(3, 1 / 0.75) / (x[9] - x[10])
    truth["beta0"] = rng.normal(-2, 2) - truth["beta1"] * x[9]
    defaults = rng.binomial(300, special.expit(truth["beta0"] + truth["beta1"] * x[:10]))
    table = pd.DataFrame({"rating": range(1, 11), "obligors": 300, "defaults": defaults})
    return pdm.pd_curve(table, form), truth


def drivers(rng, truth):
    """Two correlated drivers, and a factor that they drive in part."""
    x = stats.zscore(np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 9))
    weights = rng.normal(0, 0.5**0.5, 2)
    spread = (1 + weights @ np.corrcoef(x.T) @ weights) ** -0.5
    truth["macro_beta"] = weights * spread
    factor = x[YEARS] @ truth["macro_beta"] + spread * ar1(rng, truth["tau"], YEARS)
    return pd.DataFrame({"year": range(9), "a": x[:, 0], "b": x[:, 1]}), factor


def driven(rng):
    truth = {"pd": rng.beta(0.5, 4.5), "rho": rng.beta(2, 8), "tau": rng.uniform(-1, 1)}
    macro, truth["factor"] = drivers(rng, truth)
    defaults = rng.binomial(500, conditional(truth["pd"], truth["rho"], truth["factor"]))
    table = pd.DataFrame({"year": YEARS, "obligors": 500, "defaults": defaults})
    return pdm.vasicek_ar1(table, macro=macro), truth


def split_cohort(rng, size, chances, start, dispersion):
    """Counts by destination. ``dispersion`` is for default, down, up, further down, further up."""
    chances, counts = np.maximum(chances, 1e-30), np.zeros(len(chances), int)

    def going_on(reached, chance_on, chance_to_stop, kind):
        spread = dispersion[kind] * (10 if kind in (1, 2) and rng.random() < 0.05 else 1)
        both = chance_on + chance_to_stop
        return rng.binomial(
            reached, rng.beta(both / chance_to_stop / spread, both / chance_on / spread)
        )

    counts[-1] = going_on(size, chances[-1], chances[:-1].sum(), 0)
    counts[start] = size - counts[-1]
    for end in range(start + 1, len(chances) - 1):
        stop, kind = (chances[:end].sum(), 1) if end == start + 1 else (chances[end - 1], 3)
        counts[end] = going_on(counts[end - 1], chances[end:-1].sum(), stop, kind)
        counts[end - 1] -= counts[end]
    for end in range(start - 1, -1, -1):
        kind = 2 if end == start - 1 else 4
        counts[end] = going_on(counts[end + 1], chances[: end + 1].sum(), chances[end + 1], kind)
        counts[end + 1] -= counts[end]
    return counts


def migrating(rng):
    steps, grades = 0.6 * rng.gamma(2, 1 / 2, 2), ["BBB", "BB", "B"]
    pds = special.ndtr(special.ndtri(rng.beta(1, 3)) - np.array([steps.sum(), steps[1], 0]))
    truth = {"pd": pds, "rho": rng.beta(2, 8), "tau": rng.uniform(-1, 1)}
    typical = np.tile(rng.normal([-2, -2, -2, -0.5, -0.5], 1)[:, None], 3)
    typical[0] += rng.normal(2, 1) * np.sqrt([1, 0.5, 0])
    truth["dispersion"] = rng.lognormal(typical, 0.7)
    odds = np.ones((3, 3))
    for side in (-1, 1):
        level, decay = rng.normal(-3, 1.5), rng.normal(3, 1)
        for start, own in enumerate(rng.normal(level, 1.2, 3)):
            for end in range(start + side, 1 + 2 * side, side):
                odds[start, end] = rng.lognormal(own - decay * np.log(abs(end - start)), 0.6)
    truth["transition"] = np.c_[odds / odds.sum(axis=1, keepdims=True) * (1 - pds[:, None]), pds]
    worse, rows = 1 - truth["transition"].cumsum(axis=1)[:, :-1], []
    for year, factor in zip(YEARS, ar1(rng, truth["tau"], YEARS)):
        chances = -np.diff(conditional(worse, truth["rho"], factor), prepend=1, append=0)
        for start, grade in enumerate(grades):
            counts = split_cohort(rng, 300, chances[start], start, truth["dispersion"][:, start])
            rows.append([year, grade, *counts])
    return pdm.migration(pd.DataFrame(rows, columns=["year", "rating", *grades, "D"])), truth


def effects(rng, additive, values):
    """Standard normals from the prior, and the effect that they give each term at its values."""
    z = [rng.normal(size=basis.shape[1]) for basis in additive.bases]
    cells = [basis @ own for basis, own in zip(additive.bases, z)]
    knots = [term.axes[0].knots for term in additive.terms[1:]]
    curves = [np.interp(x, at, cell[: len(at)]) for x, at, cell in zip(values, knots, cells[1:])]
    return np.concatenate(z), [cells[0] - 3, *curves]


def additive(rng):
    """Its prior is learnt from rows, so a pilot table sets it for all replications."""
    pilot = obligors(np.random.default_rng(0), special.expit(np.abs(X[:, 0]) + X[:, 1] - 2))
    spec = pdm.additive_logit(pilot, ["x1", "x2"], interactions=0).spec
    z, parts = effects(rng, spec.additive, X.T)
    table, learnt = obligors(rng, special.expit(sum(parts))), spec.additive
    smoother = PenalisedLogit.of(design_of(learnt.terms, table), learnt.bases, -3)
    mode = smoother.mode(0 * z, np.ones(len(z)), spec.design.sample(table).outcomes, rounds=10)
    return PDModel.of_table(replace(spec, additive=replace(learnt, mode=mode)), table), {"z": z}


def shadow(rng):
    """Like `additive`, with five grades, of which some may be left empty. Rows do not repeat."""
    pds = dict(enumerate([0.001, 0.003, 0.01, 0.03, 0.1]))
    table = pd.DataFrame({"x1": X[:, 0], "x2": X[:, 1]})
    noise = np.random.default_rng(0).logistic(size=len(X))
    pilot = table.assign(rating=np.digitize(np.abs(X[:, 0]) + X[:, 1] + noise, [-1, 0.5, 2, 3]))
    spec = pdm.shadow_rating(pilot, ["x1", "x2"], pds).spec
    z, parts = effects(rng, spec.additive, X.T)
    u = rng.normal(size=4)
    cuts = np.cumsum([0, *(8 / 5 * np.exp(u[0] + 0.7 * u[1:]))])
    cuts -= cuts[spec.pivot]
    table["rating"] = np.digitize(sum(parts) + 3 + rng.logistic(size=len(X)), cuts)
    return PDModel.of_table(spec, table), {"z": np.r_[z, u]}


def with_prior(rng):
    """A pilot table sets the old model and the own effects' prior for all replications."""
    pilot = obligors(np.random.default_rng(0), special.expit(np.abs(X[:, 0]) + X[:, 1] - 2))
    old_pd = np.where(SECTOR == 0, np.nan, special.expit(X[:, 0] - 2))
    spec = pdm.additive_logit(pilot.assign(pd=old_pd), ["x2"], prior="pd").spec
    trust = special.expit(rng.normal(2.5, 5))
    distance = np.sqrt(1 - trust**2)
    own = spec.additive.bases[1]
    truth = {
        "trust": trust,
        "prior_slope": rng.normal(trust, 0.05 + 0.5 * trust * distance),
        "prior_shift": rng.normal(0, rng.gamma(2, 1 / 2)),
        "z": rng.normal(0, np.sqrt(1 - trust**2 * (1 - spec.old.flatness)), own.shape[1]),
    }
    truth["old_error"] = rng.normal(0, np.hypot(truth["prior_slope"], 0.1), 1)
    [knots, pds] = (term.axes[0].knots for term in spec.old.terms)
    of_old = (spec.old.effects * truth["prior_slope"] + spec.old.errors @ truth["old_error"])[
        -len(pds) - 1 :
    ]
    logits = np.where(SECTOR == 0, of_old[-1], np.interp(old_pd, pds, of_old[:-1]))
    logits += np.interp(X[:, 1], knots, (own @ truth["z"])[:-1])
    table = obligors(rng, special.expit(spec.old.level + truth["prior_shift"] + logits))
    return PDModel.of_table(spec, table.assign(pd=old_pd)), truth


def histories(rng, hazards):
    """240 loans over 8 periods: some enter late, and some are censored."""
    age, born = np.arange(6), np.arange(240)[:, None] % 10 - 2
    table = pd.DataFrame({"loan": np.arange(240).repeat(6), "age": np.tile(age, 240)})
    table = table.assign(period=(born + age).ravel(), x=X[table["loan"], 0]).query(
        "0 <= period < 8"
    )
    table["default"] = rng.binomial(1, hazards(table))
    return table[table.groupby("loan")["default"].cumsum() == table["default"]]


def lifetime(rng):
    pilot = histories(np.random.default_rng(0), lambda t: special.expit(t["x"] - t["age"] / 3 - 2))
    spec = pdm.lifetime_logit(pilot, ["x"]).spec
    truth = {"sigma_period": rng.gamma(2, 1 / 4), "tau": rng.uniform(-1, 1)}
    cycle = truth["sigma_period"] * ar1(rng, truth["tau"], np.arange(8))

    def hazards(table):
        truth["z"], parts = effects(rng, spec.default.additive, [table["x"], table["age"]])
        return special.expit(sum(parts) - cycle[table["period"]])

    return PDModel.of_table(spec, histories(rng, hazards)), truth


MODEL_3 = partial(cohort, simulated=3, fitted=3)
CASES = {
    "hierarchical_logit": (hierarchical, "nuts"),
    "hierarchical_logit, by DR": (hierarchical, "dr"),
    "hierarchical_logit, slopes and years": (partial(hierarchical, extended=True), "nuts"),
    "logit": (logit, "nuts"),
    "limited_logit": (partial(logit, limited=True), "nuts"),
    "binomial": (partial(cohort, simulated=1, fitted=1), "nuts"),
    "vasicek": (partial(cohort, simulated=2, fitted=2), "nuts"),
    "vasicek_ar1": (MODEL_3, "nuts"),
    "vasicek_ar1, by DR": (MODEL_3, "dr"),
    "rating_vasicek": (rating, "nuts"),
    **{
        f"pd_curve, {f}": (partial(curve, form=f), "nuts")
        for f in ("logistic", "piecewise", "boxcox")
    },
    "wrong: binomial on correlated data": (partial(cohort, simulated=2, fitted=1), "nuts"),
    "vasicek_ar1 with drivers": (driven, "nuts"),
    "migration": (migrating, "drhmc"),
    "hierarchical_logit, by drhmc": (hierarchical, "drhmc"),
    "rating_vasicek, by drhmc": (rating, "drhmc"),
    "additive_logit, given its learnt prior": (additive, "drhmc"),
    "lifetime_logit, given its learnt prior": (lifetime, "drhmc"),
    "vasicek, borrowing from another fit": (borrowing, "nuts"),
    "vasicek, with pools of experts": (pooled, "dr"),
    "shadow_rating, given its learnt prior": (shadow, "drhmc"),
    "additive_logit with a prior, given the own effects' prior": (with_prior, "drhmc"),
}


def replicate(case, seed):
    """Each scalar's rank among the thinned draws, and whether the fit converged."""
    simulate, sampler = CASES[case]
    model, truth = simulate(np.random.default_rng([seed, list(CASES).index(case)]))
    fit = pdm.fit(model, sampler, random_seed=seed, progressbar=False)
    ranks = []
    for name in (
        name
        for name in truth
        if name in [*fit.parameters, "transition", "dispersion", "z", "old_error"]
    ):
        draws = fit.idata.posterior[name].values.reshape(4000, -1)[::40][:KEPT]
        ranks.extend((draws < np.ravel(truth[name])).sum(axis=0))
    return ranks, fit.converged


def uniformity(ranks):
    """The smallest χ² p-value over the parameters, times their number."""
    counts = [np.bincount(column * BINS // (KEPT + 1), minlength=BINS) for column in ranks.T]
    return min(1.0, len(counts) * stats.chisquare(counts, axis=1).pvalue.min())


def moments(ranks):
    """The smallest p-value of the ranks' means and variances, as normal scores, times their number.

    Where a posterior is shifted, too narrow or too wide, these have far more power than bins.
    """
    scores = special.ndtri((np.arange(KEPT + 1) + 0.5) / (KEPT + 1))
    squares, count = scores**2, len(ranks)
    mean = stats.norm(0, scores.std() / np.sqrt(count))
    shape = count * squares.mean() ** 2 / squares.var()
    variance = stats.gamma(shape, scale=squares.mean() / shape)
    levels = np.r_[mean.cdf(scores[ranks].mean(axis=0)), variance.cdf(squares[ranks].mean(axis=0))]
    return min(1.0, len(levels) * 2 * np.minimum(levels, 1 - levels).min())


def calibrate(cases, seeds):
    """A row of test results for each case."""
    tasks = {(case, seed): partial(replicate, case, seed) for seed in seeds for case in cases}
    outcomes = run_tasks(tasks, None, "Calibration", True)
    for case in cases:
        results = [outcomes[case, seed].value for seed in seeds if not outcomes[case, seed].error]
        ranks = np.array([result[0] for result in results])
        p_values = {"p, bins": uniformity(ranks), "p, moments": moments(ranks)}
        yield {
            "model": case,
            "replications": len(seeds),
            "errors": len(seeds) - len(results),
            "not converged": sum(not result[1] for result in results),
            "parameters": ranks.shape[1],
            **p_values,
            "uniform": "yes" if min(p_values.values()) >= ALPHA / 2 else "no",
        }


def main(replications=100):
    rows = list(calibrate(CASES, range(replications)))
    if failed := [row["model"] for row in rows if row["uniform"] == "no"]:
        rows += calibrate(failed, range(replications, 5 * replications))
    rows.sort(key=lambda row: list(CASES).index(row["model"]))
    write("calibration", pd.DataFrame(rows), digits=2)
