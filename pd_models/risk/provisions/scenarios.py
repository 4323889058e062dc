"""The scenarios behind a provision: each one's weight, and its paths of PDs."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pd_models.core.book import Book
from pd_models.core.paths import PDPaths, PlainPaths
from pd_models.core.views import Forecast
from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction
from pd_models.data.periods import Frequency
from pd_models.results.forecast import seeded_scenario
from pd_models.risk.long_run import plain_pds
from pd_models.risk.provisions.schedules import by_period
from pd_models.risk.types import MacroPaths


class Weighted[P: PDPaths](NamedTuple):
    name: str  # empty where there is only the one
    weight: float
    paths: P


def of_a_fit(
    forecast: Forecast,
    book: Book,
    horizon: int,
    macro: MacroPaths | None,
    weights: Mapping[str, float] | None,
    seed: int,
) -> list[Weighted[PDPaths]]:
    """A fit's scenarios. They share their random numbers, and so differ by their drivers alone."""
    by_name, weights = _macro_by_name(macro, weights)
    return [
        Weighted(name, weight, forecast.paths(book, seeded_scenario(horizon, seed, path)))
        for (name, path), weight in zip(by_name.items(), _weights(list(by_name), weights))
    ]


def of_plain_pds(
    pds: Any,
    rows: pd.DataFrame | None,
    weights: Mapping[str, float] | None,
    frequency: Frequency,
    beside: Sequence[object],
) -> list[Weighted[PlainPaths]]:
    """The scenarios of plain PDs, of which there are several if ``pds`` is a dictionary.

    ``beside`` are the other arguments by loan. Where there is one PD for all loans and no ``rows``,
    they say how many loans there are.
    """
    if weights is not None and not isinstance(pds, Mapping):
        raise InputError(
            "scenario_weights are for scenarios. Give pds as a dictionary by scenario."
        )
    if weights is None and isinstance(pds, Mapping):
        raise InputError("The scenarios of pds need scenario_weights=.")
    by_name = {"": pds} if weights is None else {str(name): given for name, given in pds.items()}
    chances = _weights(list(by_name), weights)
    tables = [_means_if_predicted(given) for given in by_name.values()]
    book = Book.of_plain_values(rows, tables[0], *beside)
    return [
        Weighted(name, chance, _plain_paths(book, table, frequency))
        for name, chance, table in zip(by_name, chances, tables)
    ]


def shortest(scenarios: Sequence[Weighted[PlainPaths]]) -> np.ndarray | None:
    """The periods for which every scenario has each loan's PDs; None if they never run out."""
    known = [each.paths.lengths for each in scenarios if each.paths.lengths is not None]
    return np.min(known, axis=0) if known else None


def _means_if_predicted(pds: Any) -> Any:
    """A table from ``predict`` stands for its means. A term structure is refused later."""
    is_summary = isinstance(pds, pd.DataFrame) and "mean" in pds
    if is_summary and pds.index.nlevels == 1 and "cumulative_mean" not in pds:
        return pds["mean"]
    return pds


def _plain_paths(book: Book, pds: Any, frequency: Frequency) -> PlainPaths:
    if np.ndim(pds) != 2:
        return PlainPaths(book=book, frequency=frequency, horizon=1, pds=plain_pds(book, pds))
    table = pd.DataFrame(pds)
    values, lengths = by_period("pds", table)
    loans = table.index.to_series(name="pds")
    columns.refuse(
        loans, (values > 1).any(axis=1), "values above 1", "Give fractions, never per cent."
    )
    order = book.positions_in("pds", pds)
    return PlainPaths(
        book=book,
        frequency=frequency,
        horizon=values.shape[1],
        pds=values[order],
        lengths=lengths[order],
    )


def _weights(names: list[str], given: Any) -> list[float]:
    if given is None and len(names) == 1:
        return [1.0]
    by_name = {str(k): v for k, v in given.items()} if hasattr(given, "items") else {}
    if set(by_name) != set(names):
        raise InputError(
            "scenario_weights must give a chance to each of the scenarios "
            f"{columns.listed(names, 25)}."
        )
    weights = [check_fraction(f"The weight of {n!r}", by_name[n], closed=True) for n in names]
    if abs(sum(weights) - 1) > 1e-6:
        raise InputError(f"The scenarios' weights add up to {sum(weights):g}, not to 1.")
    return weights


def _macro_by_name(
    macro: MacroPaths | None, weights: Mapping[str, float] | None
) -> tuple[dict[str, pd.DataFrame | None], Mapping[str, float] | None]:
    """Each scenario's path of the drivers; and their weights, from its table if none are given."""
    if isinstance(macro, Mapping):
        return {str(name): path for name, path in macro.items()}, weights
    if not isinstance(macro, pd.DataFrame) or not columns.has_column(macro, "scenario"):
        if weights is not None:
            raise InputError("scenario_weights are for scenarios. Give macro a column 'scenario'.")
        return {"": macro}, None
    names = columns.required_keys(columns.column(macro, "scenario"))
    paths = {str(name): path for name, path in macro.groupby(names, sort=False)}
    if weights is None and columns.has_column(macro, "weight"):
        weights = {name: _own_weight(path) for name, path in paths.items()}
    return paths, weights


def _own_weight(path: pd.DataFrame) -> float:
    values = set(columns.numbers(columns.column(path, "weight")))
    if len(values) > 1:
        raise InputError("The column 'weight' must be the same in all of a scenario's rows.")
    return values.pop()
