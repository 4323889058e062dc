"""Where Numba or SciPy has changed inside, a public route gives the same numbers."""

import subprocess
import sys
import tomllib

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from packaging.requirements import Requirement
from scipy import special as scipys
from scipy.special import cython_special

from custom_steps.compiler import cache, graph, special
from custom_steps.compiler.native import NativeFunction
from tests.support import ROOT

x = pt.dscalar("x")
EXPORTS = cython_special.__pyx_capi__
REAL = "__pyx_fuse_1erfcx"
COMPLEX = "__pyx_fuse_0erfcx"


@pytest.fixture
def fresh_addresses():
    special._functions.cache_clear()
    yield
    special._functions.cache_clear()


@pytest.mark.usefixtures("fresh_addresses")
@pytest.mark.parametrize(
    ("exports", "from_cython"),
    [
        (EXPORTS, True),
        (EXPORTS | {REAL: EXPORTS[COMPLEX], COMPLEX: EXPORTS[REAL]}, True),
        (EXPORTS | {REAL: EXPORTS["erfcinv"]}, False),
        ({}, False),
    ],
    ids=["as they are", "renumbered", "another function", "gone"],
)
def test_scipys_special_functions(exports, from_cython, monkeypatch):
    monkeypatch.setattr(cython_special, "__pyx_capi__", exports)
    assert (special._from_cython("erfcx") is not None) == from_cython
    cost = pt.erfcx(x) + pt.erfcinv(x) + pt.gammaln(x)
    taped = NativeFunction([cost], [x], {"x": 0.0}, gradient=True)

    def exact(at):
        return scipys.erfcx(at) + scipys.erfcinv(at) + scipys.gammaln(at)

    slope = (exact(0.7 + 1e-6) - exact(0.7 - 1e-6)) / 2e-6
    assert taped.taped
    np.testing.assert_allclose(taped.evaluate(np.array([0.7])), [exact(0.7), slope], rtol=1e-8)


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(CompileResult, "_rebuild"),
        lambda patch: patch.delattr(CompileResult, "_reduce"),
        lambda patch: patch.setattr(cache.numba_internals, "uncompiled_c_function", CFunc),
    ],
    ids=["loading", "saving", "C functions"],
)
def test_numbas_insides(change, monkeypatch, tmp_path):
    def twice():
        for _ in range(2):
            monkeypatch.setattr(graph, "_by_key", {})  # as in a new process
            function = NativeFunction([x], [x], {"x": 0.0}, taped=False)
            function.approve()
            yield function(np.array([3.0]))

    monkeypatch.setattr(cache, "FOLDER", tmp_path)
    change(monkeypatch)
    with (
        pytensor.config.change_flags(numba__cache=False),  # a real Numba would agree with itself
        pytest.warns(UserWarning, match="Numba .* has changed inside"),
    ):
        assert list(twice()) == [3, 3]


CHANGED = """
import numba.core.compiler, scipy.special.cython_special
del numba.core.compiler.CompileResult._rebuild, numba.core.compiler.CompileResult._reduce
del scipy.special.cython_special.__pyx_capi__["__pyx_fuse_1erfcx"]
import pandas, pd_models as pdm
cohorts = pandas.DataFrame({"year": [2020, 2021], "obligors": 500, "defaults": [4, 5]})
fit = pdm.fit(pdm.binomial(cohorts, priors="paper"), random_seed=1)
print(*fit.summary().loc["pd", ["mean", "sd", "ess_bulk"]], fit.converged)
"""


@pytest.mark.slow
def test_a_fit_in_a_process_where_both_have_changed():
    done = subprocess.run([sys.executable, "-c", CHANGED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    mean, sd, ess, converged = done.stdout.split()
    assert converged == "True"
    assert float(mean) == pytest.approx(10 / 1002, abs=4.5 * float(sd) / float(ess) ** 0.5)
    assert "has changed inside" in done.stderr


@pytest.mark.parametrize("name", ["llvmlite", "numba", "nutpie", "pymc", "pytensor", "scipy"])
def test_no_untested_minor_version_can_be_installed(name):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    [allowed] = [r.specifier for r in map(Requirement, listed) if r.name == name]
    pins = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    tested = dict(line.split("==") for line in pins if "==" in line)[name]
    major, minor, *_ = tested.split(".")
    assert tested in allowed
    assert f"{major}.{int(minor) + 1}.0" not in allowed
