import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import optimize
from statsmodels.miscmodels.ordinal_model import OrderedModel

from pd_models.kernels import ordered_logit
from pd_models.kernels.ordered_logit import Cuts, Flags
from pd_models.kernels.sparse_logit import SparseDesign

RNG = np.random.default_rng(0)
GROUP = RNG.integers(4, size=90)
DESIGN = SparseDesign.dummies(GROUP, 4)
EFFECTS = RNG.normal(size=4)
WEIGHTS = RNG.uniform(0, 2, 90)


def evaluated(graph):
    return graph.eval(mode="FAST_COMPILE")


@pytest.mark.parametrize(
    ("count", "seen"), [(2, [0, 1]), (5, range(5)), (7, [1, 2, 4])], ids=["two", "all", "unseen"]
)
def test_every_form_of_the_likelihood_is_pymcs(count, seen):
    grades = np.random.default_rng(1).choice(seen, 90)
    cuts = np.linspace(-1, 1.5, count - 1) ** 3
    scores = EFFECTS[GROUP]
    expected = evaluated(pm.logp(pm.OrderedLogistic.dist(scores, cuts), grades))

    plain = ordered_logit.graph_of_log_chances(*map(pt.as_tensor, (grades, scores, cuts)))
    np.testing.assert_allclose(evaluated(plain), expected)
    by_draw = ordered_logit.log_chances(grades, scores[:, None], cuts[None])
    np.testing.assert_allclose(by_draw[:, 0], expected)
    flags = Flags.of(DESIGN, grades, WEIGHTS, count)
    fused = flags.log_likelihood(pytensor.shared(EFFECTS), pytensor.shared(cuts))
    assert evaluated(fused) == pytest.approx(WEIGHTS @ expected)


def test_the_mode_under_a_flat_prior_is_statsmodels():
    """A great weight on each row leaves the prior no say."""
    grades = np.digitize(EFFECTS[GROUP] + np.random.default_rng(2).logistic(size=90), [-1, 0, 1])
    theirs = OrderedModel(grades, np.eye(4)[GROUP, 1:], distr="logit")
    found = theirs.fit(method="newton", disp=False)
    ladder = Cuts(4, pivot=1)
    flags = Flags.of(DESIGN, grades, np.full(90, 1e6), 4)
    z, u = np.split(flags.whitening([np.eye(4)], ladder, np.zeros(7)).mode, [4])

    np.testing.assert_allclose(z[1:] - z[0], found.params[:3], atol=1e-4)
    their_cuts = theirs.transform_threshold_params(found.params)[1:-1]
    np.testing.assert_allclose(ladder.at(u) - z[0], their_cuts, atol=1e-4)
    worse = ordered_logit.chances_of_worse(z[GROUP, None], ladder.at(u)[None])
    np.testing.assert_allclose(
        np.hstack([*worse]), 1 - found.predict().cumsum(1)[:, :-1], atol=1e-4
    )


def test_a_residual_is_the_slope_of_the_log_likelihood():
    grades = np.arange(4)
    cuts = np.array([-1, 0, 2.0])

    def total(scores):
        return ordered_logit.log_chances(grades, scores[:, None], cuts[None]).sum()

    slopes = optimize.approx_fprime(EFFECTS, total)
    np.testing.assert_allclose(ordered_logit.residuals(grades, EFFECTS, cuts), slopes, atol=1e-6)


@pytest.mark.parametrize("ladder", [Cuts(2, 0), Cuts(6, 0), Cuts(6, 2), Cuts(6, 4)], ids=str)
def test_cuts_rise_and_the_pivots_is_zero(ladder):
    u = np.random.default_rng(3).normal(size=ladder.grades - 1)
    cuts = ladder.at(u)
    assert cuts[ladder.pivot] == 0
    assert np.all(np.diff(cuts) > 0)
    np.testing.assert_allclose(evaluated(ladder.graph(pytensor.shared(u))), cuts)
