"""The saved format: one NetCDF file, holding ArviZ's groups, the rows, and the spec as JSON."""

import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pd_models import __version__, models
from pd_models.core.spec import Spec
from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.data.records import from_plain, to_plain
from pd_models.data.writing import atomic

FORMAT = 1
_ROWS = "training_data"
_WITHOUT_ROWS = ("posterior", "sample_stats")


class SavedFit(NamedTuple):
    """What a file holds."""

    idata: xr.DataTree
    spec: Spec | None  # None for the user's own PyMC model
    table: pd.DataFrame | None  # the fitted rows, if they are kept
    parameters: list[str]  # the variables in the summary


def _storable(values: pd.Series) -> np.ndarray:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufM":
        return values.to_numpy()
    if pd.api.types.is_numeric_dtype(values):
        return columns.numbers(values, gaps=True)
    return columns.label_keys(values)


def data_hash(table: pd.DataFrame) -> str:
    """SHA-256 of the names and values of the columns, whatever their dtypes and the index."""
    digest = hashlib.sha256(json.dumps(list(map(str, table.columns))).encode())
    for _, values in table.items():
        stored = _storable(values)
        if stored.dtype.kind in "biuf":
            digest.update(np.where(stored != stored, np.nan, stored + 0.0).astype("<f8").tobytes())
        else:
            digest.update(json.dumps(list(map(str, stored))).encode())
    return digest.hexdigest()


def _table_to_dataset(table: pd.DataFrame) -> xr.Dataset:
    """Variables are numbered, since NetCDF forbids many names that columns have."""
    parts = {"index": table.index.to_frame(index=False), "column": table}
    variables = {
        f"{kind}_{i}": ("row", _storable(values))
        for kind, part in parts.items()
        for i, (_, values) in enumerate(part.items())
    }
    names = {"index": list(table.index.names), "column": list(table.columns)}
    return xr.Dataset(variables, attrs={"names": json.dumps(to_plain(names), default=str)})


def _table_from_dataset(dataset: xr.Dataset) -> pd.DataFrame:
    names = from_plain(json.loads(dataset.attrs["names"]))

    def read(kind: str) -> list[pd.Series]:
        stored = (dataset[f"{kind}_{i}"].values for i in range(len(names[kind])))
        return [
            pd.Series(v, dtype="str").replace("", None) if v.dtype.kind in "OUT" else pd.Series(v)
            for v in stored
        ]

    levels = read("index")
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    table = pd.concat(read("column"), axis=1).set_axis(names["column"], axis=1)
    return table.set_axis(index.set_names(names["index"]))


def _is_plain(index: pd.Index) -> bool:
    """Whether NetCDF can hold these labels as they are. Others, such as periods, become text."""
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufMm":
        return True
    return index.inferred_type == "string" and not index.hasnans


def _is_plain_attribute(value: object) -> bool:
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) < 2**63
    return isinstance(value, str | float | np.number | np.ndarray | list)


def _writable(dataset: xr.Dataset) -> xr.Dataset:
    """NetCDF takes neither None nor booleans as attributes, nor mixed objects as data."""
    out = dataset.drop_encoding()
    for dim in out.dims:
        if dim in out.indexes and not _is_plain(index := out.indexes[dim]):
            levels = index.names if isinstance(index, pd.MultiIndex) else []
            as_text = [str(label) for label in dataset[dim].values]
            out = out.drop_vars({dim, *levels}).assign_coords({dim: as_text})
        elif dim in out.indexes and index.dtype.kind == "M":
            out = out.assign_coords({dim: out[dim].assign_attrs(resolution=index.unit)})
    out.attrs = {k: v if _is_plain_attribute(v) else str(v) for k, v in out.attrs.items()}
    for name, values in dataset.data_vars.items():
        if values.dtype == object:
            out[name] = values.astype(str)
        elif values.size > 1:
            out[name].encoding["fletcher32"] = True  # so that damage is an error, not a wrong PD
    return out


def _as_written(dataset: xr.Dataset) -> xr.Dataset:
    """With dates in their original resolution, since NetCDF gives them back in nanoseconds."""
    units = {k: v.attrs["resolution"] for k, v in dataset.coords.items() if "resolution" in v.attrs}
    return dataset.assign_coords({k: dataset.indexes[k].as_unit(unit) for k, unit in units.items()})


def write(
    path: str | os.PathLike,
    idata: xr.DataTree,
    spec: Spec | None,
    table: pd.DataFrame | None,
    parameters: list[str],
    with_rows: bool,
) -> None:
    keep = list(idata.children) if with_rows else [g for g in _WITHOUT_ROWS if g in idata.children]
    groups = {name: _writable(idata[name].to_dataset()) for name in keep}
    if table is not None:
        groups["posterior"].attrs["data_sha256"] = data_hash(table)
    if table is not None and with_rows:
        groups[_ROWS] = _writable(_table_to_dataset(table))
    content = json.dumps(to_plain({"spec": spec, "parameters": parameters}))
    attrs = {"pd_models_format": FORMAT, "pd_models_version": __version__, "pd_models": content}
    attrs["pd_models_sha256"] = hashlib.sha256(content.encode()).hexdigest()
    # In memory first, because HDF5 crashes the process when a write to a file fails.
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    tree.to_netcdf(image := io.BytesIO(), engine="h5netcdf")
    with atomic(path) as draft:
        draft.write_bytes(image.getvalue())


def read(path: str | os.PathLike) -> SavedFit:
    """The fit that `write` saved. Any other file, or a damaged one, is refused."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            version = opened.attrs.get("pd_models_format")
            tree = opened.load() if version is not None and version <= FORMAT else opened
    except Exception as error:  # HDF5 reports damage in many ways
        raise InputError(
            f"{path} is not a saved fit, or is cut short or damaged ({error})."
        ) from None
    if version is None:
        raise InputError(
            f"{path} was not written by Fit.save. For ArviZ's own, use Fit(model, idata)."
        )
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, from pd-models {tree.attrs.get('pd_models_version')}. "
            f"This version reads up to format {FORMAT}: upgrade pd-models."
        )
    for name in models.MODELS:
        models.factory(name)  # which registers its records
    try:
        return _unpack(tree)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged, or holds a model that this version lacks ({error!r})."
        ) from None


def _unpack(tree: xr.DataTree) -> SavedFit:
    checksum = hashlib.sha256(tree.attrs["pd_models"].encode()).hexdigest()
    if checksum != tree.attrs["pd_models_sha256"]:
        raise ValueError("the model's checksum does not match")
    content: dict[str, Any] = from_plain(json.loads(tree.attrs["pd_models"]))
    groups = {name: _as_written(node.to_dataset()) for name, node in tree.children.items()}
    rows = groups.pop(_ROWS, None)
    if missing := set(content["parameters"]) - set(groups["posterior"]):
        raise ValueError(f"the posterior lacks {sorted(missing)}")
    table = None if rows is None else _table_from_dataset(rows)
    return SavedFit(xr.DataTree.from_dict(groups), content["spec"], table, content["parameters"])
