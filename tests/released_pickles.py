"""Objects as release 0.2.0 pickled them, and how each was made.

``python -m tests.released_pickles`` writes those that are missing. It never replaces one.
"""

import lzma
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import cloudpickle
import pymc as pm

import pd_models as pdm
from custom_steps import DelayedRejection, DelayedRejectionHMC
from tests.fits import cohorts, grades, loans, messy, sample, saved_fit
from tests.support import ROOT
from tests.zoo import MODELS, few_histories, few_moves

FOLDER = ROOT / "tests/fixtures/pickles_0.2.0"
SAVED = [name for name in MODELS if name != "shadow_rating"]  # which that release lacked
SAVED += ["hierarchical_logit_extended", "pd_curve_piecewise"]
QUIET = {"random_seed": 1, "progressbar": False}
SHORT = {"draws": 10, "chains": 2, "cores": 1}
FEATURES = ["int_rate", "term"]


@cache
def unpickled(name):
    return pickle.loads(lzma.decompress((FOLDER / f"{name}.pickle.xz").read_bytes()))


def macro():
    return pdm.datasets.us_macro()[["year", "unemployment_change", "gdp_growth"]]


def few_loans():
    return loans().head(600)[["default", *FEATURES]]


def weighted_loans():
    return few_loans().assign(count=[1, 2, 3] * 200)


def monthly_histories():
    rows = pdm.datasets.simulate_loans(900, random_seed=3).query("origination >= '2023-01'")
    return pdm.loan_periods(rows)


def three_grades():
    return pdm.datasets.agency_cohorts("sp").query("year > 2012 and rating in ['BB', 'B', 'CCC-C']")


def expert():
    with warnings.catch_warnings(action="ignore", category=pdm.DataWarning):  # of its long tail
        return pdm.ExpertPrior({0.25: 0.0075, 0.5: 0.01, 0.75: 0.0125}, lower=1e-4, upper=0.3)


# Options that the saved fits of format 1 lack.
VARIANTS = {
    "additive_monotone": lambda: pdm.additive_logit(
        messy().head(1200),
        ["income", "months", "kind"],
        interactions=[("months", "kind")],
        monotone={"income": "down"},
        special={"months": [-7]},
        sector="sector",
    ),
    "additive_weighted": lambda: pdm.additive_logit(
        weighted_loans(), FEATURES, edges={"int_rate": [10, 15]}, weights="count"
    ),
    "logit_weighted": lambda: pdm.logit(
        weighted_loans(), FEATURES, preprocess="woe", weights="count", population_rate=0.02
    ),
    "lifetime_monthly": lambda: pdm.lifetime_logit(
        monthly_histories(),
        ["score", "ltv"],
        prepaid="prepaid",
        macro=macro().drop(columns="gdp_growth"),
        linear=["ltv"],
        monotone={"score": "down"},
    ),
    "lifetime_undated": lambda: pdm.lifetime_logit(
        few_histories(1).drop(columns="period"), ["score"], frequency="year"
    ),
    "migration_plain": lambda: pdm.migration(few_moves(), withdrawals="stay"),
    "migration_pooled": lambda: pdm.migration(few_moves().query("year == 2020")),
    "rating_vasicek_macro": lambda: pdm.rating_vasicek(
        three_grades(), rho_by_grade=True, macro=macro()
    ),
    "vasicek_macro": lambda: pdm.vasicek(cohorts(), macro=macro().drop(columns="gdp_growth")),
    "vasicek_ar1_macro": lambda: pdm.vasicek_ar1(
        cohorts(), expert(), macro=macro(), macro_lags={"gdp_growth": 1}
    ),
}


def short_fit(name):
    return sample(VARIANTS[name](), **SHORT)


def classifier():
    rows = few_loans()
    return pdm.PDClassifier(draws=10, random_state=1).fit(rows[FEATURES], rows["default"])


def in_this_process(study, *arguments, **options):
    with ThreadPoolExecutor(1) as pool:
        return study(*arguments, executor=pool, **QUIET, **options)


def scores():
    return few_loans()["default"], few_loans()["int_rate"] / 200


FITS = {name: partial(saved_fit, name) for name in SAVED}
FITS |= {name: partial(short_fit, name) for name in VARIANTS}
FITS["calibrated"] = lambda: pdm.calibrate(saved_fit("logit"), 0.02)

# Each of these is a dataclass of tables or numbers, or a table.
RESULTS = {
    "bootstrap": lambda: pdm.validation.bootstrap(*scores(), resamples=9, random_seed=1),
    "classical_migration": lambda: pdm.classical.migration(few_moves()),
    "credit_loss": lambda: pdm.risk.expected_credit_loss([0.01, 0.02], 100, 0.4, maturity=3),
    "cross_validation": lambda: in_this_process(
        pdm.cross_validate,
        {"logit": lambda rows: pdm.classical.logit(rows, FEATURES)},
        few_loans(),
        folds=2,
        repeats=1,
    ),
    "delong": lambda: pdm.validation.delong(*scores()),
    "hosmer_lemeshow": lambda: pdm.validation.hosmer_lemeshow(*scores(), groups=4),
    "monitoring": lambda: pdm.monitor(saved_fit("logit"), loans().tail(500), 3),
    "portfolio_loss": lambda: pdm.risk.portfolio_loss(
        0.1, 1, obligors=50, scenarios=100, confidence=0.8, **QUIET
    ),
    "rolling_backtest": lambda: in_this_process(
        pdm.rolling_backtest, {"flat": lambda _: 0.01}, cohorts(), 2024
    ),
    "term_structure": lambda: pdm.risk.term_structure(saved_fit("vasicek"), 2),
}

OTHERS = {
    "batch": lambda: in_this_process(pdm.fit_many, pdm.binomial, {"BB": cohorts()}, **SHORT),
    "binning": lambda: pdm.features.Binning(max_bins=4),
    "classifier": classifier,
    "expert_prior": expert,
    "vasicek_distribution": lambda: pdm.VasicekDistribution(0.01, 0.12),
}

# These hold functions, as the bytecode of the Python that wrote them.
CLASSICAL = {
    "classical_logit": lambda: pdm.classical.logit(few_loans(), FEATURES, preprocess="woe"),
    "classical_limited_logit": lambda: pdm.classical.limited_logit(few_loans(), FEATURES),
    "classical_pd_curve": lambda: pdm.classical.pd_curve(grades()),
    "classical_piecewise_curve": lambda: pdm.classical.pd_curve(grades(), "piecewise"),
    "classical_vasicek": lambda: pdm.classical.vasicek(cohorts()),
}
# Release 0.2.0 could pickle a model of cohorts too, but no other process could then use it.
UNFITTED = {"unfitted_logit": MODELS["logit"]}
HAS_THAT_PYTHON = sys.version_info[:2] == (3, 12)


def steps():
    with pm.Model() as model:
        pm.Normal("x", 3, 2)
        return model, {kind.__name__: kind() for kind in (DelayedRejection, DelayedRejectionHMC)}


def without_folders(content):
    """Bytecode names its source file. A name of equal length keeps the pickle's offsets."""
    for folder in (str(ROOT), sys.prefix, sys.base_prefix):
        content = content.replace(f"{folder}/".encode(), b"_" * len(folder) + b"/")
    return content


def write_missing():
    FOLDER.mkdir(exist_ok=True)
    for name, make in (FITS | RESULTS | OTHERS | CLASSICAL | UNFITTED | {"steps": steps}).items():
        path = FOLDER / f"{name}.pickle.xz"
        if not path.exists():
            dumps = cloudpickle.dumps if name in [*UNFITTED, "steps"] else pickle.dumps
            path.write_bytes(lzma.compress(without_folders(dumps(make()))))


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        write_missing()
