"""One model for each of many segments."""

import hashlib
import json
import os
import re
from collections.abc import Hashable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import ConvergenceWarning, InputError, resolve_seed, warn
from pd_models.data.frames import takes_tables
from pd_models.data.records import to_plain
from pd_models.data.tables import Tables
from pd_models.models.spec import PDModel
from pd_models.results.fit import Fit, restored
from pd_models.results.storage import data_hash, read
from pd_models.sampling.fitting import fit
from pd_models.studies.cross_validation import Method
from pd_models.studies.executors import Outcome, run_tasks


@dataclass(frozen=True, repr=False)
class Batch(Tables):
    """The result of `fit_many`.

    ``status`` has a row a segment: its ``status`` (converged, not converged or failed), whether it
    was ``resumed`` from a file, and a ``message``. ``fits`` holds the fits that exist, by segment.
    """

    status: pd.DataFrame
    fits: dict[Hashable, Fit]


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=repr).encode()).hexdigest()


def _name(segment: Hashable) -> str:
    parts = segment if isinstance(segment, tuple) else (segment,)
    return json.dumps([columns.label_key(part) for part in parts], ensure_ascii=False)


def _file(folder: Path, segment: Hashable) -> Path:
    """Readable, yet distinct even where names differ only in case or punctuation."""
    readable = re.sub(r"\W+", "-", _name(segment)).strip("-")[:40]
    return folder / f"{readable}-{_digest(_name(segment))[:10]}.nc"


def _saved_signature(path: Path) -> str | None:
    """None if the file is absent or damaged, so that its segment is fitted again."""
    try:
        return read(path)[0].posterior.attrs.get("batch_signature")
    except InputError:
        return None


def _fit_segment(
    method: Method, table: pd.DataFrame, seed: int, request: dict[str, Any], saved: str | None
) -> Fit | None:
    """The fit; or None if the saved one has the same model, data and settings."""
    model = method(table)
    if not isinstance(model, PDModel):
        raise InputError("The method must return a model from pd_models, such as logit(rows, ...).")
    signature = _digest(
        to_plain(model.spec), data_hash(model.training_table), sorted(request.items())
    )
    if signature == saved and not model.added_terms:
        return None
    options: dict[str, Any] = {**request, "random_seed": seed, "progressbar": False}
    result = fit(model, **options)
    result.idata.posterior.attrs["batch_signature"] = signature
    return result


@takes_tables
def fit_many(
    method: Method,
    segments: Mapping[Hashable, pd.DataFrame] | pd.DataFrame,
    *,
    by: str | None = None,
    folder: str | os.PathLike | None = None,
    executor: Executor | Any = None,
    random_seed: int | None = None,
    progressbar: bool = True,
    **options: Any,
) -> Batch:
    """Fit one model to each segment. A segment that fails is reported, and costs no other.

    Parameters
    ----------
    method
        A function from a segment's rows to a model, such as ``pd_models.vasicek``.
    segments, by
        A dictionary of tables; or one table, and the column that divides it.
    folder
        Each fit is saved here as it arrives. A second call reuses those whose model, data and
        settings are unchanged, and replaces the others.
    executor
        Any ``concurrent.futures`` executor, or a Dask client. By default, local processes.
    random_seed
        A segment's draws depend on this and on its name, never on the executor or the order.
    options
        Passed to `fit`.
    progressbar
        Whether to show progress.

    Examples
    --------
    >>> history = pdm.datasets.agency_cohorts("sp").query("rating in ['BB', 'B']")
    >>> batch = pdm.fit_many(pdm.binomial, history, by="rating", random_seed=1, progressbar=False)
    >>> batch.status["status"].tolist()
    ['converged', 'converged']
    """
    if isinstance(segments, pd.DataFrame) == (by is None) or not callable(method):
        raise InputError(
            "Give a function, and either a dictionary of tables or one table with by=."
        )
    if isinstance(segments, pd.DataFrame):
        values = columns.column(segments, by)
        keys = columns.required_keys(values)
        segments = {label: segments[keys == str(label)] for label in columns.levels(values)}
    if len(set(map(_name, segments))) < len(segments) or not segments:
        raise InputError("There must be at least one segment, and their names must differ as text.")
    files = (
        {} if folder is None else {segment: _file(Path(folder), segment) for segment in segments}
    )
    if folder is not None:
        Path(folder).mkdir(parents=True, exist_ok=True)
    base = resolve_seed(random_seed)
    request = options | {"random_seed": random_seed}
    tasks = {
        segment: partial(
            _fit_segment,
            method,
            table,
            int(_digest(base, _name(segment))[:7], 16),
            request,
            _saved_signature(files[segment]) if files else None,
        )
        for segment, table in segments.items()
    }

    unsaved: dict[Hashable, list[str]] = {}

    def keep(segment: Hashable, outcome: Outcome) -> None:
        if files and outcome.value is not None:
            try:
                outcome.value.save(files[segment])
            except InputError as error:
                unsaved[segment] = [str(error)]

    fits, rows = {}, []
    for segment, outcome in run_tasks(tasks, executor, "Segments", progressbar, keep).items():
        resumed = not outcome.error and outcome.value is None
        if outcome.error:
            rows.append(["failed", False, outcome.error])
            continue
        result = fits[segment] = restored(*read(files[segment])) if resumed else outcome.value
        state = "converged" if result.converged else "not converged"
        messages = [*result.problems, *outcome.warnings, *unsaved.get(segment, [])]
        rows.append([state, resumed, " ".join(messages)])
    index = pd.Index(list(segments), name="segment", tupleize_cols=False)
    status = pd.DataFrame(rows, index, ["status", "resumed", "message"])
    if len(bad := status.index[status["status"] != "converged"]):
        warn(
            f"Segment {columns.listed(bad)} failed or did not converge. See status.",
            ConvergenceWarning,
        )
    if unsaved:
        warn(f"Segment {columns.listed(list(unsaved))} was fitted but not saved. See status.")
    return Batch(status, fits)
