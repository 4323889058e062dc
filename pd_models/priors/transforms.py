"""Changes of units that help a sampler and leave the model as it is written."""

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable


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
