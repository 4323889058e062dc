"""One entry of the registry."""

import sqlite3
import tempfile
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pd_models as pdm
from tests import released_pickles
from tests.invariants.figures import Estimate, page_text
from tests.invariants.models import FACTORIES, fit_to


@dataclass(frozen=True)
class Call:
    """How to call a public function on a table."""

    table: Callable  # makes a sound table
    run: Callable  # from such a table to the result
    by_row: bool = False  # the result has a row for each of the table's, under its label
    by_group: bool = False  # it lists groups as they first occur, so they are matched by label
    size: Callable | None = None  # from the result to the number of rows that it accounts for
    weighs: bool = False  # a column `count` is to be taken as weights
    costly: bool = False  # it builds a model or draws a plot, so it gets few examples
    slow: bool = False  # it is left to the slow run
    model: str | None = None  # if it reads no table itself: the model whose fit it reads,
    use: Callable | None = None  # and the function of that fit


def after_fitting(model, use, **options):
    """A function of a fit, as a function of the table that was fitted."""
    table, _ = FACTORIES[model]
    options = {"costly": True, "slow": True, "model": model, "use": use} | options
    return Call(table, lambda rows: use(fit_to(model, rows)), **options)


def counted(rows):
    return rows if "count" in rows else rows.assign(count=1)


def obligors_in(table):
    return table["obligors"].sum()


def in_this_process(study, *arguments, **options):
    """The stored fits are too short to have converged."""
    short = warnings.catch_warnings(action="ignore", category=pdm.ConvergenceWarning)
    with short:
        return released_pickles.in_this_process(study, *arguments, **options)


def report_of(fit, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.html")
        fit.report(path, **options)
        return page_text(path)


def in_sqlite(fit, rows, **options):
    with closing(sqlite3.connect(":memory:")) as database:
        rows.to_sql("book", database, index=False, **options)
        scored = database.execute(f"SELECT {pdm.to_sql(fit, table='book')} FROM book").fetchall()
    return np.array(scored, float).ravel()


def simulated_loss(loss):
    total = loss.summary.loc["total"]
    names = ["expected_loss", "expected_shortfall"]
    return {name: Estimate(total[name], total[f"{name}_mcse"]) for name in names}
