"""A graph as a cached function of a flat vector."""
