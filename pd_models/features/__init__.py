"""Encoding, screening and oversampling of features."""

from pd_models.features.binning import Binning
from pd_models.features.oversampling import smote
from pd_models.features.screening import screen, woe_table

__all__ = ["Binning", "screen", "smote", "woe_table"]
