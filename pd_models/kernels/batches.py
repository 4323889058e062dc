"""Rows a few at a time, so that the draws of all rows are never held at once."""

from collections.abc import Iterator

_CELLS = 2**18  # numbers that a batch of rows may take: 2 MB


def row_slices(rows: int, cells_per_row: int, cells: int = _CELLS) -> Iterator[slice]:
    height = max(1, cells // cells_per_row)
    return (slice(start, min(start + height, rows)) for start in range(0, rows, height))
