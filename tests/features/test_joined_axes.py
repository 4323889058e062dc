"""Two models' tables of one feature, as one table."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from pd_models.data.errors import collecting_warnings
from pd_models.data.sample import Sample
from pd_models.features.cells import Term, design_of
from pd_models.features.joined_axes import carried, joined_terms
from tests.scorecards.cards import bins, categories, knots

POINTS = st.lists(st.integers(-8, 8), min_size=1, max_size=5, unique=True).map(sorted)
CODES = st.lists(st.sampled_from([-99, 99]), unique=True).map(sorted)
LEVELS = st.lists(st.sampled_from("abcde"), min_size=1, unique=True)
NUMBERS = [*np.arange(-9, 9.1, 0.25), -99, 99, np.nan]
ROWS = pd.MultiIndex.from_product([NUMBERS, [*"abcdef", None]], names=["x", "kind"]).to_frame(False)


def sample_of(rows):
    return Sample.of_obligors(rows, np.zeros(len(rows), int))


def assert_carried_exactly(own, old):
    """Even to rows unlike any that were seen."""
    joined = joined_terms(own, old, fixed=[])
    assert len({frozenset(term.columns) for term in joined}) == len(joined)
    for terms in (own, old):
        effects = [np.random.default_rng(0).normal(size=(term.size, 1)) for term in terms]
        found = carried(effects, terms, joined, sample_of(ROWS.head(3)))
        in_cells = np.concatenate([part.sum(axis=1) for part in found])
        with collecting_warnings():
            expected = design_of(terms, ROWS).matrix @ np.vstack(effects)[:, 0]
            np.testing.assert_allclose(
                design_of(joined, ROWS).matrix @ in_cells, expected, atol=1e-9
            )


@settings(max_examples=40)
@given(st.sampled_from([knots, bins]), POINTS, POINTS, CODES, CODES, LEVELS, LEVELS)
def test_both_models_keep_their_log_odds(kind, points, others, codes, more, levels, further):
    def terms(points, codes, levels, pair):
        x = kind("x", points, codes)
        return [
            Term([x]),
            Term([categories("kind", levels)]),
            Term([x, categories("kind", levels[:1])][::pair]),
        ]

    assert_carried_exactly(terms(points, codes, levels, 1), terms(others, more, further, -1))


@given(POINTS, LEVELS)
def test_a_feature_of_one_model_alone_is_kept(points, levels):
    assert_carried_exactly([Term([knots("x", points)])], [Term([categories("kind", levels)])])


def test_a_bin_that_the_user_fixed_gets_the_mean_of_its_rows():
    own, old = Term([bins("x", [5])]), Term([knots("x", [0, 10])])
    joined = joined_terms([own], [old], fixed=["x"])
    rows = pd.DataFrame({"x": [1.0, 2.0, 9.0]})
    [found] = carried([np.c_[[0.0, 10.0, -1.0]]], [old], joined, sample_of(rows))
    assert joined[0].labels == own.labels
    np.testing.assert_allclose(found[:, 0], [1.5, 9, -1], atol=1e-6)
