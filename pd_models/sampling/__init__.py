"""``fit``, the search for the chains' starts and geometry, and a `Runner` for each sampler."""
