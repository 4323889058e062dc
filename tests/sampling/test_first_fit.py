"""New processes, with an empty cache and a full one."""

import os
import subprocess
import sys

import pytest

FIT = """
import hashlib, pd_models as pdm
fit = pdm.fit(pdm.vasicek_ar1(pdm.datasets.agency_cohorts("sp", rating="B")), random_seed=1)
print(hashlib.sha256(fit.idata.posterior["factor"].values).hexdigest())
"""


@pytest.mark.slow
def test_two_processes_fill_one_cache_at_once_and_a_third_gets_their_draws_from_it(tmp_path):
    def start():
        environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", FIT], env=environment, **pipes)

    cold = [process.communicate() for process in [start(), start()]]
    draws, said = start().communicate()
    assert len(draws) == 65, said
    assert [printed for printed, _ in cold] == [draws] * 2
    assert max(errors.count("This happens once") for _, errors in cold) == 1
    assert "Compiling" not in said
    assert {path.suffix for path in (tmp_path / "custom_steps").iterdir()} == {".nbc"}
