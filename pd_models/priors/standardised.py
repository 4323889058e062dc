"""Independent standard normals, sampled in the coordinates of their approximate posterior."""

from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor
from scipy.linalg import lapack

from pd_models.kernels.skyline import Skyline, SkylineData, SkylineProduct
from pd_models.priors.preconditioned import PreconditionedRV, named


class _Parameters(NamedTuple):
    """The approximate posterior, with precision ``L Lᵀ``. Its two matrices are skylines."""

    mode: Tensor
    log_jacobian: Tensor  # log det L⁻ᵀ
    root_entries: Tensor  # these three hold Lᵀ, as `SkylineData`
    root_ends: Tensor
    root_firsts: Tensor
    inverse_entries: Tensor  # these three hold L⁻ᵀ
    inverse_ends: Tensor
    inverse_firsts: Tensor

    @property
    def root(self) -> SkylineData:
        return SkylineData(self.root_entries, self.root_ends, self.root_firsts)

    @property
    def inverse(self) -> SkylineData:
        return SkylineData(self.inverse_entries, self.inverse_ends, self.inverse_firsts)


class _Standardised(Transform):
    """The sampler sees ``ε = Lᵀ (x − mode)``."""

    name = "standardised"
    ndim_supp = 1

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        given = named(_Parameters, inputs)
        return SkylineProduct()(value - given.mode, *given.root)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        given = named(_Parameters, inputs)
        return given.mode + SkylineProduct()(value, *given.inverse)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return named(_Parameters, inputs).log_jacobian


class StandardNormalsRV(PreconditionedRV):
    name = "standard_normals"
    extended_signature = "[rng],[size],(k),(),(a),(k),(k),(b),(k),(k)->[rng],(k)"
    _print_name = ("StandardNormals", "\\operatorname{StandardNormals}")
    whitening = _Standardised()

    @classmethod
    def draw(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        if not rv_size_is_none(size) and size.type.shape != (0,):
            raise NotImplementedError("These normals are a single vector.")
        return pt.random.normal(size=_Parameters(*params).mode.shape, rng=rng, return_next_rng=True)


class StandardNormals(Continuous):
    """A vector x of independent standard normals, whose approximate posterior is known.

    ``mode`` is that posterior's mode, and ``root`` is the lower Cholesky factor L of its precision.
    They change no distribution. They only let the sampler see ε, where ``x = mode + L⁻ᵀ ε``, which
    is nearly standard normal in the posterior.
    """

    rv_type = StandardNormalsRV
    rv_op = StandardNormalsRV.rv_op

    @classmethod
    def dist(cls, mode: np.ndarray, root: np.ndarray, **kwargs: Any) -> Tensor:
        inverse, _ = lapack.dtrtri(root, lower=True)
        log_jacobian = -np.log(np.diag(root)).sum()
        parameters = _Parameters(
            pytensor.shared(mode),
            pytensor.shared(log_jacobian),
            *Skyline(root.T).data,
            *Skyline(inverse.T).data,
        )
        return super().dist(list(parameters), **kwargs)

    def support_point(rv: Tensor, size: Tensor, mode: Tensor, *others: Tensor) -> Tensor:
        return mode

    def logp(value: Tensor, *approximation: Tensor) -> Tensor:
        return -0.5 * (value**2 + np.log(2 * np.pi)).sum(axis=-1)
