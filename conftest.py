"""Settings and fits that the tests and the docstring examples share."""

import gc

import matplotlib
import numpy as np
import pandas
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import pd_models as pdm
from tests import fits

matplotlib.use("Agg")
gc.set_threshold(200_000)  # building graphs makes millions of small objects
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """The test workers already use every core."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(autouse=True)
def _example_names(request, monkeypatch):
    """Docstring examples run in an empty folder, and may use the tables and fits of tests/fits."""
    if example := getattr(request.node, "dtest", None):
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
        source = "".join(line.source for line in example.examples)
        used = {name: make() for name, make in fits.SHARED.items() if name in source}
        example.globs.update(used, np=np, pandas=pandas, pdm=pdm)
