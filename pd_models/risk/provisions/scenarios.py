"""The scenarios behind a provision: their names and weights, and what each is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction
from pd_models.results.fit import Fit
from pd_models.risk.types import MacroPaths


@dataclass(frozen=True)
class Scenarios:
    names: list[str]  # one empty name where there are no scenarios
    weights: list[float]
    macro: list[pd.DataFrame | None]  # each one's path of the drivers

    @classmethod
    def of(cls, macro: MacroPaths | None, weights: Any, pds: Any, *others: Any) -> "Scenarios":
        """From the drivers' paths or the PDs; or else from the weights, if ``others`` use them."""
        if macro is not None and not isinstance(pds, Fit):
            raise InputError("macro needs a fit. Give plain PDs by scenario as a dictionary.")
        paths, weights = _macro_by_name(macro, weights)
        if isinstance(pds, Mapping):
            if weights is None:
                raise InputError("The scenarios of pds need scenario_weights=.")
            paths = dict.fromkeys(map(str, pds))
        elif list(paths) == [""] and weights is not None:
            names = [str(name) for name in getattr(weights, "keys", list)()]
            if all(_by_name(given, names) is None for given in (pds, *others)):
                raise InputError(
                    "scenario_weights are for scenarios. Give macro a column 'scenario', or give "
                    f"pds, exposure or lgd as a dictionary with the keys {columns.listed(names)}."
                )
            paths = dict.fromkeys(names, paths[""])
        return cls(list(paths), _weights(list(paths), weights), list(paths.values()))

    @property
    def shown(self) -> list[str]:
        return [name for name in self.names if name]

    def vary(self, given: Any) -> bool:
        return _by_name(given, self.names) is not None

    def each(self, name: str, given: Any) -> list[Any]:
        """An argument's value in each scenario."""
        if (by_name := _by_name(given, self.names)) is not None:
            return [by_name[scenario] for scenario in self.names]
        if isinstance(given, Mapping) and {*map(str, given)} & {*self.shown}:
            raise InputError(
                f"{name} is given for {columns.listed(list(given), 25)}, but the scenarios are "
                f"{columns.listed(self.names, 25)}. Give it for each of those, and no other."
            )
        return [given] * len(self.names)

    def refuse_by_scenario(self, **given: Any) -> None:
        for name, value in given.items():
            if self.vary(value):
                raise InputError(f"{name} cannot differ by scenario. Give it for each loan.")

    @property
    def share_rows(self) -> bool:
        """Whether several paths of the drivers begin alike, as where known years were added."""
        paths = [path for path in self.macro if isinstance(path, pd.DataFrame)]
        if len({id(path) for path in paths}) < 2:
            return False
        keys = [name for name in paths[0] if str(name).casefold() not in ("scenario", "weight")]
        stacked = pd.concat([path.reindex(columns=keys) for path in paths])
        counts = stacked.astype(str).value_counts()
        return bool(counts.max() == len(paths) and counts.min() < len(paths))


def _by_name(given: Any, names: Sequence[str]) -> dict[str, Any] | None:
    """A dictionary, a Series or a table whose keys are just these scenarios; else None."""
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame) or len(given.keys()) != len(names):
        return None
    by_name = {str(key): value for key, value in given.items()}
    return by_name if names and set(by_name) == set(names) else None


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
    if isinstance(macro, pd.DataFrame) and "scenario" in {*macro.index.names} - {*macro}:
        macro = macro.reset_index("scenario")
    if not isinstance(macro, pd.DataFrame) or not columns.has_column(macro, "scenario"):
        return {"": macro}, weights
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
