"""Turns a PyTensor graph into a cached and checked function of a flat vector.

``docs/compiler.md`` explains the routes that a graph may take, and says what each file does.
"""
