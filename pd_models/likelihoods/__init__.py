"""Likelihoods and the numerical kernels beneath them."""
