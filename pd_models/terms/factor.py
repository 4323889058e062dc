"""The systematic factor: one number for each period, which all borrowers share. Low is bad.

It has mean 0 and variance 1. With a prior for ``tau`` it is an AR(1) series,

    factor[t] = tau × factor[t − 1] + √(1 − tau²) × Normal(0, 1)

which starts from Normal(0, 1), and runs on through periods that have no rows. Without such a prior
its periods are independent. With macro drivers, that series is the ``residual`` in

    factor = drivers @ macro_beta + √(1 − macro_share) × residual
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable as Tensor

from pd_models.core.cycle import Factor
from pd_models.core.views import Posterior
from pd_models.kernels.normal_approximation import NormalApproximation
from pd_models.priors.ar1 import add_ar1_factor
from pd_models.priors.base import Prior
from pd_models.priors.random_effect import RandomEffect
from pd_models.terms.macro import Drivers


@dataclass(frozen=True)
class SystematicFactor:
    times: list[int]  # the ordinals of the fitted periods, which make the dimension "year"
    tau_prior: Prior | None
    drivers: Drivers | None
    stationary: bool = True  # if not, the innovations have variance 1, and the factor more

    @property
    def parameters(self) -> list[str]:
        persistence = ["tau"] if self.tau_prior else []
        return persistence + (["macro_beta", "macro_share"] if self.drivers else [])

    def define(self, approximation: NormalApproximation) -> Tensor:
        """Add ``factor``. The approximation to its likelihood guides the sampler alone."""
        if not self.drivers:
            return self._define_series("factor", approximation)
        explained, spread = self.drivers.define(self.times)
        residual = self._define_series("residual", approximation.shifted(explained).scaled(spread))
        return pm.Deterministic("factor", explained + spread * residual, dims="year")

    def _define_series(self, name: str, approximation: NormalApproximation) -> Tensor:
        if self.tau_prior is None:
            return RandomEffect(name, 0.0, 1.0, approximation, dims="year")
        tau = self.tau_prior.to_pymc("tau")
        variance = 1.0 if self.stationary else 1 / (1 - tau**2)
        return add_ar1_factor(name, self.times, tau, approximation, variance)

    def describe(self) -> dict[str, str]:
        series = "standard normal, independent over years"
        if self.tau_prior:
            series = f"AR(1) with {'' if self.stationary else 'innovations of '}variance 1"
        if self.drivers:
            series = f"drivers @ macro_beta + √(1 − macro_share) × a residual: {series}"
        lines = {"factor": series}
        if self.tau_prior:
            lines["tau"] = str(self.tau_prior)
        return lines | (self.drivers.describe() if self.drivers else {})

    def draws(self, posterior: Posterior) -> Factor:
        fitted = posterior["factor"]
        tau = posterior["tau"] if self.tau_prior else np.zeros(len(fitted))
        factor = Factor(np.array(self.times), fitted, tau)
        return self.drivers.driving(factor, posterior) if self.drivers else factor
