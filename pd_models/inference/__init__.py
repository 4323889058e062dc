"""Former paths, which the manual publishes and pickles name."""
