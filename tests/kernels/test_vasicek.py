import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr

import pd_models as pdm
from pd_models.kernels.probit import integrated_log_pmf


@pytest.mark.parametrize(("rho", "sd"), [(0.2, 0.01546), (0.077, 0.00820)])
def test_the_vasicek_distribution(rho, sd):
    law = pdm.VasicekDistribution(0.01, rho)
    assert law.std() == pytest.approx(sd, abs=5e-6)
    assert quad(law.pdf, 0, law.ppf(0.9))[0] == pytest.approx(0.9)
    assert quad(lambda x: x * law.pdf(x), 0, 1, points=[0.01])[0] == pytest.approx(law.mean())
    np.testing.assert_allclose(law.cdf(law.ppf([0, 0.3, 1])), [0, 0.3, 1])


@pytest.mark.parametrize(("defaults", "obligors"), [(0, 10), (0, 5000), (9, 400), (9000, 200_000)])
def test_integrating_the_factor_out_matches_a_fine_grid(defaults, obligors):
    u, step = np.linspace(-10, 10, 200_001, retstep=True)
    expected = step * stats.norm.pdf(u) @ stats.binom.pmf(defaults, obligors, ndtr(-2.5 + 0.6 * u))
    cell = [np.array([value]) for value in (defaults, obligors, -2.5, 0.6)]
    assert integrated_log_pmf(*cell) == pytest.approx(np.log(expected), abs=1e-5)
