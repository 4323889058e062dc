"""The routes for wide and for long tables, against plain matrices."""

from functools import cache

import numpy as np
import pytest
from scipy import linalg, optimize
from scipy.special import expit

from pd_models.data.sample import BinomialCounts
from pd_models.kernels import mode_path, sparse_logit, threads
from pd_models.kernels.grouped_logit import GroupedLogit
from pd_models.kernels.mode_path import ModePath
from pd_models.kernels.penalised_logit import PenalisedLogit, consecutive, term_moments
from pd_models.kernels.skyline import Skyline
from pd_models.kernels.sparse_logit import SparseDesign

CELLS = 4
DIRECTIONS = 2


@cache
def problem(rows, terms):
    """Terms that are independent and average 0, so that only chance ties them together."""
    rng = np.random.default_rng(0)
    cells = CELLS * np.arange(terms) + rng.integers(CELLS - 1, size=(rows, terms))
    onward = rng.random((rows, terms))
    design = SparseDesign(cells.astype(np.uint32), np.dstack([1 - onward, onward]), CELLS * terms)
    shares = np.array([1, 2, 2, 1]) / 6
    blocks = [block - shares @ block for block in rng.normal(size=(terms, CELLS, DIRECTIONS))]
    x = design.matrix.toarray() @ linalg.block_diag(*blocks)
    truth = rng.normal(0, terms**-0.5, x.shape[1])
    outcomes = BinomialCounts.of(rng.binomial(1, expit(x @ truth - 1)), rng.uniform(0.5, 1.5, rows))
    return design, blocks, x, outcomes


def exact(x, outcomes, variances):
    """The mode by a general optimiser, and the covariance there."""

    def cost(z):
        logits = x @ z - 1
        value = outcomes.obligors @ np.logaddexp(0, logits) - outcomes.defaults @ logits
        slope = x.T @ (outcomes.obligors * expit(logits) - outcomes.defaults)
        return value + z @ (z / variances) / 2, slope + z / variances

    start = np.zeros(x.shape[1])
    mode = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", tol=1e-13).x
    pds = expit(x @ mode - 1)
    information = x.T * (outcomes.obligors * pds * (1 - pds)) @ x
    return mode, linalg.inv(information + np.diag(1 / variances))


def test_a_wide_design_gives_the_plain_information_and_moments():
    design, blocks, x, outcomes = problem(1100, 210)
    assert design.is_wide
    logit = PenalisedLogit.of(design, blocks, -1.0)
    np.testing.assert_allclose(logit.dense(), x, atol=1e-12)
    np.testing.assert_allclose(logit.gram(outcomes.shares), x.T * outcomes.shares @ x, atol=1e-12)
    cells = consecutive([CELLS] * len(blocks))
    by_cell = design.matrix.toarray()
    for own, found in zip(cells, term_moments(design, cells, outcomes.shares), strict=True):
        np.testing.assert_allclose(found, by_cell[:, own].T * outcomes.shares @ by_cell[:, own])


def test_groups_find_the_joint_mode_and_allow_for_each_other():
    design, blocks, x, outcomes = problem(1100, 210)
    variances = np.full(x.shape[1], 0.05)
    mode, covariance = exact(x, outcomes, variances)
    groups = np.random.default_rng(1).permutation(210).reshape(14, 15).tolist()
    logit = GroupedLogit.in_groups(design, blocks, -1.0, groups)
    found = logit.mode(np.zeros(len(mode)), variances, outcomes, rounds=8)
    assert np.abs((found - mode) / np.sqrt(np.diag(covariance))).max() < 0.1

    by_term = consecutive([DIRECTIONS] * len(blocks))
    ours = logit.precision(mode, variances, outcomes).covariances(by_term)
    ratios = np.hstack([np.diag(block) for block in ours]) / np.diag(covariance)
    # Given the other groups, and with no allowance for them, the mean would be 0.87.
    assert ratios.mean() == pytest.approx(1, abs=0.08)
    assert ratios.std() < 0.06


def test_on_many_rows_the_mode_is_followed_with_few_passes(monkeypatch):
    design, blocks, x, outcomes = problem(20_000, 3)
    monkeypatch.setattr(mode_path, "MANY_ROWS", 20_000)
    logit = PenalisedLogit.of(design, blocks, -1.0)
    passes = []
    plain = logit.information
    monkeypatch.setattr(logit, "information", lambda *given: passes.append(1) or plain(*given))
    path = ModePath(logit, outcomes)
    z = np.zeros(x.shape[1])
    for variance in np.geomspace(1, 0.03, 12):
        variances = np.full(len(z), variance)
        z, precision = path.step(z, variances)
    mode, covariance = exact(x, outcomes, variances)
    assert len(passes) <= 3
    assert np.abs((z - mode) / np.sqrt(np.diag(covariance))).max() < 0.02
    np.testing.assert_allclose(np.diag(precision.covariance()), np.diag(covariance), rtol=0.02)


def test_a_gram_matrix_in_parts_does_not_depend_on_the_cores(monkeypatch):
    design, _, _, outcomes = problem(20_000, 3)
    monkeypatch.setattr(sparse_logit, "MANY_ROWS", 20_000)
    found = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "cpu_count", lambda cores=cores: cores)
        found.append(design.gram(outcomes.shares))
    np.testing.assert_array_equal(*found)
    dense = design.matrix.toarray()
    np.testing.assert_allclose(found[0], dense.T * outcomes.shares @ dense)


def test_a_skyline_of_blocks_is_that_of_their_diagonal():
    blocks = [np.tri(3, 2, -1), np.zeros((2, 0)), np.array([[0, 2.0, 0, 3]])]
    vector = np.arange(1.0, 7)
    entries, ends, firsts = (part.get_value() for part in Skyline(*blocks).data)
    runs = np.split(entries, ends[:-1])
    product = [run @ vector[first : first + len(run)] for run, first in zip(runs, firsts)]
    np.testing.assert_array_equal(product, linalg.block_diag(*blocks) @ vector)
