"""What every model provides, so that nothing else has to know which model it has."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import stats

from pd_models.data.records import Record

# Each variable's draws, with chains joined along the first axis.
Posterior = Mapping[str, np.ndarray]
# The PDs of a slice of rows, as [row, draw]. Callers ask for few rows at a time.
Predictor = Callable[[slice], np.ndarray]


class Noise:
    """Standard normal draws for what the posterior lacks, such as an unseen sector's intercept.

    They depend on the seed and the key alone, so a row's prediction does not depend on the other
    rows. With no seed they are zero, as a plug-in estimate needs.
    """

    def __init__(self, seed: int | None, draws: int) -> None:
        self._seed, self._draws = seed, draws

    def __call__(self, key: str, *shape: int) -> np.ndarray:
        if self._seed is None:
            return np.zeros((self._draws, *shape))
        rng = np.random.default_rng([self._seed, zlib.crc32(key.encode())])
        return rng.standard_normal((self._draws, *shape))


class Spec(Record, ABC):
    """A model apart from its rows: options, priors, and what preprocessing has learnt.

    It is a frozen dataclass, and it is what a saved fit stores in place of code.
    """

    title: ClassVar[str]
    target_accept: ClassVar[float] = 0.85

    @property
    @abstractmethod
    def parameters(self) -> list[str]:
        """The variables that users read, which are all that prediction needs."""

    @abstractmethod
    def describe(self) -> dict[str, str]:
        """The equations, priors and options, a line each."""

    @abstractmethod
    def define(self, model: "PDModel", table: pd.DataFrame) -> None:
        """Add coordinates and variables to the open model."""

    @abstractmethod
    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Predictor:
        """Check the rows, and return the function that gives their PDs."""

    @abstractmethod
    def outcomes(self, rows: pd.DataFrame) -> pd.DataFrame:
        """``obligors`` and ``defaults`` of each row that has been observed, and its ``group``."""

    def loo_terms(self, posterior: Posterior, table: pd.DataFrame) -> Predictor:
        """The log likelihoods, as [row, draw], whose leave-one-out estimate scores the model."""
        pds = self.predictor(posterior, table, Noise(0, n_draws(posterior)))
        outcomes = self.outcomes(table)
        defaults, obligors = (outcomes[[name]].to_numpy() for name in ("defaults", "obligors"))
        return lambda rows: stats.binom.logpmf(defaults[rows], obligors[rows], pds(rows))


def n_draws(posterior: Posterior) -> int:
    return len(next(iter(posterior.values())))


class PDModel(pm.Model):
    """A PyMC model that remembers the spec and the table that it was built from."""

    def __init__(self, spec: Spec, table: pd.DataFrame) -> None:
        super().__init__(model=None)
        self.spec, self.table = spec, table
        self._totals: dict[TensorVariable, TensorVariable] = {}
        del self._repr_latex_  # in Jupyter, show the description below
        with self:
            spec.define(self, table)

    def set_total(self, observed: TensorVariable, log_likelihood: TensorVariable) -> None:
        """Give a faster expression for the sum of an observed variable's log likelihoods."""
        self._totals[observed] = log_likelihood

    def logp(self, vars: Any = None, jacobian: bool = True, sum: bool = True) -> Any:
        """As in PyMC. Only the whole sum, which is what samplers ask for, takes the fast route."""
        if vars is not None or not sum or not self._totals:
            return super().logp(vars, jacobian=jacobian, sum=sum)
        others = [rv for rv in self.basic_RVs if rv not in self._totals] + self.potentials
        totals = self.replace_rvs_by_values(list(self._totals.values()))
        return pt.add(super().logp(others, jacobian=jacobian), *totals)

    def __repr__(self) -> str:
        outcomes = self.spec.outcomes(self.table)
        data = f"{outcomes['defaults'].sum():,} defaults among {outcomes['obligors'].sum():,}"
        lines = {"data": data, **self.spec.describe()}
        width = max(map(len, lines))
        return "\n".join([self.spec.title, *(f"  {k:<{width}}  {v}" for k, v in lines.items())])
