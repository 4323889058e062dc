"""Metropolis-Hastings moves that answer a rejection with another proposal."""
