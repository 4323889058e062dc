"""Count packed and scalar arithmetic in the likelihood's loops, on x86-64."""

import re

import numba
import numpy as np
import pandas as pd

from pd_models.likelihoods import logit_kernel

LOOPS = {"_smaller_odds": 2, "_block_value": 4, "_residuals": 4, "_dot": 2}


def count(name, arrays):
    loop = getattr(logit_kernel, name)
    copy = numba.jit(**loop.targetoptions)(loop.py_func)  # cached code cannot be inspected
    copy(*np.ones((arrays, 8)), 8)
    assembly = copy.inspect_asm(copy.signatures[0])
    arithmetic = r"\bv?(?:fn?m(?:add|sub)\d+|add|sub|mul|div)"
    return {
        "loop": name,
        "packed instructions": len(re.findall(arithmetic + "pd", assembly)),
        "scalar instructions (remainders)": len(re.findall(arithmetic + "sd", assembly)),
        "widest register": next(r for r in ("zmm", "ymm", "xmm", "") if r in assembly),
    }


def main():
    return pd.DataFrame([count(*loop) for loop in LOOPS.items()])


if __name__ == "__main__":
    print(main().to_string())
