"""The PDs behind a provision: each loan's paths, under each weighted scenario."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns, periods
from pd_models.data.errors import InputError, check_choice, check_fraction, resolve_seed, warn
from pd_models.models.views import Predictor
from pd_models.results.fit import Fit, fitted
from pd_models.risk.schedules import by_period
from pd_models.risk.sources import Source

Weighted = list[tuple[float, Predictor]]


@dataclass(frozen=True)
class Outlook:
    """``scenarios`` and ``usual`` take a horizon. The latter is the outlook that LGDs are for."""

    source: Source
    names: list[str]  # of the scenarios; none if there is only the one
    scenarios: Callable[[int], Weighted]
    usual: Callable[[int], Weighted]
    period: str
    note: str = ""
    shared: np.ndarray | None = None  # each loan's path, where loans share them by grade
    lengths: np.ndarray | None = None  # the periods for which plain PDs are given


def _weights(names: list[str], given: Any) -> list[float]:
    if given is None and len(names) == 1:
        return [1.0]
    by_name = {str(k): v for k, v in given.items()} if hasattr(given, "items") else {}
    if set(by_name) != set(names):
        raise InputError(
            f"weights must give a chance to each of the scenarios {columns.listed(names, 25)}."
        )
    weights = [check_fraction(f"The weight of {n!r}", by_name[n], closed=True) for n in names]
    if abs(sum(weights) - 1) > 1e-6:
        raise InputError(f"The scenarios' weights add up to {sum(weights):g}, not to 1.")
    return weights


def _paths_by_name(macro: Any, weights: Any) -> tuple[dict[str, Any], Any]:
    if isinstance(macro, Mapping):
        return {str(name): path for name, path in macro.items()}, weights
    if not isinstance(macro, pd.DataFrame) or not columns.has_column(macro, "scenario"):
        if weights is not None:
            raise InputError("weights are for scenarios. Give macro a column 'scenario'.")
        return {"": macro}, None
    paths = dict(
        iter(macro.groupby(columns.required_keys(columns.column(macro, "scenario")), sort=False))
    )
    if weights is None and columns.has_column(macro, "weight"):
        found = {
            k: set(columns.numbers(columns.column(path, "weight"))) for k, path in paths.items()
        }
        if max(map(len, found.values())) > 1:
            raise InputError("The column 'weight' must be the same in all of a scenario's rows.")
        weights = {name: values.pop() for name, values in found.items()}
    return paths, weights  # type: ignore[return-value]


def of_a_fit(
    fit: Fit,
    rows: pd.DataFrame | None,
    macro: Any,
    weights: Any,
    period: str | None,
    random_seed: int | None,
) -> Outlook:
    inside, seed = fitted(fit), resolve_seed(random_seed)
    book = inside.book(rows)
    paths, (by_name, weights) = inside.paths(book), _paths_by_name(macro, weights)
    chances = _weights(list(by_name), weights)
    if paths.period in periods.PER_YEAR:
        check_choice("frequency, for this fit,", period, [None, paths.period])
        period = paths.period
    elif period is None:
        warn("The fit's periods are taken as years. If they are not, say so with frequency=.")

    def simulate(horizon: int, path: Any) -> Predictor:  # all scenarios have the same luck
        return paths.simulate(horizon, np.random.default_rng(seed), None, path)

    return Outlook(
        Source.of(fit, book),
        [name for name in by_name if name],
        lambda horizon: [
            (w, simulate(horizon, path)) for w, path in zip(chances, by_name.values())
        ],
        lambda horizon: [(1.0, simulate(horizon, None))],
        period or "year",
        paths.note,
        None if isinstance(paths.labels, pd.Index) else inside.spec.rows.grades(book),
    )


def _plain(
    pds: Any, rows: pd.DataFrame | None, beside: list[Any]
) -> tuple[Source, np.ndarray, np.ndarray | None]:
    """With the PDs as [loan, period], or as [loan, 1] if they are the same in each period."""
    if (
        isinstance(pds, pd.DataFrame)
        and "mean" in pds
        and pds.index.nlevels == 1
        and "cumulative_mean" not in pds
    ):
        pds = pds["mean"]  # from predict
    if np.ndim(pds) != 2:
        source = Source.of(pds, rows, *beside)
        return source, source.means(), None
    table = pd.DataFrame(pds)
    values, lengths = by_period("pds", table)
    columns.refuse(
        table.index.to_series(name="pds"),
        (values > 1).any(axis=1),
        "values above 1",
        "Give fractions, never per cent.",
    )
    position = np.arange(len(table))
    position = pd.Series(position, table.index) if isinstance(pds, pd.DataFrame) else position
    source = Source.of(position * 0, rows, *beside)
    order = source.series("pds", position).to_numpy()
    return source, values[order], lengths[order]


def of_plain_pds(
    pds: Any, rows: pd.DataFrame | None, weights: Any, period: str | None, beside: list[Any]
) -> Outlook:
    if weights is not None and not isinstance(pds, Mapping):
        raise InputError("weights are for scenarios. Give pds as a dictionary by scenario.")
    by_name = {"": pds} if weights is None else {str(name): v for name, v in pds.items()}
    if isinstance(pds, Mapping) and weights is None:
        raise InputError("The scenarios of pds need weights=.")
    chances = _weights(list(by_name), weights)
    source = _plain(next(iter(by_name.values())), rows, beside)[0]
    _, tables, lengths = zip(*(_plain(given, source.rows, beside) for given in by_name.values()))
    known = [length for length in lengths if length is not None]

    def scenarios(horizon: int) -> Weighted:
        stretched = (np.broadcast_to(t[:, :horizon], (len(t), horizon))[..., None] for t in tables)
        return [(chance, table.__getitem__) for chance, table in zip(chances, stretched)]

    names, shortest = [name for name in by_name if name], np.min(known, axis=0) if known else None
    return Outlook(source, names, scenarios, scenarios, period or "year", lengths=shortest)
