"""Bayesian probability-of-default models on PyMC.

The public names are listed in ``__init__.pyi``. Each is imported on first use, so that importing
the package, and ``pd-models --help``, take no time.
"""

import lazy_loader

from pd_models import former_paths

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
former_paths.install()
