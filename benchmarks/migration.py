"""Migration and macro drivers on the bundled histories: forecasts, and PDs over several years."""

import time
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import pd_models as pdm
from benchmarks.common import REFERENCE, write
from pd_models.core.transition_matrices import TransitionMatrices
from pd_models.data.transitions import destinations
from pd_models.kernels import markov, moves
from pd_models.results.fit import fitted
from pd_models.studies.executors import run_tasks, values_of

DRIVERS = ["year", "gdp_growth", "unemployment_change"]
YEARS = range(2008, 2026)


def counts_in(year):
    model = pdm.migration(pdm.datasets.agency_transitions().query("year == @year"))
    return model.training_table[destinations(model.spec.scale)].to_numpy()


def score_of_model(year, driven):
    """The log probability of a year's counts, from the years before it and its true drivers."""
    macro = pdm.datasets.us_macro()[DRIVERS] if driven else None
    model = pdm.migration(pdm.datasets.agency_transitions().query("year < @year"), macro=macro)
    fit = pdm.fit(model, random_seed=year, progressbar=False)
    view, posterior = fitted(fit).view(TransitionMatrices), fitted(fit).posterior
    path = macro.query("year == @year") if driven else None
    factors = view.factor.along(path).paths(1, 10, np.random.default_rng(year))[0]
    chances = markov.tilted(markov.thresholds(view.rows), view.rho, factors)
    kinds = moves.kinds_of_split(chances.shape[-2])
    dispersion = posterior["dispersion"][:, kinds, np.arange(len(kinds))[:, None]]
    terms = moves.log_pmf(counts_in(year), moves.tails_of(chances, kinds), dispersion, kinds)
    terms = terms.sum(axis=-1)
    return special.logsumexp(terms) - np.log(terms.size), fit.converged


def score_of_pool(year):
    pooled, counts = 0.5 + sum(map(counts_in, range(2000, year))), counts_in(year)
    shares = pooled / pooled.sum(axis=1, keepdims=True)
    return stats.multinomial.logpmf(counts, counts.sum(axis=1), shares).sum(), True


def rolling():
    methods = {
        "The pooled matrix": score_of_pool,
        "`migration`": partial(score_of_model, driven=False),
        "`migration` with drivers": partial(score_of_model, driven=True),
    }
    tasks = {(name, year): partial(run, year) for name, run in methods.items() for year in YEARS}
    results = values_of(run_tasks(tasks, None, "Rolling scores", True))
    plain = np.array([results["`migration`", year][0] for year in YEARS])
    for name in methods:
        scores, converged = np.transpose([results[name, year] for year in YEARS])
        gains = scores - plain
        yield {
            "model": name,
            "mean log score": scores.mean(),
            "against `migration`": f"{gains.mean():+.1f} ± {stats.sem(gains):.1f}",
            "2021": scores[YEARS.index(2021)],
            "not converged": int(len(YEARS) - converged.sum()),
        }


def several_years(fit):
    published = pd.read_csv(REFERENCE / "sp_multiyear_1981_2016_percent.csv")
    for horizon in (5, 10):
        ours = 100 * pdm.transition_matrix(fit, horizon)["mean"].xs("D", level="to")
        theirs = published.query("horizon == @horizon").set_index("rating")["D"]
        for source, pds in {"`migration`": ours, "S&P, 1981 to 2016": theirs}.items():
            yield {"years": horizon, "PD in per cent": source, **pds["A":]}


def observed_against_expected(fit):
    inside = fitted(fit)
    view = inside.view(TransitionMatrices)
    counts = view.moves_of(fit.data, inside.spec.rows)
    rare = dict(zip(["observed", "expected"], counts.of_rare_cells()))
    for name, cells in {"observed": counts.observed, "expected": counts.expected}.items():
        defaults = dict(zip(view.states, cells[:, -1]))
        yield {"counts": name, "rare moves": rare[name], **defaults}


def timed(title, factory, table, macro):
    began = time.perf_counter()
    fit = pdm.fit(factory(table, macro=macro), random_seed=1, progressbar=False)
    return {"model": title, "seconds": time.perf_counter() - began, "converged": fit.converged}


def history_of(records, rng):
    days = np.datetime64("2000-01-01") + rng.integers(9131, size=records)
    ratings = rng.choice(["A", "BBB", "BB", "B", "NR", "D"], records, p=[0.24] * 4 + [0.03, 0.01])
    return pd.DataFrame(
        {"obligor": rng.integers(records // 10, size=records), "date": days, "rating": ratings}
    )


def main():
    table, macro = pdm.datasets.agency_transitions(), pdm.datasets.us_macro()
    fit = pdm.fit(pdm.migration(table), random_seed=1, progressbar=False)
    cases = [
        ("`migration`", pdm.migration, table, None),
        ("`migration`, four drivers", pdm.migration, table, macro),
        (
            "`rating_vasicek`, four drivers",
            pdm.rating_vasicek,
            pdm.datasets.agency_cohorts(),
            macro,
        ),
    ]
    times, history = [timed(*case) for case in cases], history_of(10**6, np.random.default_rng(1))
    began = time.perf_counter()
    pdm.count_transitions(history)
    counting = {"seconds": time.perf_counter() - began, "converged": ""}
    times.append({"model": "`count_transitions`, a million simulated records", **counting})
    write("migration_times", pd.DataFrame(times), digits=2)
    write("migration_counts", pd.DataFrame(observed_against_expected(fit)))
    if REFERENCE.exists():
        write("migration_pds", pd.DataFrame(several_years(fit)))
    write("migration_scores", pd.DataFrame(rolling()))
