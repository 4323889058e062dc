"""The log of the rising factorial ``x^(n) = Γ(x + n) / Γ(x)``, for use inside kernels."""

import math

from custom_steps.compiler.cache import inner

_STIRLING = 10.0  # from here on, the series below are good to 1e-12
_inner = inner(error_model="numpy", fastmath={"contract"})


@_inner
def _corrections(x: float) -> tuple[float, float]:
    """Return Stirling's series for ``ln Γ(x) − (x − ½) ln x + x − ½ ln 2π`` and ``ψ(x) − ln x``."""
    r = 1 / x
    s = r * r
    of_log_gamma = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))
    of_digamma = -r / 2 - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    return of_log_gamma, of_digamma


@_inner
def log_rising(x: float, count: float) -> tuple[float, float]:
    """Return ``ln Γ(x + count) − ln Γ(x)``, and its derivative in x.

    Factors are multiplied out while x is small, and Stirling's series gives the rest.
    """
    product = 1.0
    slope = 0.0
    while count > 0 and x < _STIRLING:
        slope = slope * x + product
        product = product * x
        x = x + 1
        count = count - 1
    value = math.log(product) if product != 1 else 0.0
    slope = slope / product
    if count == 0:
        return value, slope
    log_gamma_low, digamma_low = _corrections(x)
    log_gamma_high, digamma_high = _corrections(x + count)
    growth = math.log1p(count / x)
    leading = (x - 0.5) * growth + count * (math.log(x + count) - 1)
    value += leading + log_gamma_high - log_gamma_low
    return value, slope + growth + digamma_high - digamma_low
