import numpy as np
import statsmodels.api as sm
from scipy.special import expit

from pd_models.data.sample import BinomialCounts
from pd_models.kernels.sparse_logit import SparseDesign
from pd_models.kernels.whitening import HazardApproximation

OFFSET = -3.0
WIDE = 100.0


def intercept(rows):
    return SparseDesign.dummies(np.zeros(rows, int), 1)


def test_designs_combine_as_their_dense_matrices_do():
    rng = np.random.default_rng(0)
    groups = rng.integers(3, size=20)
    x = rng.normal(size=20)
    between = SparseDesign(groups[:, None].astype(np.uint32), rng.random((20, 1, 2)), 4)
    design = SparseDesign.dummies(groups, 3).times(x).beside(between)
    dense = np.c_[np.eye(3)[groups] * x[:, None], between.matrix.toarray()]
    covariance = np.cov(rng.normal(size=(7, 30)))
    np.testing.assert_allclose(design.matrix.toarray(), dense)
    np.testing.assert_allclose(design.variances(covariance), np.diag(dense @ covariance @ dense.T))


def test_the_likelihood_as_an_observation_is_that_of_a_weighted_logit():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    weights = rng.random(500)
    events = rng.binomial(1, expit(x - 2))
    design = intercept(500).beside(intercept(500).times(x))
    outcomes = BinomialCounts.of(events, weights)
    bases = [np.full((1, 1), WIDE)] * 2
    theirs = sm.GLM(events, sm.add_constant(x), sm.families.Binomial(), freq_weights=weights).fit()
    start = (theirs.params.round(2) - [OFFSET, 0]) / WIDE
    root, centre = HazardApproximation(start, design, bases, OFFSET, outcomes).as_observation()
    estimate = WIDE * np.linalg.solve(root, centre) + [OFFSET, 0]
    np.testing.assert_allclose(estimate, theirs.params, rtol=1e-3)
    np.testing.assert_allclose(WIDE**2 * np.linalg.inv(root.T @ root), theirs.cov_params(), 0.01)


def test_the_unbiased_approximation_has_the_mean_pd_of_the_exact_posterior():
    """Under a flat prior on the logit, that is the observed rate. Laplace's is 15% higher."""
    outcomes = BinomialCounts.of(np.arange(300) < 3)
    bases = [np.full((1, 1), WIDE)]
    found = HazardApproximation.unbiased(np.zeros(1), intercept(300), bases, OFFSET, outcomes)
    [[root]], [centre] = found.as_observation()
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    pds = expit(OFFSET + WIDE * (centre + nodes) / root)
    assert abs(np.average(pds, weights=weights) / 0.01 - 1) < 0.05
