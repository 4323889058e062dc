"""The list of models, for the command line, storage and the tests. It imports none until asked."""

import importlib
from collections.abc import Callable

# Each factory, by the folder of the file that has its name.
_FOLDERS = {
    "obligor": ["additive_logit", "hierarchical_logit", "lifetime_logit", "limited_logit", "logit"],
    "grades": ["binomial", "migration", "pd_curve", "rating_vasicek", "vasicek", "vasicek_ar1"],
}
MODELS = dict(sorted((name, folder) for folder, names in _FOLDERS.items() for name in names))


def factory(name: str) -> Callable:
    return getattr(importlib.import_module(f"pd_models.models.{MODELS[name]}.{name}"), name)
