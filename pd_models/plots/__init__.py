"""Functions that draw on, and return, matplotlib axes. Pass ``ax`` to draw on your own."""

from pd_models.plots.cohorts import default_rates, expert_prior, factor, prior_posterior
from pd_models.plots.grades import pd_curves
from pd_models.plots.losses import loss_distribution
from pd_models.plots.obligors import autocorrelation, classification, pd_density, shrinkage
from pd_models.plots.scores import calibration, cap, resamples, roc, score_bands

__all__ = [
    "autocorrelation",
    "calibration",
    "cap",
    "classification",
    "default_rates",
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
]
