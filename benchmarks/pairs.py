"""The search for pairs on simulated truths, beside no pairs and LightGBM."""

import time
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy

import pd_models as pdm
from benchmarks.additive import SHAPES
from benchmarks.boosting import lightgbm
from benchmarks.common import spread, write
from pd_models.features.cells import design_of

FEATURES, TEST_ROWS, TRUTHS = 12, 20_000, 3
ROWS = (1000, 5000, 30_000)


def no_pairs(z, rng):
    return 0


def many_weak(z, rng):
    pairs = rng.permutation(list(combinations(range(FEATURES), 2)))[:30]
    return sum(rng.normal(0, 0.2) * np.tanh(z[:, i]) * np.tanh(z[:, j]) for i, j in pairs)


def few_sharp(z, rng):
    """A corner, a slope that starts at a threshold, and a band."""
    a, b, c, d = rng.uniform(0.3, 1.2, 4)
    corner = (z[:, 0] > a) & (z[:, 1] > b)
    band = (np.abs(z[:, 5] - d) < 0.4) & (z[:, 0] < 0)
    return 2 * corner + 0.8 * (z[:, 3] > c) * z[:, 4] + 1.2 * band


def ratios(z, rng):
    """The features are lognormal, so a ratio of two is a difference here."""
    return 1.5 * expit(4 * (z[:, 0] - z[:, 1] - 1)) + 0.7 * np.abs(z[:, 3] - z[:, 4])


TRUE_PAIRS = {"none": no_pairs, "many weak": many_weak, "few sharp": few_sharp, "ratios": ratios}


def simulated(rows, pairs, seed):
    """Skewed features whose logs are correlated by 0.3, with smooth effects and these pairs."""
    rng = np.random.default_rng(seed)
    sizes = rng.normal(0, 0.45, FEATURES) * (np.arange(FEATURES) % 3 < 2)
    z = rng.normal(size=(rows, FEATURES)) * 0.7**0.5 + rng.normal(size=(rows, 1)) * 0.3**0.5
    logits = sum(size * SHAPES[j % 5](z[:, j]) for j, size in enumerate(sizes))
    logits = logits + TRUE_PAIRS[pairs](z, rng)
    pds = expit(logits - logits.mean() - 2.7)
    table = pd.DataFrame(np.exp(z)).add_prefix("x")
    return table.assign(true_pd=pds, default=rng.binomial(1, pds)), list(table)


def logits_at_mode(additive, rows):
    modes = np.split(additive.mode, np.cumsum([basis.shape[1] for basis in additive.bases]))
    effects = np.concatenate([basis @ mode for basis, mode in zip(additive.bases, modes)])
    return additive.intercept_mean + design_of(additive.terms, rows).matrix @ effects


def scorecard(interactions, train, features):
    """At the posterior mode, which spares the sampling."""
    additive = pdm.additive_logit(train, features, interactions=interactions).spec.additive
    kept = sum(len(term.axes) == 2 for term in additive.terms)
    return lambda rows: expit(logits_at_mode(additive, rows)), kept


METHODS = {"auto": partial(scorecard, "auto"), "no pairs": partial(scorecard, 0)}
METHODS["LightGBM"] = lightgbm


def log_loss(true_pds, pds):
    """Its expectation, which is free of the luck of the test rows' defaults."""
    return -np.mean(xlogy(true_pds, pds) + xlogy(1 - true_pds, 1 - pds))


def measured(pairs, rows, seed):
    table, features = simulated(rows + TEST_ROWS, pairs, seed)
    test = table[rows:]
    truth = test["true_pd"]
    for name, method in METHODS.items():
        began = time.perf_counter()
        predict, kept = method(table[:rows], features)
        seconds, pds = time.perf_counter() - began, predict(test)
        yield {
            "method": name,
            "excess": 100 * (log_loss(truth, pds) / log_loss(truth, truth) - 1),
            "Gini": pdm.validation.gini(test["default"], pds),
            "kept": kept,
            "seconds": seconds,
        }


def line(pairs, rows):
    runs = pd.DataFrame(run for seed in range(TRUTHS) for run in measured(pairs, rows, seed))
    by_method = dict(list(runs.groupby("method", sort=False)))
    kept = by_method["auto"]["kept"]
    found = {"true pairs": pairs, "rows": f"{rows:,}"}
    found["pairs kept"] = " to ".join(map(str, sorted({kept.min(), kept.max()})))
    for name, own in by_method.items():
        found[f"excess log loss, %: {name}"] = (
            f"{own['excess'].mean():.1f} ({spread(own['excess'])})"
        )
    found |= {f"Gini: {name}": f"{own['Gini'].mean():.3f}" for name, own in by_method.items()}
    return found | {f"seconds: {name}": spread(own["seconds"]) for name, own in by_method.items()}


def main():
    write("pairs", pd.DataFrame(line(pairs, rows) for pairs in TRUE_PAIRS for rows in ROWS))
