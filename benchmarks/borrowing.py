"""Another model as the prior: hold-out log loss on real portfolios, and coverage on simulated."""

import copy
import warnings
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit, logit

import pd_models as pdm
from benchmarks.common import REFERENCE, with_few_defaults, write
from pd_models.studies.executors import run_tasks

SIZES = [5, 15, 50, "all"]
MODELS = {
    "`additive_logit`": pdm.additive_logit,
    "WoE `logit`": partial(pdm.logit, preprocess="woe"),
}
# How far the new portfolio's slopes lie from the old one's, as the correlation of the two.
LIKENESS = {"near": 0.95, "apart": 0.7, "unrelated": 0.0}
X = [f"x{i}" for i in range(8)]


class Split(NamedTuple):
    name: str
    old: pd.DataFrame
    new: pd.DataFrame
    features: list[str]
    cuts: int


def splits():
    loans = pdm.datasets.lending_club()
    is_long = loans["term"] == "term_60"
    features = list(loans.columns.drop(["default", "term"]))
    yield Split("Lending Club, long terms", loans[~is_long], loans[is_long], features, 8)
    if not REFERENCE.exists():
        return
    firms = pd.read_csv(REFERENCE / "slovak_sme.csv.gz")
    features = list(firms.columns.drop(["default", "year", "sector"]))
    for _, own in firms.groupby("sector"):
        yield Split("Slovak sectors", firms.drop(own.index), own, features, 4)
    cards = pd.read_csv(REFERENCE / "taiwan_cards.csv.gz")
    quartile = pd.qcut(cards["limit_bal"], 4, labels=False)
    for own in (quartile == 0, quartile == 3):
        yield Split("Taiwan's limits", cards[~own], cards[own], list(cards)[:-1], 8)


def fitted(model):
    return pdm.fit(model, chains=2, draws=400, tune=300, cores=1, random_seed=1, progressbar=False)


def flipped(fit, rng):
    """A wrong model, in which each term has had its sign reversed by the toss of a coin."""
    wrong = copy.deepcopy(fit)
    posterior = wrong.idata.posterior.to_dataset()
    signs = {term: rng.choice([-1, 1]) for term in posterior["term"].values}
    by_cell = [signs[cell.split(": ")[0]] for cell in posterior["cell"].values]
    wrong.idata["posterior"] = posterior.assign(effect=posterior["effect"] * by_cell)
    return wrong


def new_intercept(logits, defaults):
    return optimize.brentq(lambda a: expit(logits + a).sum() - defaults.sum(), -30, 30)


def boosted(train, test, features):
    """From the old score with a new intercept. Cross-validation picks the trees, which may be 0."""
    import lightgbm as lgb

    shift = new_intercept(logit(train["old_pd"]), train["default"])
    both = pd.concat([train, test])[features]
    both = both.astype(dict.fromkeys(both.select_dtypes("str"), "category"))
    start = logit(train["old_pd"].to_numpy()) + shift
    tried = [(pdm.validation.log_loss(train["default"], expit(start)), 0, {})]
    data = partial(lgb.Dataset, both[: len(train)], train["default"], init_score=start)
    for leaves in (2, 4, 16):
        options = {"objective": "binary", "learning_rate": 0.03, "num_leaves": leaves}
        options |= {"verbose": -1, "num_threads": 1, "lambda_l2": 5}
        stop = [lgb.early_stopping(30, verbose=False)]
        losses = lgb.cv(options, data(), 1000, nfold=4, callbacks=stop)["valid binary_logloss-mean"]
        tried.append((losses[-1], len(losses), options))
    _, rounds, options = min(tried, key=lambda run: run[0])
    logits = logit(test["old_pd"].to_numpy()) + shift
    if rounds:
        logits += lgb.train(options, data(), rounds).predict(both[len(train) :], raw_score=True)
    return expit(logits)


def log_losses(factory, train, test, features, priors):
    shift = new_intercept(logit(train["old_pd"]), train["default"])
    pds = {"old model": expit(logit(test["old_pd"]) + shift)}
    for name, prior in {"own rows": None, **priors}.items():
        pds[name] = fitted(factory(train, features, prior=prior)).predict(test)["mean"]
    if factory is pdm.additive_logit:
        pds["LightGBM"] = boosted(train, test, features)
    return {name: pdm.validation.log_loss(test["default"], own) for name, own in pds.items()}


def one_cut(split, old, cut):
    """A third of the new portfolio is held out, and the rest is thinned at its own default rate."""
    rng = np.random.default_rng([len(split.new), cut])
    new = split.new.assign(old_pd=old.predict(split.new)["mean"])
    new["shuffled_pd"] = rng.permutation(new["old_pd"])
    test = new.groupby("default").sample(frac=1 / 3, random_state=rng)
    rest = new.drop(test.index)
    priors = {"as the prior": old, "wrong prior": flipped(old, rng), "useless prior": "shuffled_pd"}
    cases = []
    for size in SIZES:
        if cut >= 2 if size == "all" else size > rest["default"].sum():
            continue
        train = rest if size == "all" else with_few_defaults(rest, rng, size)
        for model, factory in MODELS.items():
            losses = log_losses(factory, train, test, split.features, priors)
            cases.append({"model": model, "data": split.name, "defaults": size, **losses})
    return cases


def in_parallel(tasks):
    """Each task gives a list of cases."""
    outcomes = run_tasks(dict(enumerate(tasks)), None, "Borrowing", True).values()
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        raise RuntimeError(errors[0])
    return pd.DataFrame([case for outcome in outcomes for case in outcome.value])


def real_cases():
    tasks = []
    for split in splits():
        old = fitted(pdm.additive_logit(split.old, split.features))
        tasks += [partial(one_cut, split, old, cut) for cut in range(split.cuts)]
    return in_parallel(tasks)


def against_targets(cases):
    """Mean log losses, and by how much each use of a prior exceeds its yardstick."""
    by_case = cases.groupby(["model", "data", "defaults"], sort=False)
    means = by_case.mean()
    better = means[["own rows", "old model"]].min(axis=1)
    table = means[["own rows", "old model"]].map("{:#.3g}".format)
    table.insert(0, "cuts", by_case.size())
    for names, yardstick in [
        (["as the prior", "LightGBM"], better),
        (["wrong prior", "useless prior"], means["own rows"]),
    ]:
        excess = means[names].div(yardstick, axis=0) - 1
        table[names] = excess.map("{:+.1%}".format, na_action="ignore")
    table = table.reset_index()
    return table.sort_values(
        ["model", "data", "defaults"], key=lambda v: v.astype(str).str.zfill(3)
    )


def simulated_pair(likeness, defaults, rng):
    """Eight normal features, whose slopes give the log odds an sd of about 1."""
    old_slopes, fresh = rng.normal(0, len(X) ** -0.5, (2, len(X)))
    new_slopes = likeness * old_slopes + np.sqrt(1 - likeness**2) * fresh
    level = -3.5 + rng.normal(0, 0.5)

    def portfolio(rows, level, slopes):
        table = pd.DataFrame(rng.normal(size=(rows, len(X))), columns=X)
        table["true_pd"] = expit(level + table[X] @ slopes)
        return table.assign(default=rng.binomial(1, table["true_pd"]))

    test = portfolio(1000, level, new_slopes)
    train = portfolio(round(defaults / test["true_pd"].mean()), level, new_slopes)
    return portfolio(6000, -3.5, old_slopes), train, test


def one_pair(name, defaults, pair):
    rng = np.random.default_rng([pair, defaults, list(LIKENESS).index(name)])
    earlier, train, test = simulated_pair(LIKENESS[name], defaults, rng)
    old = fitted(pdm.logit(earlier, X))
    cases = []
    for model, factory in {"`additive_logit`": pdm.additive_logit, "`logit`": pdm.logit}.items():
        fit = fitted(factory(train, X, prior=old))
        pds = fit.predict(test)
        cases.append(
            {
                "model": model,
                "portfolios": name,
                "defaults": defaults,
                "covered": test["true_pd"].between(pds["lower"], pds["upper"]).mean(),
                "trust": fit.idata.posterior["trust"].mean().item(),
            }
        )
    return cases


def simulated_cases(pairs=30):
    cases = product(LIKENESS, [5, 15, 50], range(pairs))
    return in_parallel([partial(one_pair, *case) for case in cases])


def coverage(cases):
    by_case = cases.groupby(["model", "portfolios", "defaults"], sort=False)
    covered = by_case["covered"].agg(lambda shares: f"{shares.mean():.1%} ± {shares.sem():.1%}")
    cells = covered + by_case["trust"].mean().map(" ({:.2f})".format)
    table = cells.unstack(sort=False).add_suffix(" defaults")
    return table.reset_index().sort_values("model", kind="stable")


def main():
    warnings.simplefilter("ignore", pdm.DataWarning)  # the portfolios differ on purpose
    write("borrowing", against_targets(real_cases()))
    write("borrowing coverage", coverage(simulated_cases()))
