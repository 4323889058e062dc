"""What is remembered of a graph cannot be changed from outside, and goes with its model."""

import gc
import tracemalloc

import numpy as np
import pytensor.tensor as pt
import pytest
from pytensor.compile.builders import OpFromGraph

from custom_steps.compiler import cache, graph
from custom_steps.compiler.native import NativeFunction

ONE = np.ones(1)


def dot(array, slope=None, **options):
    slope = pt.dscalar("slope") if slope is None else slope
    return NativeFunction([(pt.exp(slope) * array).sum()], [slope], {"slope": 0.0}, **options)


# Numba builds small arrays into its code, and points at those of over a megabyte.
@pytest.mark.parametrize(("size", "taped"), [(2, True), (50, True), (50, False), (200_000, False)])
def test_an_array_that_is_changed_in_place_reaches_no_other_function(size, taped):
    array = np.linspace(1, 2, size)
    first = dot(array, taped=taped)
    array *= 10
    for function in (first, dot(np.linspace(1, 2, size), taped=taped)):
        assert function(ONE) == pytest.approx(1.5 * size * np.e)


def test_nor_does_it_reach_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FOLDER", tmp_path)
    array = np.linspace(1, 2, 51)
    taped = dot(array)
    array *= 10
    compiled = dot(np.linspace(1, 2, 51), taped=False)
    compiled.approve()
    monkeypatch.setattr(graph, "_by_key", {})  # as in a new process
    for function in (taped, compiled, dot(np.linspace(1, 2, 51), taped=False)):
        assert function(ONE) == pytest.approx(1.5 * 51 * np.e)


def test_a_graph_with_data_in_an_inner_graph_is_not_remembered():
    x = pt.dscalar("x")
    inner = OpFromGraph([x], [(x * np.arange(50.0)).sum()])
    assert graph.graph_of([x], [inner(x)]).key is None


def test_a_graph_is_remembered_while_its_model_lives():
    slope = pt.dscalar("slope")
    array = np.arange(50.0)
    key = dot(array, slope)._graph.key
    gc.collect()
    assert key in graph._by_key
    del slope
    gc.collect()
    assert key not in graph._by_key


@pytest.mark.parametrize(("size", "taped"), [(10_000, True), (200_000, False)])
def test_dropped_data_are_freed_with_all_their_copies(size, taped):
    rng = np.random.default_rng(0)
    tracemalloc.start(1)
    assert dot(rng.random(size), taped=taped).taped == taped
    for _ in range(3):  # Numba lets go in stages
        gc.collect()
    arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
    kept = tracemalloc.take_snapshot().filter_traces([arrays]).traces
    tracemalloc.stop()
    assert sum(trace.size for trace in kept) < 4 * size
