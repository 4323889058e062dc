"""The variance that every feature of a wide table has, whether or not it seems to matter.

Among hundreds of features, many may each matter too little to be seen. So each direction has the
prior variance ``spike + share × slab``, where the spike is common to all directions of its kind,
as in Zhou, Carbonetto and Stephens, "Polygenic modeling with Bayesian sparse linear mixed models".
It is learnt by Fellner and Schall's update:

    spike ← spike × (S + 1 + min(10, E / 2)) / (E + 1)
    S = Σ f m² / V,    E = Σ f e,    f = spike / V

Here a direction has the prior variance V and the mode m, and uses e degrees of freedom. The rows
cannot tell a small spike from none, and none would make the intervals too narrow. The last addend
is a gamma prior, which holds the spike near the most that the rows allow.
"""

import numpy as np

_PRIOR_SQUARES = 10.0


def updated_spikes(
    spikes: np.ndarray,
    kinds: np.ndarray,
    mode: np.ndarray,
    variances: np.ndarray,
    posterior_variances: np.ndarray,
) -> np.ndarray:
    """All are by direction. A direction that is not a feature's has no spike, and gets none."""
    _, kind = np.unique(kinds, return_inverse=True)
    shares = spikes / variances
    squares = np.bincount(kind, shares * mode**2 / variances)
    freedom = np.bincount(kind, shares * (1 - posterior_variances / variances))
    factors = (squares + 1 + np.minimum(_PRIOR_SQUARES, freedom / 2)) / (freedom + 1)
    return spikes * factors[kind]
