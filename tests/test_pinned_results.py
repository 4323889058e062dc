"""Stored fits and pickles give the results that release 0.2.0 gave."""

from typing import NamedTuple

import pandas as pd
import pytest

from tests import released_pickles
from tests.pinned_results import CASES, pinned, written

pytestmark = [
    pytest.mark.filterwarnings("ignore::pd_models.DataWarning"),
    pytest.mark.filterwarnings("ignore::pd_models.ConvergenceWarning"),
]


def corrected(title, fits, reason, parts=("",)):
    return {f"{title}: {name}": Correction(parts, reason) for name in fits.split()}


class Correction(NamedTuple):
    parts: tuple[str, ...]  # these keep their labels, and no longer their values
    reason: str


REVIEW = ("portfolio", "grades", "discrimination", "concentration", "stability")
LINGERED = "A yearly driver reverted too slowly in a fit by month."
CORRECTED = {
    **corrected(
        "explain",
        "additive_logit additive_monotone logit_weighted",
        "Terms were not measured from the population's average.",
    ),
    **corrected(
        "reasons",
        "additive_logit additive_monotone additive_weighted logit logit_weighted "
        "lifetime_monthly lifetime_undated",
        "Pairs and trifling effects were given as reasons.",
    ),
    **corrected("master scale", "additive_weighted logit_weighted", "Weights were ignored."),
    **corrected("monitor", "additive_weighted logit_weighted", "Weights were ignored.", REVIEW),
    **corrected("monitor", "additive_monotone", "Codes shared a bin with numbers.", ("stability",)),
    **corrected("term structure, rows", "lifetime_monthly", LINGERED),
    **corrected("term structure, open loans", "lifetime_monthly", LINGERED),
    **corrected("credit loss, open loans", "lifetime_monthly", LINGERED),
    **corrected("credit loss", "lifetime_monthly", LINGERED, ("loans", "totals")),
    **corrected("credit loss, Frye-Jacobs", "lifetime_monthly", LINGERED, ("loans", "totals")),
    **corrected(
        "monitor", "hierarchical_logit", "One default made the Jeffreys light amber.", ("grades",)
    ),
    "credit loss, plain scenarios, frye_jacobs": Correction(
        ("loans", "totals"), "The linked LGD did not keep the mean over the scenarios."
    ),
}


def marked(name):
    marks = []
    stem = name.removeprefix("pickled ").split(",")[0]
    if stem in released_pickles.CLASSICAL | released_pickles.UNFITTED:
        reason = "This pickle holds the bytecode of Python 3.12."
        marks.append(pytest.mark.skipif(not released_pickles.HAS_THAT_PYTHON, reason=reason))
    return pytest.param(name, marks=marks)


def part_of(result, name):
    if not name:
        return result
    value = result[name] if isinstance(result, dict) else getattr(result, name)
    return [value] if pd.api.types.is_scalar(value) else value


def close_to(value):
    return pytest.approx(value, rel=1e-8, abs=1e-12) if isinstance(value, float) else value


@pytest.mark.parametrize("name", [marked(name) for name in CASES])
def test_the_result_is_the_released_one(name):
    """A table may gain columns at its end."""
    result = CASES[name]()
    changed = []
    for part, expected in pinned()[name].items():
        found = written(part_of(result, part))
        assert found["levels"] == expected["levels"], part
        assert found["index"] == expected["index"], part
        assert list(found["columns"])[: len(expected["columns"])] == list(expected["columns"]), part
        for column, values in expected["columns"].items():
            released = [close_to(x) for x in values]
            if name in CORRECTED and part in CORRECTED[name].parts:
                changed.append(found["columns"][column] != released)
            else:
                assert found["columns"][column] == released, (part, column)
    assert any(changed) == (name in CORRECTED)


def test_every_pin_has_its_case():
    assert set(pinned()) == set(CASES)


def test_every_pickle_is_opened():
    names = {path.name.removesuffix(".pickle.xz") for path in released_pickles.FOLDER.iterdir()}
    for name in names - {"steps"}:  # those are sampled with in test_released_steps.py
        assert f"pickled {name}" in CASES
