"""Functions that draw on, and return, matplotlib axes. Pass ``ax`` to draw on your own."""

from pd_models.plots.obligors import autocorrelation, classification, pd_density, shrinkage

__all__ = ["autocorrelation", "classification", "pd_density", "shrinkage"]
