"""Dataclasses that can be written as JSON and read back without running code from the file.

A record's class name and field names are part of the saved format: rename neither, and give a new
field a default.
"""

from dataclasses import fields
from typing import Any, ClassVar

import numpy as np


class Record:
    """Base class of the dataclasses that a saved fit may hold."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    registry: ClassVar[dict[str, type["Record"]]] = {}

    def __init_subclass__(cls) -> None:
        holder = Record.registry.get(cls.__name__, cls)
        if (holder.__module__, holder.__qualname__) != (cls.__module__, cls.__qualname__):
            raise TypeError(f"The record name {cls.__name__!r} is taken by {holder.__module__}.")
        Record.registry[cls.__name__] = cls  # a module may be reloaded

    def _content(self) -> dict[str, Any]:
        """The constructor's arguments."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


def to_plain(value: Any) -> Any:
    """Turn records, arrays and dictionaries into what ``json.dumps`` takes."""
    if isinstance(value, Record):
        content = {name: to_plain(item) for name, item in value._content().items()}
        return {"record": type(value).__name__, "fields": content}
    if isinstance(value, np.ndarray):
        return {"array": value.ravel().tolist(), "dtype": value.dtype.str, "shape": value.shape}
    if isinstance(value, dict):  # as pairs, because JSON would turn every key into text
        return {"pairs": [[to_plain(key), to_plain(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_plain(plain: Any) -> Any:
    if isinstance(plain, list):
        return [from_plain(item) for item in plain]
    if not isinstance(plain, dict):
        return plain
    if "array" in plain:
        return np.array(plain["array"], plain["dtype"]).reshape(plain["shape"])
    if "pairs" in plain:
        return {from_plain(key): from_plain(item) for key, item in plain["pairs"]}
    content = {name: from_plain(item) for name, item in plain["fields"].items()}
    return Record.registry[plain["record"]](**content)
