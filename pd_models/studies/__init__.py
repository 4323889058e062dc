"""Many fits: comparisons, back-tests and batches."""
