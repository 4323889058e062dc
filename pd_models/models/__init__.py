"""One file a model: its factory, and how it predicts."""

__path__.append(f"{__path__[0]}/moved")  # the former paths, which older pickles name
