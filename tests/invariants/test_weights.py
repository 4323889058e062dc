"""A row of weight 3 is three rows, in every figure."""

import inspect

import numpy as np
import pytest
from hypothesis import strategies as st

import pd_models as pdm
from tests.invariants import tables
from tests.invariants.call import Call, counted
from tests.invariants.cases import (
    DRAWS_ALONE,
    FUNCTIONS,
    NO_TABLE,
    PASS_A_MODEL_ON,
    assert_every_function_is_placed,
    for_all,
    listed,
    parameters,
    without_a_case,
)
from tests.invariants.figures import assert_same, figures
from tests.invariants.models import weights_of
from tests.invariants.registry import CALLS

pytestmark = pytest.mark.filterwarnings("ignore::pd_models.data.errors.DataWarning")


def pairs_in_counts(cells):
    """Each of the few distinct rows stands for some hundreds of obligors."""
    sizes = tables.paired().value_counts().reindex(cells.set_index(list(tables.paired())).index)
    if "count" in cells:
        rows = cells.assign(count=cells["count"] * sizes.to_numpy())
    else:
        rows = repeated(cells.assign(count=sizes.to_numpy()))
    return list(CALLS["additive_logit: pairs"].run(rows).coords["term"])


def held_out_of_counts(cells):
    """Which obligors are held out is a matter of chance, and how many default is not."""
    rows = (
        cells.assign(count=100 * cells["count"])
        if "count" in cells
        else repeated(cells.assign(count=100))
    )
    _, test = pdm.validation.split(rows, test_size=0.5, random_seed=1, **weights_of(rows))
    return counted(test).groupby("default")["count"].sum()


CASES = {name: call for name, call in CALLS.items() if call.weighs}
CASES["additive_logit: pairs in a table of counts"] = Call(
    lambda: tables.paired().drop_duplicates(), pairs_in_counts, costly=True
)

CASES["validation.split"] = Call(lambda: tables.paired().drop_duplicates(), held_out_of_counts)

BY_ROW = [name for name, call in CALLS.items() if call.by_row]
NOT_APPLICABLE = NO_TABLE | DRAWS_ALONE | PASS_A_MODEL_ON
NOT_APPLICABLE |= {
    "It answers for each row alone.": without_a_case(BY_ROW, CASES),
    "Its rows are counts already, or loans with names, and may not repeat.": """
        binomial classical.migration classical.pd_curve classical.vasicek compare_curves
        compare_priors count_transitions default_curve Fit.forecast horizon_scores lifetime_logit
        loan_periods migration pd_curve plots.default_curve plots.default_rates plots.factor
        plots.pd_curves plots.transition_matrix rating_vasicek risk.compare_bounds
        risk.long_run_average risk.most_prudent_pd risk.provision_movement rolling_backtest
        transition_matrix vasicek vasicek_ar1 validation.concentration_test
        validation.grade_auc_test validation.migration_bandwidth validation.migration_test""",
    "Its model is a paper's, which has no weights.": """
        classical.ClassicalFit.summary classical.limited_logit classical.logit classical.smote_logit
        features.smote hierarchical_logit limited_logit""",
    "It hands rows on whole, each with its weight.": "fit_many",
    "A row's exposure is its weight.": "risk.capital",
    "It takes only the values that occur, and a typical row, from the table.": "pd_ranges",
}

# Weights that repeat down the table, and by how much more a default weighs.
WEIGHTS = st.tuples(
    st.lists(st.integers(0, 4), min_size=2, max_size=7).filter(any), st.integers(0, 2)
)


def weighted(table, pattern, extra):
    defaults = table.get("default", 0)
    return table.assign(count=np.resize(pattern, len(table)) + extra * defaults)


def repeated(table):
    return (
        table.loc[table.index.repeat(table["count"])].drop(columns="count").reset_index(drop=True)
    )


@pytest.mark.parametrize("call", parameters(CASES, [n for n in CASES if CASES[n].slow]))
def test_weights(call):
    def check(weights):
        table = weighted(call.table(), *weights)
        assert_same(figures(call.run(repeated(table))), figures(call.run(table)))

    for_all(WEIGHTS, check, first=([1, 3, 0, 2], 2), generated=2 if call.costly else 5)


def test_whatever_takes_weights_has_a_case():
    """The weights of `expected_credit_loss` are its scenarios'."""
    for name in set(listed(NOT_APPLICABLE)) - {"risk.expected_credit_loss"}:
        assert not {"weights", "sample_weight"} & set(inspect.signature(FUNCTIONS[name]).parameters)


def test_every_public_function_is_placed():
    assert_every_function_is_placed(CASES, NOT_APPLICABLE)
