"""``fit``: the chains' starts and geometry, and one runner a sampler."""
