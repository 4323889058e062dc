"""One file a model, named as its factory is. None is imported until it is asked for."""

import importlib
import pkgutil
from collections.abc import Callable

MODELS = sorted(module.name for module in pkgutil.iter_modules(__path__))


def factory(name: str) -> Callable:
    return getattr(importlib.import_module(f"{__name__}.{name}"), name)
