"""One small model of each kind, for the tests that every model must pass."""

from functools import cache

import pd_models as pdm
from tests.fits import FEATURES, GRADE_PDS, RATIOS, cohorts, firms, grades, loans, rated, sample


def few_moves():
    moves, grades = pdm.datasets.agency_transitions().query("year > 2018"), ["BB", "B", "CCC-C"]
    return moves[moves["rating"].isin(grades) & moves["to"].isin([*grades, "D", "NR"])]


def few_histories(seed):
    loans = pdm.datasets.simulate_loans(250, random_seed=seed)
    loans = loans.assign(
        entry_age=loans["entry_age"] // 12, exit_age=(loans["exit_age"] + 11) // 12
    )
    return pdm.loan_periods(loans, frequency="year")


MODELS = {
    "additive_logit": lambda: pdm.additive_logit(
        loans().head(600), ["int_rate", "term"], interactions=1
    ),
    "hierarchical_logit": lambda: pdm.hierarchical_logit(firms().iloc[::8], FEATURES),
    "logit": lambda: pdm.logit(loans().head(600), ["int_rate", "term"], preprocess="woe"),
    "lifetime_logit": lambda: pdm.lifetime_logit(few_histories(1), ["score", "product"]),
    "limited_logit": lambda: pdm.limited_logit(
        loans().head(600), ["int_rate", "term"], preprocess="rank"
    ),
    "binomial": lambda: pdm.binomial(cohorts(), priors="paper"),
    "vasicek": lambda: pdm.vasicek(cohorts().tail(8)),
    "vasicek_ar1": lambda: pdm.vasicek_ar1(cohorts().tail(8)),
    "rating_vasicek": lambda: pdm.rating_vasicek(
        pdm.datasets.agency_cohorts("sp").query("year > 2018 and rating in ['BB', 'B', 'CCC-C']")
    ),
    "pd_curve": lambda: pdm.pd_curve(grades()),
    "migration": lambda: pdm.migration(few_moves()),
    "shadow_rating": lambda: pdm.shadow_rating(rated(), ["assets", "ownership"], GRADE_PDS),
}
# The same models on other rows, columns and sizes.
OTHER_DATA = {
    "additive_logit": lambda: pdm.additive_logit(firms().iloc[::4], FEATURES),
    "hierarchical_logit": lambda: pdm.hierarchical_logit(
        loans(), ["int_rate", "term"], "addr_state"
    ),
    "logit": lambda: pdm.logit(firms(), FEATURES),
    "lifetime_logit": lambda: pdm.lifetime_logit(few_histories(2).head(700), ["ltv"]),
    "limited_logit": lambda: pdm.limited_logit(firms(), FEATURES),
    "binomial": lambda: pdm.binomial(cohorts().head(5), priors="paper"),
    "vasicek": lambda: pdm.vasicek(cohorts()),
    "vasicek_ar1": lambda: pdm.vasicek_ar1(cohorts().iloc[::2]),
    "rating_vasicek": lambda: pdm.rating_vasicek(pdm.datasets.agency_cohorts("moodys")),
    "pd_curve": lambda: pdm.pd_curve(pdm.datasets.sp_grades(year=2012).tail(9)),
    "migration": lambda: pdm.migration(pdm.datasets.agency_transitions()),
    "shadow_rating": lambda: pdm.shadow_rating(
        rated().iloc[::4],
        RATIOS,
        {"AAA": 0, "AA": 0, "A": 0, "BBB": 0, "BB": 0.01, "B": 0.1, "CCC": 0.2, "CC": 0.3},
    ),
}


@cache
def fitted(name):
    return sample(MODELS[name]())
