"""Fitting, the result type, storage, and comparisons."""
