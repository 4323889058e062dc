import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import pd_models as pdm
from pd_models.data.sample import BinomialCounts
from pd_models.features.folds import Folds

CELLS = st.lists(st.tuples(st.integers(0, 9), st.integers(1, 30)), min_size=1, max_size=6)


@given(CELLS)
def test_the_obligors_of_a_cell_are_dealt_as_if_they_were_listed(cells):
    counts = np.ravel(cells)
    logits = np.repeat(np.arange(len(cells), dtype=float), 2)
    flags = np.tile([1, 0], len(cells))
    counted = Folds.of(logits, BinomialCounts.of(flags, counts.astype(float)), None)
    row = np.repeat(np.arange(len(counts)), counts)
    listed = Folds.of(logits[row], BinomialCounts.of(flags[row]), None)
    by_row = [np.bincount(row, fold, len(counts)) for fold in listed.held_out]
    np.testing.assert_allclose(counted.held_out * counts, by_row)


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(0, 1)), min_size=1, max_size=40))
def test_a_borrower_is_held_out_whole_and_once(rows):
    borrowers, flags = np.transpose(rows)
    folds = Folds.of(np.cos(np.arange(len(rows))), BinomialCounts.of(flags), borrowers)
    assert (folds.held_out.max(axis=0) == folds.held_out.sum(axis=0)).all()
    assert (folds.held_out.sum(axis=0) == 1).all()
    assert pd.Series(folds.held_out.argmax(axis=0)).groupby(borrowers).nunique().max() == 1


def pairs_of(model):
    return [term for term in model.coords["term"] if "×" in term]


def test_copies_of_borrowers_are_not_learnt_by_heart():
    rng = np.random.default_rng(0)
    firms = pd.DataFrame(rng.normal(size=(400, 6))).add_prefix("x")
    features = list(firms)
    firms["default"] = rng.binomial(1, expit(firms["x0"] - 2.5))
    rows = firms.loc[firms.index.repeat(12)].rename_axis("name").reset_index()
    assert pairs_of(pdm.additive_logit(rows, features)) == []
    rows[features] += rng.normal(0, 0.02, (len(rows), 6))
    assert pairs_of(pdm.additive_logit(rows, features))  # which is why obligor= is needed
    assert pairs_of(pdm.additive_logit(rows, features, obligor="name")) == []
