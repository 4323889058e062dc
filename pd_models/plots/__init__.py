"""Functions that draw on, and return, matplotlib axes. Pass ``ax`` to draw on your own."""

from pd_models.plots.chains import autocorrelation
from pd_models.plots.cohorts import default_rates, factor
from pd_models.plots.effects import effect
from pd_models.plots.grades import pd_curves
from pd_models.plots.lifetimes import default_curve
from pd_models.plots.losses import loss_distribution
from pd_models.plots.matrices import transition_matrix
from pd_models.plots.obligors import pd_density, shrinkage
from pd_models.plots.priors import expert_prior, prior_posterior
from pd_models.plots.scores import calibration, cap, classification, resamples, roc, score_bands

__all__ = [
    "autocorrelation",
    "calibration",
    "cap",
    "classification",
    "default_curve",
    "default_rates",
    "effect",
    "expert_prior",
    "factor",
    "loss_distribution",
    "pd_curves",
    "pd_density",
    "prior_posterior",
    "resamples",
    "roc",
    "score_bands",
    "shrinkage",
    "transition_matrix",
]
