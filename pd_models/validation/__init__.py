"""Statistics on plain arrays. A table from ``predict`` may stand in for its ``mean`` column."""

from pd_models.validation.accuracy import brier_score, correct_classification, log_loss, rmse
from pd_models.validation.backtests import backtest
from pd_models.validation.chains import autocorrelation, autocorrelation_time, geweke
from pd_models.validation.discrimination import auc, delong, gini, ks
from pd_models.validation.goodness_of_fit import (
    hosmer_lemeshow,
    posterior_predictive_p,
    score_bands,
)
from pd_models.validation.resampling import bootstrap
from pd_models.validation.splitting import split, split_histories
from pd_models.validation.stability import population_stability

__all__ = [
    "auc",
    "autocorrelation",
    "autocorrelation_time",
    "backtest",
    "bootstrap",
    "brier_score",
    "correct_classification",
    "delong",
    "geweke",
    "gini",
    "hosmer_lemeshow",
    "ks",
    "log_loss",
    "population_stability",
    "posterior_predictive_p",
    "rmse",
    "score_bands",
    "split",
    "split_histories",
]
