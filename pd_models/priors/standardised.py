"""Independent standard normals, sampled in the coordinates of their approximate posterior."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor
from scipy.linalg import solve_triangular

from pd_models.likelihoods.skyline import Skyline, SkylineProduct
from pd_models.priors.hinted import HintedRV


class _Standardised(Transform):
    """The inputs end with a mean, a log Jacobian, and two skylines that undo each other."""

    name = "standardised"
    ndim_supp = 1

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return SkylineProduct()(value - inputs[-8], *inputs[-6:-3])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return inputs[-8] + SkylineProduct()(value, *inputs[-3:])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return inputs[-7]


class StandardNormalsRV(HintedRV):
    name = "standard_normals"
    extended_signature = "[rng],[size],(k),(),(a),(k),(k),(b),(k),(k)->[rng],(k)"
    _print_name = ("StandardNormals", "\\operatorname{StandardNormals}")
    whitening = _Standardised()

    @classmethod
    def draw(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        if not rv_size_is_none(size) and size.type.shape != (0,):
            raise NotImplementedError("These normals are a single vector.")
        return pt.random.normal(size=params[0].shape, rng=rng, return_next_rng=True)


class StandardNormals(Continuous):
    """``mode``, and the lower Cholesky ``root`` of the precision there, guide the sampler alone."""

    rv_type = StandardNormalsRV
    rv_op = StandardNormalsRV.rv_op

    @classmethod
    def dist(cls, mode: np.ndarray, root: np.ndarray, **kwargs: Any) -> Tensor:
        inverse = np.triu(solve_triangular(root.T, np.eye(len(root))))
        place = map(pytensor.shared, (mode, -np.log(np.diag(root)).sum()))
        skylines = *Skyline(root.T).data, *Skyline(inverse).data
        return super().dist([*place, *skylines], **kwargs)

    def support_point(rv: Tensor, size: Tensor, mode: Tensor, *others: Tensor) -> Tensor:
        return mode

    def logp(value: Tensor, *hint: Tensor) -> Tensor:
        return -0.5 * (value**2 + np.log(2 * np.pi)).sum(axis=-1)
