"""Users' files: from bytes to a grid of cells, and from the grid to typed columns."""
