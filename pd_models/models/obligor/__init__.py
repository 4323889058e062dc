"""Models of a row an obligor."""

from pd_models.models.obligor.design import Design as Design  # where older pickles look for it
