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
from typing import Any, NamedTuple

import pandas as pd

from pd_models.core.spec import PDModel
from pd_models.data import columns
from pd_models.data.errors import ConvergenceWarning, InputError, resolve_seed, warn
from pd_models.data.frames import takes_tables
from pd_models.data.records import to_plain
from pd_models.data.tables import Tables
from pd_models.results.fit import Fit, restored
from pd_models.results.storage import data_hash, read
from pd_models.results.workers import DaskClient
from pd_models.sampling.fitting import fit
from pd_models.studies.cross_validation import Method
from pd_models.studies.executors import Outcome, run_tasks


@dataclass(frozen=True, repr=False)
class Batch(Tables):
    """The result of `fit_many`.

    Attributes
    ----------
    status
        A row a segment: its ``status`` (converged, not converged or failed), whether it was
        ``resumed`` from a file, and a ``message`` with any error or warnings.
    fits
        The fits by segment. A segment that failed has none.
    """

    status: pd.DataFrame
    fits: dict[Hashable, Fit]


class _Status(NamedTuple):
    """A row of ``Batch.status``."""

    status: str
    resumed: bool
    message: str


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=repr).encode()).hexdigest()


def _name(segment: Hashable) -> str:
    parts = segment if isinstance(segment, tuple) else (segment,)
    return json.dumps([columns.label_key(part) for part in parts], ensure_ascii=False)


def _seed_of(segment: Hashable, base: int) -> int:
    """A seed that depends on the segment's name, and not on its place among the others."""
    return int(_digest(base, _name(segment))[:7], 16)


def _file(folder: Path, segment: Hashable) -> Path:
    """A readable file name, which is distinct even where names differ in case or punctuation."""
    readable = re.sub(r"\W+", "-", _name(segment)).strip("-")[:40]
    return folder / f"{readable}-{_digest(_name(segment))[:10]}.nc"


def _saved_signature(path: Path) -> str | None:
    """The hash of a saved fit's model, data and settings; None if the file is absent or damaged."""
    try:
        idata, *_ = read(path)
        return idata.posterior.attrs.get("batch_signature")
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
    executor: Executor | DaskClient | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
    **options: object,
) -> Batch:
    """Fit one model to each segment. A segment that fails is reported, and costs no other.

    Parameters
    ----------
    method
        A function from a segment's rows to a model, such as ``pd_models.vasicek``.
    segments
        A dictionary of tables by segment, or one table together with ``by``.
    by
        The name of the column that divides one table into segments.
    folder
        A folder in which each fit is saved as it arrives. A second call reuses those whose model,
        data and settings are unchanged, and replaces the others. By default nothing is saved.
    executor
        Where the fits run: any ``concurrent.futures`` executor, or a Dask client. By default they
        run on local processes, one for each core.
    random_seed
        A seed that makes the fits repeat. A segment's draws depend on it and on the segment's name,
        never on the executor or the order.
    progressbar
        Whether to show a progress bar.
    **options
        Keywords that are passed to `fit` for every segment, such as ``draws`` or ``sampler``.

    Returns
    -------
    Batch
        Its ``status`` has a row a segment, with ``status``, ``resumed`` and ``message``. Its
        ``fits`` holds each `Fit` by segment, except those that failed.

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
            _seed_of(segment, base),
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

    fits = {}
    rows = []
    for segment, outcome in run_tasks(tasks, executor, "Segments", progressbar, keep).items():
        resumed = not outcome.error and outcome.value is None
        if outcome.error:
            rows.append(_Status("failed", resumed=False, message=outcome.error))
            continue
        result = restored(*read(files[segment])) if resumed else outcome.value
        fits[segment] = result
        state = "converged" if result.converged else "not converged"
        messages = [*result.problems, *outcome.warnings, *unsaved.get(segment, [])]
        rows.append(_Status(state, resumed, " ".join(messages)))
    index = pd.Index(list(segments), name="segment", tupleize_cols=False)
    status = pd.DataFrame(rows, index)
    if len(bad := status.index[status["status"] != "converged"]):
        warn(
            f"Segment {columns.listed(bad)} failed or did not converge. See status.",
            ConvergenceWarning,
        )
    if unsaved:
        warn(f"Segment {columns.listed(list(unsaved))} was fitted but not saved. See status.")
    return Batch(status, fits)
