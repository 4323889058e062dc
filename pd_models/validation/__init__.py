"""Statistics on plain arrays. A table from ``predict`` may stand in for its ``mean`` column."""

from pd_models.validation.accuracy import brier_score, correct_classification, log_loss, rmse
from pd_models.validation.chains import autocorrelation, autocorrelation_time
from pd_models.validation.splitting import split

__all__ = [
    "autocorrelation",
    "autocorrelation_time",
    "brier_score",
    "correct_classification",
    "log_loss",
    "rmse",
    "split",
]
