"""How many evaluations it takes to repay the compiling of a graph that fits on a tape.

Compiling pays once the time that the tape would lose exceeds a share of the time to compile::

    evaluations × registers × loss a register / chains at once  >  share × seconds to compile

The costs are fixed numbers, measured once. Neither the clock nor the cache has a say, because the
two routes round differently, and a seed must repeat a run.
"""

import math

# What the tape loses to compiled code, in seconds a register.
_LOSS_FOR_A_VALUE = 2e-9
_LOSS_FOR_A_GRADIENT = 4.5e-9
_CHAINS_AT_ONCE = 2
# Compiled code serves the next fit too, so this one need only repay a share.
_SHARE_TO_REPAY = 1 / 3


def _seconds_to_compile(nodes: int) -> float:
    return 3 + 0.05 * nodes * (1 + nodes / 100)


def break_even(registers: int, nodes: int, gradient: bool, has_kernels: bool) -> float:
    """Return the number of evaluations above which a graph should be compiled.

    ``registers`` counts those that the machine works out itself, and ``nodes`` the graph's nodes.
    """
    if not registers:
        return math.inf
    loss = registers * (_LOSS_FOR_A_GRADIENT if gradient else _LOSS_FOR_A_VALUE)
    # Kernels take most of the time on either route, so compiling gains little beside them.
    share = 1 if has_kernels else _SHARE_TO_REPAY
    return share * _seconds_to_compile(nodes) * _CHAINS_AT_ONCE / loss
