"""Changes of units that help a sampler and leave the model as it is written."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable
from scipy.linalg import solve_triangular

from pd_models.likelihoods.skyline import Skyline


class Rescaled(Transform):
    """Sample ``value * scale``, as for the coefficient of a feature measured in dollars."""

    name = "rescaled"
    ndim_supp = 0

    def __init__(self, scale: np.ndarray) -> None:
        # It becomes a constant of the graph; rounding lets similar data share compiled code.
        self.scale = 10.0 ** np.round(np.log10(scale))

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value * self.scale

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value / self.scale

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.zeros_like(value) - np.log(self.scale)


class Standardised(Transform):
    """Sample a vector standardised by a normal approximation: a mean, and a precision's root."""

    name = "standardised"
    ndim_supp = 1

    def __init__(self, mean: np.ndarray, root: np.ndarray) -> None:
        self.mean = pytensor.shared(mean, "pd_models_fixed_mean")
        self.log_jacobian = pytensor.shared(
            -np.log(np.diag(root)).sum(), "pd_models_fixed_jacobian"
        )
        self.inwards = Skyline(root.T, "inwards")
        self.outwards = Skyline(np.triu(solve_triangular(root.T, np.eye(len(root)))), "outwards")

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.inwards @ (value - self.mean)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.mean + self.outwards @ value

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.log_jacobian
