"""Every input row is in the result, or is counted under a reason."""

import re
from contextlib import suppress
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import pd_models as pdm
from tests.invariants import tables
from tests.invariants.call import Call
from tests.invariants.cases import (
    DRAWS_ALONE,
    NO_TABLE,
    PASS_A_MODEL_ON,
    assert_every_function_is_placed,
    data_warnings,
    parameters,
    without_a_case,
)
from tests.invariants.figures import assert_same, figures
from tests.invariants.models import observed
from tests.invariants.registry import CALLS


def counts_in_a_migration(moves):
    return observed(pdm.migration(moves))


CASES = {name: call for name, call in CALLS.items() if not call.model}
CASES["migration"] = Call(tables.moves, counts_in_a_migration, slow=True)  # quicker than a density
del CASES["pd_ranges"]
WIDE_TABLES = (tables.book, tables.histories)
SLOW = [
    name for name, call in CASES.items() if call.slow or call.costly or call.table in WIDE_TABLES
]
SLOW += [name for name in CASES if name.startswith(("Fit.predict:", "risk.expected_credit_loss:"))]
NOT_APPLICABLE = NO_TABLE | DRAWS_ALONE | PASS_A_MODEL_ON
NOT_APPLICABLE |= {
    "It reads a fit, and no table.": without_a_case([n for n in CALLS if CALLS[n].model], CASES),
    "It takes only the values that occur, and a typical row, from the table.": "pd_ranges",
    "It hands its table whole to the curves, which have cases.": "compare_curves",
}


def with_strays(table, strays):
    """The table as it is, and with the rows at ``strays`` spoilt in each way, by name."""
    yield "sound", table
    yield "one label for several rows", table.set_axis(table.index.where(~strays, table.index[0]))
    for name in table:
        yield f"gaps in {name}", blanked(table, name, strays)


def blanked(table, name, strays):
    table = table.copy()
    table[name] = table[name].mask(strays)
    return table


def exact_figures(result):
    """A seed repeats a simulation, so one that met the same rows has the very same value."""
    return {name: pd.DataFrame(figure) for name, figure in figures(result).items()}


def without(call, table, strays):
    """The figures of the other rows alone, unless those are refused."""
    with data_warnings(), suppress(pdm.InputError):
        return exact_figures(call.run(table[~strays]))


def accounts_for(call, table, result, figures_without_strays):
    """Where the result has no count, the stray rows must at least have left a trace in it."""
    if call.size:
        return call.size(result) == len(table)
    if call.by_row:
        return sorted(result.index) == sorted(table.index)
    try:
        assert_same(exact_figures(result), figures_without_strays() or {})
    except AssertionError:
        return True
    return False


@pytest.mark.parametrize("call", parameters(CASES, SLOW))
def test_no_row_is_dropped_in_silence(call):
    refusal = ValueError if call is CALLS["PDClassifier.fit"] else pdm.InputError  # scikit-learn's

    size = len(call.table())
    strays = np.random.default_rng(1).permutation(size) < max(size // 4, 1)
    others = cache(partial(without, call, call.table(), strays))
    for spoilt, table in with_strays(call.table(), strays):
        with data_warnings() as said:
            try:
                result = call.run(table)
            except refusal:
                assert spoilt != "sound"
                continue
        if not re.search(r"[Ll]eft out.*\d", " ".join(said)):
            assert accounts_for(call, table, result, others), spoilt


def test_every_public_function_is_placed():
    assert_every_function_is_placed(CASES, NOT_APPLICABLE)
