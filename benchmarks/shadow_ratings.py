"""Shadow ratings against ridge regression and boosting, on borrowers that were held out.

The peers predict the notch, which is then rounded, since that lowers their errors. Boosting is
given the best of its settings on the very rows that are scored, which favours it.
"""

import warnings
from itertools import product

import lightgbm
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GroupKFold
from sklearn.preprocessing import OneHotEncoder, QuantileTransformer

import pd_models as pdm
from benchmarks.common import REFERENCE, write

SCALE = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C"
GRADES = pd.Index(SCALE.split())
GRADE_PDS = pd.Series(np.geomspace(1e-4, 0.4, len(GRADES)), GRADES)  # they change no rating
REPEATS = 10
LARGE = [
    {"objective": loss, "num_leaves": leaves, "extra_trees": extra, "n_estimators": 700}
    | {"min_child_samples": 50, "colsample_bytree": 0.4}
    for loss, leaves, extra in product(["l2", "l1"], [4, 8, 16], [False, True])
]
SMALL = [
    {"num_leaves": leaves, "extra_trees": extra, "n_estimators": trees}
    | {"min_child_samples": 5, "colsample_bytree": 0.4}
    for leaves, extra, trees in product([2, 6], [False, True], [100, 400])
]


def notches(rows):
    return GRADES.get_indexer(rows["rating"])


def fit_to(rows, features, grade_pds=GRADE_PDS):
    model = pdm.shadow_rating(rows, features, grade_pds)
    return pdm.fit(model, random_seed=1, cores=1, progressbar=False)


def ours(train, test, features):
    fit = fit_to(train, features)
    chances = pdm.grade_probabilities(fit, test).to_numpy()
    lower, median, upper = (np.sum(chances.cumsum(axis=1) < p, axis=1) for p in (0.05, 0.5, 0.95))
    return {
        "shadow_rating": median,
        "its mean notch, not rounded": chances @ np.arange(len(GRADES)),
        "held": (lower <= notches(test)) & (notches(test) <= upper),
        "width": upper - lower + 1,
        "converged": fit.converged,
    }


def ridge(train, test, features):
    """On ranks, with its penalty chosen in folds of whole borrowers."""
    ranks = QuantileTransformer(n_quantiles=min(len(train), 1000))
    dummies = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    encoder = make_column_transformer(
        (ranks, make_column_selector(dtype_include="number")), remainder=dummies
    )
    x = encoder.fit_transform(train[features])
    folds = list(GroupKFold(5).split(x, groups=train["obligor"]))
    model = RidgeCV(np.geomspace(0.01, 1000, 16), cv=folds, scoring="neg_mean_squared_error")
    return model.fit(x, notches(train)).predict(encoder.transform(test[features])).round()


def boosting(train, test, features, settings):
    x = pd.concat([train, test])[features]
    x = x.astype(dict.fromkeys(x.select_dtypes(exclude="number"), "category"))
    model = lightgbm.LGBMRegressor(learning_rate=0.03, verbose=-1, n_jobs=1, **settings)
    return model.fit(x[: len(train)], notches(train)).predict(x[len(train) :]).round()


def predictions(splits, features, grid):
    """A row for each held-out rating, and a column for each method."""
    parts = []
    for train, test in splits:
        found = {"actual": notches(test), "one grade for all": np.median(notches(train))}
        found["ridge on ranks"] = ridge(train, test, features)
        found |= {i: boosting(train, test, features, settings) for i, settings in enumerate(grid)}
        parts.append(pd.DataFrame(found | ours(train, test, features)))
    table = pd.concat(parts)
    best = min(range(len(grid)), key=lambda i: (table[i] - table["actual"]).abs().mean())
    return table.assign(LightGBM=table[best])


def errors_of(table, methods):
    return table[methods].sub(table["actual"], axis=0).abs()


def us_firms():
    rows = pd.read_csv(REFERENCE / "us_corporate_ratings.csv.gz").query("rating != 'D'")
    return rows, list(rows.columns.drop(["obligor", "date", "rating"]))


def all_firms():
    rows, features = us_firms()
    fold = rows["obligor"].rank(method="dense") % 5
    table = predictions([(rows[fold != i], rows[fold == i]) for i in range(5)], features, LARGE)
    methods = ["one grade for all", "ridge on ranks", "LightGBM", "shadow_rating"]
    errors = errors_of(table, [*methods, "its mean notch, not rounded"])
    result = pd.DataFrame({"mean error": errors.mean().map("{:.3f}".format)})
    result["within two"] = (errors <= 2).mean().map("{:.0%}".format)
    result.loc["shadow_rating", "90% sets hold"] = f"{table['held'].mean():.1%}"
    result.loc["shadow_rating", "grades in a set"] = f"{table['width'].mean():.1f}"
    write("shadow_ratings", result.reset_index(names="method"))


def sovereigns(rng, size):
    """Simulated: ten correlated indicators, of which five matter and two are skewed."""
    x = 0.7 * rng.normal(size=(size, 1)) + 0.7 * rng.normal(size=(size, 10))
    score = x[:, :5] @ [1, 0.8, 0.6, 0.4, 0.3] + 0.5 * np.maximum(x[:, 1], 0)
    notch = 8.5 + 1.7 * score + rng.normal(0, 1.8, size)
    x[:, [0, 2]] = np.exp(x[:, [0, 2]])
    rating = GRADES[notch.round().clip(0, 18).astype(int)]
    return pd.DataFrame(x).add_prefix("x").assign(obligor=range(size), rating=rating)


def small_sets():
    """Each gives all its rows for a seed, and names its features."""
    if REFERENCE.exists():
        rows, features = us_firms()
        yield "US firms, all their ratings", lambda seed: rows, features
        yield (
            "US firms, one rating each",
            lambda seed: rows.groupby("obligor").sample(1, random_state=seed),
            features,
        )
    yield (
        "simulated sovereigns",
        lambda seed: sovereigns(np.random.default_rng(seed), 800),
        [f"x{i}" for i in range(10)],
    )
    ratios = ["capital_ratio", "return_on_assets", "bad_loans", "assets", "ownership"]
    yield (
        "simulated banks",
        lambda seed: pdm.datasets.simulate_ratings(600, random_seed=seed),
        ratios,
    )


def few_borrowers():
    results = []
    for (name, rows_for, features), size in product(small_sets(), [50, 100, 300]):
        splits = []
        for seed in range(100, 100 + REPEATS):
            rows = rows_for(seed)
            names = np.random.default_rng(seed).permutation(rows["obligor"].unique())
            is_tested = rows["obligor"].isin(names[-200:])
            splits.append((rows[rows["obligor"].isin(names[:size])], rows[is_tested]))
        table = predictions(splits, features, SMALL)
        errors = errors_of(table, ["ridge on ranks", "LightGBM", "shadow_rating"]).mean()
        results.append(
            {"rows": name, "borrowers": size, **errors.map("{:.2f}".format)}
            | {"90% sets hold": f"{table['held'].mean():.0%}"}
            | {"converged": f"{table['converged'].mean():.0%}"}
        )
    write("shadow_ratings_small", pd.DataFrame(results))


def repeated_borrowers(replications=40):
    """The coverage of 95% intervals of the PD, where a borrower has 11 ratings much alike."""
    x = np.random.default_rng(0).normal(size=(200, 3))
    features = ["x0", "x1", "x2"]
    slopes = np.array([1.2, 0.8, 0.4])
    cuts = np.linspace(-4, 4, 8)
    pds = pd.Series(np.geomspace(2e-4, 0.1, 9))
    truth = np.diff(stats.logistic.cdf(cuts - (x @ slopes)[:, None]), prepend=0, append=1) @ pds
    results = []
    for size, named in product([50, 300], [True, False]):
        covered = []
        for seed in range(replications):
            rng = np.random.default_rng(seed)
            firm = np.repeat(np.arange(size), 11)
            z = np.sqrt(0.8) * rng.normal(size=(size, 4))[firm]
            z += np.sqrt(0.2) * rng.normal(size=z.shape)
            score = z[:, :3] @ slopes + stats.logistic.ppf(stats.norm.cdf(z[:, 3]))
            rows = pd.DataFrame(z[:, :3], columns=features).assign(rating=np.digitize(score, cuts))
            fit = fit_to(rows.assign(obligor=firm) if named else rows, features, pds)
            found = fit.predict(pd.DataFrame(x, columns=features))
            covered.append(np.mean((found["lower"] <= truth) & (truth <= found["upper"])))
        results.append(
            {"borrowers": size, "obligor given": "yes" if named else "no"}
            | {"95% intervals cover": f"{np.mean(covered):.0%}"}
        )
    write("shadow_ratings_coverage", pd.DataFrame(results))


def main():
    with warnings.catch_warnings(action="ignore", category=pdm.DataWarning):  # of unseen sectors
        if REFERENCE.exists():
            all_firms()
        few_borrowers()
        repeated_borrowers()
