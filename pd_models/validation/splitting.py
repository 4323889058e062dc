"""Training and hold-out rows."""

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue, training_flags


@takes_tables
def split(
    obligors: pd.DataFrame,
    sector: str | None = None,
    *,
    test_size: float = 0.3,
    default: str = "default",
    default_value: DefaultValue = None,
    random_seed: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Training and hold-out rows with the same default rate in each sector, to the nearest row.

    This is Mira and Tenconi's 70/30 split. It allows a sector with one default, which
    scikit-learn's stratified split refuses.

    Examples
    --------
    >>> train, test = pdm.validation.split(pdm.datasets.lending_club(), "addr_state", random_seed=1)
    >>> len(train), len(test)
    (6900, 2957)
    """
    share = check_fraction("test_size", test_size)
    rng = np.random.default_rng(random_seed)
    strata = [training_flags(obligors, default, default_value)]
    if sector is not None:
        strata.insert(0, pd.factorize(columns.required_keys(columns.column(obligors, sector)))[0])
    # Systematic sampling along the sorted strata keeps each of them, and the totals, within a row.
    order = np.lexsort([rng.random(len(obligors)), *strata])
    held_out = np.empty(len(obligors), bool)
    held_out[order] = np.diff(np.floor(rng.random() + share * np.arange(len(order) + 1))) > 0
    if held_out.all() or not held_out.any():
        raise InputError(f"{len(obligors)} rows are too few for test_size={share:g}.")
    return obligors[~held_out], obligors[held_out]
