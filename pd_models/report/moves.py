"""The moves between grades that were observed, against those that a migration model expects."""

import numpy as np
import pandas as pd

from pd_models.core.transition_matrices import RARE, MoveCounts, TransitionMatrices
from pd_models.data.sample import count_as_text
from pd_models.report.blocks import Section
from pd_models.results.fitted import Fitted


def observed_against_expected(section: Section, inside: Fitted, cohorts: pd.DataFrame) -> None:
    matrices = inside.find(TransitionMatrices)
    if matrices is None:
        return
    moves = matrices.moves_of(cohorts, inside.spec.rows)
    if moves is None:
        return
    grades = matrices.states[:-1]
    basis = "the long-run matrix"
    if moves.by_period:
        basis = f"each {matrices.frequency}'s own matrix, as fitted or forecast"
    section.text(f"The moves from each grade, as observed / expected under {basis}.")
    by_kind = {name: _pairs(moves, cells) for name, cells in _kinds_of_move(len(grades)).items()}
    section.table(pd.DataFrame(by_kind, grades), "grade")

    observed, expected = moves.of_rare_cells()
    section.text(
        f"Rare moves set the best grades' PDs. In the cells of the matrix with under {RARE} moves, "
        f"{count_as_text(observed)} were observed and {_expected(expected)} are expected. "
        "Each cell:"
    )
    by_cell = pd.DataFrame(
        {"observed": moves.observed.ravel(), "expected": map(_expected, moves.expected.ravel())},
        pd.Index([f"{start} to {end}" for start in grades for end in matrices.states]),
    )
    section.table(by_cell, "move")


def _expected(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"


def _pairs(moves: MoveCounts, cells: np.ndarray) -> list[str]:
    """Each grade's totals in these cells. It is blank where no obligor could make such a move."""
    observed = moves.observed.sum(axis=1, where=cells)
    expected = moves.expected.sum(axis=1, where=cells)
    return [
        f"{count_as_text(seen)} / {_expected(mean)}" if seen or mean else ""
        for seen, mean in zip(observed, expected)
    ]


def _kinds_of_move(grades: int) -> dict[str, np.ndarray]:
    """Which cells of the matrix each one takes in."""
    fall = np.arange(grades + 1) - np.arange(grades)[:, None]
    is_default = np.broadcast_to(np.arange(grades + 1) == grades, fall.shape)
    return {
        "up 2 or more": fall < -1,
        "up 1": fall == -1,
        "down 1": (fall == 1) & ~is_default,
        "down 2 or more": (fall > 1) & ~is_default,
        "default": is_default,
    }
