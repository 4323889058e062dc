"""One file a model: its factory, and how it predicts."""
