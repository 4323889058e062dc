"""The papers' maximum-likelihood baselines."""

from pd_models.classical.curves import pd_curve
from pd_models.classical.limited import limited_logit
from pd_models.classical.logistic import logit
from pd_models.classical.matrices import migration
from pd_models.classical.one_factor import vasicek
from pd_models.classical.oversampled import smote_logit
from pd_models.classical.result import ClassicalFit

__all__ = [
    "ClassicalFit",
    "limited_logit",
    "logit",
    "migration",
    "pd_curve",
    "smote_logit",
    "vasicek",
]
