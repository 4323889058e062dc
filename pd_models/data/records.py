"""Dataclasses that can be written as JSON and read back without running code from the file.

A record's name and its fields' names are the saved format. A class that is renamed says what it is
``stored_as``. A field keeps its name, and a new one has a default.
"""

from collections.abc import Sequence
from dataclasses import fields
from enum import EnumType
from typing import Any, ClassVar

import numpy as np

from pd_models.data.errors import collecting_warnings


class Record:
    """Base class of the dataclasses that a saved fit may hold."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    registry: ClassVar[dict[str, type["Record"]]] = {}

    stored_name: ClassVar[str]

    def __init_subclass__(cls, stored_as: str | None = None, replaces: Sequence[str] = ()) -> None:
        """``replaces`` names former records, which open as this one through ``_upgraded``."""
        cls.stored_name = stored_as or cls.__name__
        for name in [cls.stored_name, *replaces]:
            holder = Record.registry.get(name, cls)
            if (holder.__module__, holder.__qualname__) != (cls.__module__, cls.__qualname__):
                raise TypeError(f"The record name {name!r} is taken by {holder.__module__}.")
            Record.registry[name] = cls  # a module may be reloaded

    @classmethod
    def _upgraded(cls, stored: dict[str, Any]) -> dict[str, Any]:
        """The fields as they are held, from those in a file or a pickle, where a choice is text."""
        held = dict(stored)
        for field in getattr(cls, "__dataclass_fields__", {}).values():
            if isinstance(field.type, EnumType) and field.name in held:
                held[field.name] = field.type(held[field.name])
        return held

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(self._upgraded(state))

    def _content(self) -> dict[str, Any]:
        """The constructor's arguments."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


def to_plain(value: Any) -> Any:
    """Turn records, arrays and dictionaries into what ``json.dumps`` takes."""
    if isinstance(value, Record):
        content = {name: to_plain(item) for name, item in value._content().items()}
        return {"record": value.stored_name, "fields": content}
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
    kind = Record.registry[plain["record"]]
    with collecting_warnings():  # they were given when the record was first made
        return kind(**kind._upgraded(content))
