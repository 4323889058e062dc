"""Table checks, file reading, bundled data sets and simulators."""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach(__name__, submodules=["datasets"])
