"""Count packed and scalar arithmetic in the likelihood's loops, on x86-64."""

import re

import numba
import numpy as np
import pandas as pd

from pd_models.kernels import logit_kernel

ROW, COLUMNS = np.ones(8), np.ones((8, 8))
LOOPS = {
    "_add_scores": (ROW, COLUMNS, 0, ROW),
    "smaller_odds": (ROW,) * 2,
    "block_value": (ROW,) * 4,
    "residuals": (ROW,) * 4,
    "_add_gradients": (ROW, COLUMNS, 0, ROW),
}


def count(name, arguments):
    loop = getattr(logit_kernel, name)
    copy = numba.jit(**loop.targetoptions | {"no_cpython_wrapper": False})(loop.py_func)
    copy(*arguments, 8)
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
