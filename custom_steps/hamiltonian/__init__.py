"""Hamiltonian moves that answer a rejection with a finer integration of the same path."""
