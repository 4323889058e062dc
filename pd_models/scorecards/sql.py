"""A scorecard as one SQL expression."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from pd_models.data import labels
from pd_models.data.spellings import ALWAYS_MISSING
from pd_models.features.axes import Axis, Knots
from pd_models.features.column_encoders import CategoryWoe, NumericWoe
from pd_models.models.views import Effects
from pd_models.results.fit import Fit, fitted

Branches = list[tuple[str, str]]  # conditions and results


def to_sql(fit: Fit, *, table: str | None = None) -> str:
    """An SQL expression for the PD at the mean log odds, as ``predict(plug_in=True)`` gives it.

    ``fit`` is an `additive_logit`, or a `logit` on weights of evidence. Numeric features must be
    numeric columns. Gaps and unseen categories are scored as in ``predict``, but without a warning.
    Give ``table``, the table's name or alias, to qualify the columns: SQLite reads a misspelt one
    that is not qualified as text. It is tested on SQLite and DuckDB.

    Examples
    --------
    >>> import sqlite3
    >>> _ = loans.to_sql("loans", database := sqlite3.connect(":memory:"))
    >>> [first] = database.execute(f"SELECT {pdm.to_sql(loans_fit)} FROM loans").fetchone()
    >>> bool(np.isclose(first, loans_fit.predict(loans, plug_in=True)["plug_in"].iloc[0]))
    True
    >>> database.close()
    """
    effects = fitted(fit).view(Effects)
    prefix = "" if table is None else _quoted(table, '"') + "."
    terms = [
        _expression(term.axes, draws.mean(axis=0).reshape(term.shape), prefix)
        for term, draws in zip(effects.terms, effects.draws)
    ]
    return "1 / (1 + EXP(-(\n  " + "\n  + ".join([_number(effects.base.mean()), *terms]) + "\n)))"


def _quoted(text: object, mark: str = "'") -> str:
    return mark + str(text).replace(mark, 2 * mark) + mark


def _number(value: float) -> str:
    """With an exponent, or a database may take it for a decimal."""
    text = repr(float(value))
    text = {"inf": "1e999", "-inf": "-1e999"}.get(text, text if "e" in text else f"{text}e0")
    return f"({text})" if text.startswith("-") else text


def _among(expression: str, texts: Iterable[str]) -> str:
    return f"{expression} IN ({', '.join(map(_quoted, texts))})"


def _expression(axes: Sequence[Axis], values: np.ndarray, prefix: str) -> str:
    if not axes:
        return _number(float(values))
    axis, cells = axes[0], [_expression(axes[1:], inner, prefix) for inner in values]
    column = prefix + _quoted(axis.column, '"')
    holder = axis if isinstance(axis, Knots) else axis.bins
    if isinstance(holder, CategoryWoe):
        branches, otherwise = _categories(holder.levels, column, cells), cells[-2]
    else:
        assert isinstance(holder, Knots | NumericWoe)
        x, count = f"CAST({column} AS DOUBLE PRECISION)", len(axis.ranks)
        # Some databases keep NaN apart from NULL, and sort it above every number.
        branches = [(f"{column} IS NULL OR {x} > 1e999", cells[-1])]
        branches += [
            (f"{x} = {_number(v)}", cell) for v, cell in zip(holder.special, cells[count:])
        ]
        if isinstance(holder, Knots):
            branches += _lines(holder.knots, x, cells)
        else:
            branches += [(f"{x} <= {_number(cut)}", cell) for cut, cell in zip(holder.cuts, cells)]
        otherwise = cells[count - 1]
    whens = " ".join(f"WHEN {condition} THEN {result}" for condition, result in branches)
    return f"CASE {whens} ELSE {otherwise} END"


def _lines(knots: np.ndarray, x: str, cells: list[str]) -> Branches:
    branches = [(f"{x} <= {_number(knots[0])}", cells[0])]
    for (low, high), (first, second) in zip(pairwise(map(_number, knots)), pairwise(cells)):
        line = f"({first} * ({high} - {x}) + {second} * ({x} - {low})) / ({high} - {low})"
        branches.append((f"{x} < {high}", line))
    return branches


def _categories(levels: list[str], column: str, cells: list[str]) -> Branches:
    """A label matches as it is written, or as a database writes the number or flag that it is."""
    text = f"TRIM(CAST({column} AS VARCHAR))"
    values = [labels.readings(level)[0] for level in levels]
    branches, holders = [], Counter(values)
    for level, value, cell in zip(levels, values, cells):
        others = [value, f"{value}.0"] if value.lstrip("-").isdecimal() else [value]
        others += {"0": ["false"], "1": ["true"]}.get(value, [])
        spellings = [level, *(o for o in others if o not in levels and holders[value] == 1)]
        branches.append((_among(text, spellings), cell))
    gap = f"{column} IS NULL OR {_among(f'LOWER({text})', sorted(ALWAYS_MISSING))}"
    return [*branches, (gap, cells[-1])]
