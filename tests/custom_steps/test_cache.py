"""The cache of machine code never gives old code, and never fails a run."""

import importlib
import pickle
import sys

import pytensor
import pytest

from custom_steps.compiler import cache

OUTER = """from custom_steps.compiler.cache import kernel
from linked.inner import rule
@kernel()
def answer():
    return rule()
"""
INNER = "import numba\n@numba.njit\ndef rule():\n    return {}\n"


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """Installs a package whose kernel links in another file, and runs it as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(cache, "FOLDER", tmp_path / "cache")
    (tmp_path / "linked").mkdir()
    (tmp_path / "linked/outer.py").write_text(OUTER)

    def run(value):
        (tmp_path / "linked/inner.py").write_text(INNER.format(value))
        for name in ("linked", "linked.inner", "linked.outer"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        cache.source_digest.cache_clear()
        function = importlib.import_module("linked.outer").answer
        return function(), "loaded" if function.stats.cache_hits else "compiled"

    return run


def test_a_change_to_a_linked_file_reaches_the_code(answer):
    assert [answer(1), answer(1), answer(2)] == [(1, "compiled"), (1, "loaded"), (2, "compiled")]


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:500] + bytes(99) + b[599:]]
)
def test_a_damaged_entry_is_replaced(answer, damage):
    answer(1)
    [entry] = cache.FOLDER.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [answer(1), answer(1)] == [(1, "compiled"), (1, "loaded")]


def test_a_cache_that_cannot_be_written_is_done_without(answer):
    cache.FOLDER.touch()
    assert [answer(1), answer(1)] == [(1, "compiled")] * 2


def test_pytensors_damaged_entries_are_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "PYTENSORS_FOLDER", tmp_path)
    (tmp_path / "whole.nbc").write_bytes(pickle.dumps(1))
    (tmp_path / "empty.nbc").touch()

    def compile_():
        return pickle.loads(b"") if pytensor.config.numba__cache else "compiled"

    assert cache.despite_pytensors_cache(compile_) == "compiled"
    assert [path.name for path in tmp_path.iterdir()] == ["whole.nbc"]


def test_entries_of_another_format_or_of_other_versions_are_never_read(answer, monkeypatch):
    answer(1)
    monkeypatch.setattr(cache, "_FORMAT", 1)
    assert answer(1) == (1, "compiled")
    monkeypatch.setattr(cache, "_VERSIONS", ("another SciPy",))
    assert answer(1) == (1, "compiled")
