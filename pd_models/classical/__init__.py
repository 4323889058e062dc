"""The papers' maximum-likelihood baselines."""

from pd_models.classical.logistic import logit
from pd_models.classical.result import ClassicalFit

__all__ = ["ClassicalFit", "logit"]
