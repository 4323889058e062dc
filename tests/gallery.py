"""Plain PyMC models of many distributions and transforms, on simulated data."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

_rng = np.random.default_rng(0)
ROWS = 12
X, GROUP = _rng.normal(size=(ROWS, 2)), np.arange(ROWS) % 3
REAL, POSITIVE, SHARE = _rng.normal(size=ROWS), _rng.gamma(2, size=ROWS), _rng.beta(2, 3, ROWS)
COUNT, FLAG, GRADE = _rng.poisson(2, ROWS), np.arange(ROWS) % 2, np.arange(ROWS) % 4
COVARIANCE = np.array([[2.0, 0.6], [0.6, 1.0]])


def linear():
    return pm.Normal("intercept") + X @ pm.Normal("slopes", shape=2)


def rate():
    return pm.math.exp(linear())


def chance():
    return pm.math.sigmoid(linear())


def scale(name="scale"):
    return pm.HalfNormal(name)


def cutpoints():
    return pm.Normal("cutpoints", [-1, 0, 1], transform=transforms.ordered)


def hierarchical():
    effects = pm.Normal("effects", pm.Normal("mean"), pm.HalfCauchy("spread", 1), shape=3)
    pm.Normal("y", effects[GROUP], pm.Exponential("noise", 1), observed=REAL)


def mixture():
    parts = pm.Normal("means", [-1, 1], transform=transforms.ordered)
    pm.NormalMixture("y", pm.Dirichlet("weights", [2, 3]), parts, scale(), observed=REAL)


def correlated():
    root, _, _ = pm.LKJCholeskyCov("root", n=2, eta=2, sd_dist=pm.Exponential.dist(1))
    pm.MvNormal("y", pm.Normal("mean", shape=2), chol=root, observed=X)


def gaussian_process():
    kernel = scale() * pm.gp.cov.ExpQuad(1, pm.InverseGamma("length", 5, 5))
    pm.gp.Marginal(cov_func=kernel).marginal_likelihood("y", X[:, :1], REAL, scale("noise"))


def with_data():
    centred = pm.Data("x", X) - pm.Data("centre", X.mean(axis=0))
    pm.Normal("y", centred @ pm.Normal("slopes", shape=2), observed=pm.Data("seen", REAL))


def with_gaps():
    pm.Normal("y", linear(), scale(), observed=np.ma.masked_array(REAL, GROUP == 0))


def moving_bounds():
    low = pm.Normal("low")
    pm.Uniform("inside", low, low + scale())


def potential():
    x = pm.Flat("x", shape=3)
    pm.Potential("p", -pt.sum(abs(x - 0.1) ** 1.5) - pt.logsumexp(x) ** 2 + pt.sign(x[0] - 3))


def _start():
    return pm.Normal.dist(0, 2)


_DEFINITIONS = {
    "Normal": lambda: pm.Normal("y", linear(), scale(), observed=REAL),
    "StudentT": lambda: pm.StudentT(
        "y", nu=pm.Gamma("nu", 2, 0.1), mu=linear(), sigma=scale(), observed=REAL
    ),
    "Cauchy": lambda: pm.Cauchy("y", linear(), scale(), observed=REAL),
    "Laplace": lambda: pm.Laplace("y", linear(), scale(), observed=REAL),
    "AsymmetricLaplace": lambda: pm.AsymmetricLaplace(
        "y", kappa=scale("skew"), mu=linear(), b=scale(), observed=REAL
    ),
    "Logistic": lambda: pm.Logistic("y", linear(), scale(), observed=REAL),
    "Gumbel": lambda: pm.Gumbel("y", linear(), scale(), observed=REAL),
    "Moyal": lambda: pm.Moyal("y", linear(), scale(), observed=REAL),
    "SkewNormal": lambda: pm.SkewNormal(
        "y", mu=linear(), sigma=scale(), alpha=pm.Normal("skew"), observed=REAL
    ),
    "ExGaussian": lambda: pm.ExGaussian("y", linear(), scale(), nu=scale("tail"), observed=REAL),
    "LogNormal": lambda: pm.LogNormal("y", linear(), scale(), observed=POSITIVE),
    "Exponential": lambda: pm.Exponential("y", rate(), observed=POSITIVE),
    "Gamma": lambda: pm.Gamma("y", scale(), rate(), observed=POSITIVE),
    "InverseGamma": lambda: pm.InverseGamma("y", scale(), rate(), observed=POSITIVE),
    "Weibull": lambda: pm.Weibull("y", scale(), rate(), observed=POSITIVE),
    "Wald": lambda: pm.Wald("y", rate(), scale(), observed=POSITIVE),
    "Pareto": lambda: pm.Pareto("y", rate(), 1, observed=1 + POSITIVE),
    "HalfStudentT": lambda: pm.HalfStudentT("y", nu=4, sigma=rate(), observed=POSITIVE),
    "Beta": lambda: pm.Beta("y", mu=chance(), nu=scale(), observed=SHARE),
    "Kumaraswamy": lambda: pm.Kumaraswamy("y", rate(), scale(), observed=SHARE),
    "LogitNormal": lambda: pm.LogitNormal("y", linear(), scale(), observed=SHARE),
    "logit": lambda: pm.Bernoulli("y", logit_p=linear(), observed=FLAG),
    "probit": lambda: pm.Bernoulli("y", pm.math.invprobit(linear()), observed=FLAG),
    "cloglog": lambda: pm.Bernoulli("y", 1 - pm.math.exp(-rate()), observed=FLAG),
    "Binomial": lambda: pm.Binomial("y", 9, chance(), observed=COUNT),
    "BetaBinomial": lambda: pm.BetaBinomial("y", n=9, alpha=rate(), beta=scale(), observed=COUNT),
    "Poisson": lambda: pm.Poisson("y", rate(), observed=COUNT),
    "NegativeBinomial": lambda: pm.NegativeBinomial("y", rate(), scale(), observed=COUNT),
    "Geometric": lambda: pm.Geometric("y", chance(), observed=1 + COUNT),
    "ZeroInflatedPoisson": lambda: pm.ZeroInflatedPoisson(
        "y", pm.Beta("share", 2, 2), rate(), observed=COUNT
    ),
    "HurdleGamma": lambda: pm.HurdleGamma(
        "y", pm.Uniform("share"), scale(), rate(), observed=POSITIVE * FLAG
    ),
    "OrderedLogistic": lambda: pm.OrderedLogistic("y", linear(), cutpoints(), observed=GRADE),
    "OrderedProbit": lambda: pm.OrderedProbit("y", linear(), cutpoints(), observed=GRADE),
    "Categorical": lambda: pm.Categorical(
        "y", logit_p=X @ pm.Normal("slopes", shape=(2, 4)), observed=GRADE
    ),
    "Multinomial": lambda: pm.Multinomial(
        "y", 6, pm.Dirichlet("p", np.ones(3)), observed=[[1, 2, 3], [0, 6, 0]]
    ),
    "DirichletMultinomial": lambda: pm.DirichletMultinomial(
        "y", 6, pm.Gamma("a", 2, 1, shape=3), observed=[[1, 2, 3], [0, 6, 0]]
    ),
    "Censored": lambda: pm.Censored(
        "y", pm.Normal.dist(linear(), scale()), -0.5, 0.5, observed=REAL.clip(-0.5, 0.5)
    ),
    "Truncated": lambda: pm.Truncated(
        "y", pm.Exponential.dist(rate()), upper=20, observed=POSITIVE
    ),
    "TruncatedNormal": lambda: pm.TruncatedNormal(
        "x", pm.Normal("mean"), scale(), lower=0, upper=3
    ),
    "Triangular": lambda: pm.Triangular("x", 0, 3, 3 * pm.Beta("peak", 2, 3)),
    "VonMises": lambda: pm.VonMises("angle", 1, scale()),
    "ZeroSumNormal": lambda: pm.ZeroSumNormal("x", scale(), shape=(3, 4), n_zerosum_axes=2),
    "StickBreaking": lambda: pm.StickBreakingWeights("x", scale(), 3),
    "MvNormal": lambda: pm.MvNormal("x", pm.Normal("mean", shape=2), COVARIANCE),
    "MvStudentT": lambda: pm.MvStudentT("x", nu=2 + scale(), scale=COVARIANCE),
    "LKJCorr": lambda: pm.LKJCorr("x", n=3, eta=2),
    "GaussianRandomWalk": lambda: pm.GaussianRandomWalk(
        "x", pm.Normal("drift"), scale(), init_dist=_start(), shape=6
    ),
    "AR": lambda: pm.AR("y", pm.Normal("rho", shape=2), scale(), init_dist=_start(), observed=REAL),
    "CustomDist": lambda: pm.CustomDist(
        "y",
        linear(),
        dist=lambda mean, size: pm.math.exp(pm.Logistic.dist(mean, size=size)),
        observed=POSITIVE,
    ),
    **{
        define.__name__: define
        for define in [
            *(hierarchical, mixture, correlated, gaussian_process),
            *(with_data, with_gaps, moving_bounds, potential),
        ]
    },
}
NAMES = list(_DEFINITIONS)


def build(name):
    with pm.Model() as model:
        _DEFINITIONS[name]()
    return model
