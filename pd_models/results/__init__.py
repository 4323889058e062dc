"""`Fit`, and what is read from one: diagnostics, summaries, forecasts and storage."""
