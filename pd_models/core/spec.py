"""What every model provides, so that nothing else has to know which model it has."""

import warnings
import zlib
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.tensor.math import variadic_add
from pytensor.tensor.sharedvar import TensorSharedVariable
from scipy import stats

from pd_models.core.borrowing import Borrowing
from pd_models.core.predictors import Divisible
from pd_models.core.rows import Rows
from pd_models.core.views import (
    LeaveOut,
    Posterior,
    Predictor,
    View,
)
from pd_models.data.periods import Frequency
from pd_models.data.records import Record
from pd_models.data.sample import Sample
from pd_models.priors.base import StatedPrior

_MOST_ADDENDS = 14  # each may be a sum of two or three


class Noise:
    """Standard normal draws for what the posterior lacks, such as an unseen sector's intercept.

    They depend on the seed and the key alone, so a row's prediction does not depend on the other
    rows. With no seed they are zero, as a plug-in estimate needs.
    """

    def __init__(self, seed: int | None, draws: int) -> None:
        self._seed = seed
        self._draws = draws

    def __call__(self, key: str, *shape: int) -> np.ndarray:
        if self._seed is None:
            return np.zeros((self._draws, *shape))
        rng = np.random.default_rng([self._seed, zlib.crc32(key.encode())])
        return rng.standard_normal((self._draws, *shape))


class Advice(NamedTuple):
    """What a posterior's shape asks of a sampler."""

    target_accept: float = 0.85  # for NUTS
    thinning: int = 1  # transitions for each draw that is kept
    sampler: str = "nuts"
    standardised: bool = False  # one mode, near which the sampled variables are standard normal


class Spec(Record, ABC):
    """A model apart from its rows: options, priors, and what preprocessing has learnt.

    It is a frozen dataclass, and it is what a saved fit stores in place of code.
    """

    title: ClassVar[str]
    latent: ClassVar[tuple[str, ...]] = ()  # checked for convergence, but too many to show
    limits: ClassVar[str] = ""  # follows a refusal, where the title alone does not explain it

    @property
    def advice(self) -> Advice:
        return Advice()

    @property
    def stated_priors(self) -> list[StatedPrior]:
        """The priors that a summary, a report or a comparison of priors may say more about."""
        return []

    @property
    def prior_thinning(self) -> int:
        return max((stated.prior.thinning for stated in self.stated_priors), default=1)

    @property
    def borrowed(self) -> Borrowing | None:
        """What is known of the model that was given as ``prior=``, if one was."""
        return None

    @property
    @abstractmethod
    def parameters(self) -> list[str]:
        """The variables that users read."""

    @property
    @abstractmethod
    def rows(self) -> Rows:
        """What a row of its tables stands for."""

    @abstractmethod
    def describe(self) -> dict[str, str]:
        """The equations, priors and options, a line each."""

    @abstractmethod
    def define(self, model: "PDModel", sample: Sample) -> None:
        """Add the priors, the predictor and the likelihood to the open model."""

    @abstractmethod
    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Divisible:
        """Check the rows, and return the function that gives their PDs."""

    def completed(self, table: pd.DataFrame | None) -> "Spec":
        """With what an earlier release did not store, from the fitted rows if they were kept."""
        return self

    @abstractmethod
    def views(self, posterior: Posterior) -> list[View]:
        """Whatever else these draws can answer."""


def default_noise(posterior: Posterior) -> Noise:
    """One draw alone is a deployed one, which has no noise."""
    draws = len(next(iter(posterior.values())))
    return Noise(0 if draws > 1 else None, draws)


def row_by_row(spec: Spec, posterior: Posterior) -> LeaveOut:
    """For rows whose defaults are independent given the parameters, and were sampled as fitted."""

    def terms(table: pd.DataFrame) -> tuple[pd.Index, Predictor]:
        pds = spec.predictor(posterior, table, default_noise(posterior))
        sample = spec.rows.sample(table, oversampled=True)
        defaults = sample.defaults[:, None]
        obligors = sample.obligors[:, None]

        def log_likelihoods(rows: slice) -> np.ndarray:
            return stats.binom.logpmf(defaults[rows], obligors[rows], sample.as_sampled(pds(rows)))

        return table.index, log_likelihoods

    return LeaveOut(terms)


def _mark_fixed_inputs(graphs: list[TensorVariable]) -> None:
    """Data and prior parameters are shared variables, so that compiled code can be reused.

    Posterior predictive sampling cannot see that they never change. It rightly keeps the posterior
    draws, but warns. Naming them lets that one warning be silenced for them alone.
    """
    for i, variable in enumerate(graph_inputs(graphs)):
        if isinstance(variable, TensorSharedVariable) and variable.name is None:
            variable.name = f"pd_models_fixed_{i}"  # nutpie under JAX needs them distinct
    only_ours = (
        r"('[^']+' \(upstream Data/coords changed \((pd_models_fixed_\d+(, )?)+\)\)(; )?)+\. "
    )
    warnings.filterwarnings("ignore", f"The following trace variables .*? resampled: {only_ours}")


def _sum(terms: list[TensorVariable]) -> TensorVariable:
    """PyTensor merges nested sums into one, and cannot interpret one of over 31 operands."""
    if len(terms) <= _MOST_ADDENDS:
        return variadic_add(*terms)
    return pt.stack(terms) @ np.ones(len(terms))


class PDModel(pm.Model):
    """A PyMC model that remembers the spec and the table that it was built from."""

    def __init__(self, spec: Spec, sample: Sample) -> None:
        super().__init__(model=None)
        self.spec = spec
        self.training_table = sample.table
        self._totals: dict[TensorVariable, TensorVariable] = {}
        del self._repr_latex_  # in Jupyter, show the description below
        with self:
            spec.define(self, sample)
        observed = [self.rvs_to_values[rv] for rv in self.observed_RVs]
        _mark_fixed_inputs([*self.named_vars.values(), *observed, *self._totals.values()])
        self._own_names = set(self.named_vars)

    @classmethod
    def of_table(cls, spec: Spec, table: pd.DataFrame) -> "PDModel":
        """From a table that the spec's factory has checked."""
        return cls(spec, spec.rows.sample(table, oversampled=True))

    @property
    def added_terms(self) -> list[str]:
        """What the user has added to the density, which the spec does not describe."""
        names = [term.name for term in self.basic_RVs + self.potentials]
        return [name for name in names if name not in self._own_names]

    @property
    def added_variables(self) -> list[str]:
        """The free variables and deterministics that the user has added."""
        names = [variable.name for variable in self.free_RVs + self.deterministics]
        return [name for name in names if name not in self._own_names]

    def set_total(self, observed: TensorVariable, log_likelihood: TensorVariable) -> None:
        """Give a faster expression for the sum of an observed variable's log likelihoods."""
        self._totals[observed] = log_likelihood

    def logp(self, vars: Any = None, jacobian: bool = True, sum: bool = True) -> Any:
        """As in PyMC. Only the whole sum, which is what samplers ask for, takes the fast route."""
        if vars is not None or not sum or not self._totals:
            return super().logp(vars, jacobian=jacobian, sum=sum)
        return self.fused_and_plain_logp(jacobian)[0]

    def fused_and_plain_logp(self, jacobian: bool = True) -> tuple[TensorVariable, TensorVariable]:
        """The log density with the faster totals, and as PyMC sums it, to check the first by."""
        variables = self.basic_RVs + self.potentials
        by_element = super().logp(variables, jacobian=jacobian, sum=False)
        terms = [pt.as_tensor(term, allow_xtensor_conversion=True).sum() for term in by_element]
        others = [term for rv, term in zip(variables, terms) if rv not in self._totals]
        totals = self.replace_rvs_by_values(list(self._totals.values())) if self._totals else []
        return _sum([*others, *totals]), _sum(terms)

    def __repr__(self) -> str:
        data = self.spec.rows.sample(self.training_table, oversampled=True).describe()
        lines = {"data": data, **self.spec.describe()}
        if (frequency := self.spec.rows.frequency) is not Frequency.YEAR:
            lines["period"] = f"every PD is for one {frequency}"
        width = max(map(len, lines))
        return "\n".join([self.spec.title, *(f"  {k:<{width}}  {v}" for k, v in lines.items())])
