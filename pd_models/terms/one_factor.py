"""Vasicek's link between a long-run PD and that of one period.

    conditional_pd = Φ((Φ⁻¹(pd) − √rho × factor) / √(1 − rho))

Over the factor, which is in `terms.factor`, it averages to ``pd``. The asset correlation ``rho``
has a prior, is a fixed number, or follows Basel's corporate formula at ``pd``.
"""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pd_models.core.cycle import Cycle
from pd_models.core.views import Posterior
from pd_models.data.columns import Label
from pd_models.data.errors import InputError, check_choice, check_fraction
from pd_models.data.periods import Frequency
from pd_models.kernels.normal_approximation import NormalApproximation
from pd_models.kernels.vasicek import basel_correlation, probit_terms
from pd_models.priors.base import UNIT, Prior, PriorLike, StatedPrior, as_prior, beta, is_paper
from pd_models.terms.factor import SystematicFactor

Correlation = Prior | float | str  # a prior, a fixed number, or "basel"


def resolve_correlation(
    rho_prior: PriorLike | None, rho: float | str | None, priors: str = "default"
) -> Correlation:
    if rho is None:
        default = beta(12.6, 50.4) if is_paper(priors) else beta(2, 8)
        return as_prior("rho_prior", rho_prior, default, UNIT)
    if rho_prior is not None:
        raise InputError("Give rho_prior to estimate the correlation or rho to fix it, not both.")
    if isinstance(rho, str):
        check_choice("rho", rho, ["basel"])
        return rho
    if hasattr(rho, "pdf"):
        raise InputError(
            "rho fixes the correlation at a number. Pass a distribution as rho_prior=."
        )
    return check_fraction("rho", rho)


@dataclass(frozen=True)
class OneFactor:
    correlation: Correlation
    factor: SystematicFactor

    @property
    def parameters(self) -> list[str]:
        estimated = ["rho"] if isinstance(self.correlation, Prior) else []
        return [*estimated, *self.factor.parameters, "factor"]

    @property
    def stated_priors(self) -> list[StatedPrior]:
        priors = {"rho": self.correlation, "tau": self.factor.tau_prior}
        return [StatedPrior(k, k, prior) for k, prior in priors.items() if isinstance(prior, Prior)]

    def define_rho(self, long_run_pd: Tensor, by_grade: bool = False) -> Tensor:
        """A prior gives one ``rho``, unless it is ``by_grade``. A rule gives one for each PD."""
        if isinstance(self.correlation, Prior):
            return self.correlation.to_pymc("rho", dims="rating" if by_grade else None)
        dims = "rating" if long_run_pd.ndim else None
        if self.correlation == "basel":
            return pm.Deterministic("rho", basel_correlation(long_run_pd), dims=dims)
        fixed = pytensor.shared(self.correlation) + 0 * long_run_pd
        return pm.Deterministic("rho", fixed, dims=dims)

    def define_probits(self, probits: Tensor, rho: Tensor, cells: NormalApproximation) -> Tensor:
        """Add the factor. Returns ``Φ⁻¹(conditional_pd)`` by year, and by grade if ``probits`` are.

        ``cells`` approximates each [year, grade] cell's likelihood, and guides the sampler alone.
        """
        threshold = probits / pt.sqrt(1 - rho)
        loading = pt.sqrt(rho / (1 - rho))
        factor = self.factor.define(cells.shifted(threshold).scaled(-loading).sum(axis=1))
        return threshold - loading * (factor[:, None] if probits.ndim else factor)

    def describe(self, pd_prior: str) -> dict[str, str]:
        rho = str(self.correlation)
        if not isinstance(self.correlation, Prior):
            basel = self.correlation == "basel"
            rho = "Basel's corporate formula" if basel else f"fixed at {self.correlation:g}"
        of_factor = self.factor.describe()
        return {
            "model": "conditional_pd[year] = Φ((Φ⁻¹(pd) − √rho factor[year]) / √(1 − rho))",
            "factor": of_factor.pop("factor"),
            "pd": pd_prior,
            "rho": rho,
            **of_factor,
        }

    def cycle(
        self, posterior: Posterior, frequency: Frequency, grades: list[Label] | None = None
    ) -> Cycle:
        long_run = np.atleast_2d(posterior["pd"].T)  # as [grade, draw]
        if isinstance(self.correlation, Prior):
            rho = posterior["rho"].T
        elif isinstance(self.correlation, str):
            rho = basel_correlation(long_run)
        else:
            rho = np.asarray(self.correlation)
        threshold, loading = probit_terms(long_run, np.broadcast_to(rho, long_run.shape))
        factor = self.factor.draws(posterior)
        if not self.factor.stationary:  # a cycle's factor has variance 1
            sd = (1 - factor.tau**2) ** -0.5
            factor = replace(factor, draws=factor.draws / sd[:, None])
            loading = loading * sd
        return Cycle(factor, threshold, loading, grades, frequency)
