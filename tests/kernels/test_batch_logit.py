import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_expit

from pd_models.kernels.batch_logit import BATCH_LIKELIHOODS
from pd_models.kernels.logit import FusedLogit, collapse
from pd_models.kernels.sparse_logit import SparseDesign, SparseLogit

LINEAR = BATCH_LIKELIHOODS[FusedLogit]
SPARSE = BATCH_LIKELIHOODS[SparseLogit]
SIZES = {"sets": st.integers(1, 70), "rows": st.integers(1, 1200), "seed": st.integers(0, 99)}


def by_scipy(logits, defaults, trials):
    return (defaults * log_expit(logits) + (trials - defaults) * log_expit(-logits)).sum(axis=-1)


def outcomes(rows, rng):
    """Rows of one obligor among weighted ones, and some of no weight."""
    trials = rng.choice([1, 1, 1, 0, 0.3, 40], rows)
    return trials * rng.choice([0, 0, 1, 0.5], rows), trials


@given(features=st.integers(0, 5), **SIZES)
def test_a_linear_logit_has_scipys_likelihood(features, sets, rows, seed):
    rng = np.random.default_rng(seed)
    x, group = rng.normal(size=(rows, features)), rng.integers(3, size=rows)
    defaults, trials = outcomes(rows, rng)
    intercepts, slopes = rng.normal(size=(sets, 4)), rng.normal(size=(sets, 4, features))
    found = LINEAR([intercepts, slopes], [*collapse(x, defaults, group, 4, trials)])
    logits = intercepts[:, group] + (slopes[:, group] * x).sum(axis=-1)
    assert found == pytest.approx(by_scipy(logits, defaults, trials), rel=1e-12, abs=1e-11)


@given(**SIZES)
def test_a_sparse_logit_has_scipys_likelihood(sets, rows, seed):
    rng = np.random.default_rng(seed)
    cells = rng.integers(8, size=(rows, 3)).astype(np.uint32)
    design = SparseDesign(cells, rng.normal(size=(rows, 3, 2)), 9)
    defaults, trials = outcomes(rows, rng)
    effects = rng.normal(size=(sets, 9))
    padded = np.pad(effects, [(0, 0), (0, 1)])
    found = SPARSE([padded], [design.cells, design.weights, defaults, trials])
    expected = by_scipy((design.matrix @ effects.T).T, defaults, trials)
    assert found == pytest.approx(expected, rel=1e-12, abs=1e-11)


@pytest.mark.parametrize(("defaults", "trials"), [(0, 1), (1, 1), (3, 50)])
def test_accuracy_from_end_to_end_and_a_nan_keeps_to_its_own_set(defaults, trials):
    logits = np.array([*np.linspace(-40, 40, 801), np.nan, -700, 700, -1e4, 1e4, 1e-300])[:, None]
    data = [np.zeros((0, 1)), np.array([defaults], float), np.array([trials], float), np.arange(2)]
    found = LINEAR([logits, np.zeros((len(logits), 1, 0))], data)
    np.testing.assert_allclose(found, by_scipy(logits, defaults, trials), rtol=1e-13, atol=1e-13)
