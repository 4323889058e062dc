"""Readers that few users need, which are installed as extras."""

import importlib
from types import ModuleType

from pd_models.data.errors import InputError


def require(module: str, extra: str, kind: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{kind} needs the extra {extra!r}: pip install {module}. "
            "Or save the table as CSV, xlsx or Parquet."
        ) from None
