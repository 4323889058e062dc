"""The tables that ship with the package."""

from importlib.resources import files

import pandas as pd


def bundled(name: str) -> pd.DataFrame:
    with (files("pd_models.data") / "bundled" / name).open("rb") as file:
        return pd.read_csv(file, compression="gzip" if name.endswith(".gz") else None)
