"""Columns that add nothing to the ones before them."""

import numpy as np

from pd_models.data import columns

_TOLERANCE = 1e-7  # of a column's spread; a copy in single precision falls within it


def varies(matrix: np.ndarray) -> np.ndarray:
    """Which columns differ between rows by more than rounding."""
    return np.ptp(matrix, axis=0) > 1e-14 * np.abs(matrix).max(axis=0)


def redundant_columns(matrix: np.ndarray) -> np.ndarray:
    """Which columns vary, yet are a linear function of earlier ones."""
    redundant = varies(matrix)
    centred = matrix[:, redundant] - matrix[:, redundant].mean(axis=0)
    # The R of a QR decomposition has the columns' lengths and angles, in far fewer rows.
    residuals = np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r")
    # Gram-Schmidt: a column that is kept is projected out of all the others.
    for i, column in enumerate(np.flatnonzero(redundant)):
        length = np.linalg.norm(residuals[:, i])
        if length > _TOLERANCE:
            redundant[column] = False
            direction = residuals[:, i] / length
            residuals = residuals - np.outer(direction, direction @ residuals)
    return redundant


def collinearity_notes(names: list[str], redundant: np.ndarray) -> tuple[list[str], bool]:
    """What to tell the user, and whether the other coefficients keep their standard errors.

    They do if only flags of missing values repeat, since the features' own effects are then still
    determined.
    """
    held = [name for name, is_redundant in zip(names, redundant) if is_redundant]
    only_flags = all(name.endswith("[missing]") for name in held)
    note = (
        "Some columns are collinear with earlier ones, and are held at 0: "
        f"{columns.listed(held, 20)}. That changes no PD of a row in which the columns are "
        "related in the same way."
    )
    if not only_flags:
        note += (
            " Other coefficients would fit as well, so there are no standard errors. Leave out the "
            "redundant features, or use the Bayesian model."
        )
    return [note] if held else [], only_flags
