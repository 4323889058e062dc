"""Rules of the layout that import-linter cannot state."""

import ast
from collections import defaultdict

from tests.support import ROOT

FILES = [path for top in ("pd_models", "custom_steps") for path in (ROOT / top).rglob("*.py")]


def package(path):
    return path.relative_to(ROOT).parts[:2]


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def names(path):
    """The private names that a file defines, and those that it takes from an object or a module."""
    defined, used = set(), set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        match node:
            case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(attr=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(value=ast.Name(id="self")):
                pass  # its own, or inherited
            case ast.Attribute(attr=name) | ast.alias(name=name):
                used.add(name)
    return set(filter(is_private, defined)), set(filter(is_private, used))


def test_no_package_uses_anothers_private_names():
    found = {path: names(path) for path in FILES}
    ours = set().union(*(defined for defined, _ in found.values()))
    own = defaultdict(set)
    for path, (defined, _) in found.items():
        own[package(path)] |= defined
    for path, (_, used) in found.items():
        assert not used & ours - own[package(path)], path
