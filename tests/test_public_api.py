"""Whatever is public must keep working, so any change to it has to be deliberate."""

import dataclasses
import inspect
import pkgutil
from itertools import pairwise

import custom_steps
import pd_models as pdm
from tests.support import ROOT


def public(module, prefix):
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.ismodule(item):
            yield from public(item, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", item


def result_type(function):
    """The class of this library's that a function returns, if it has no public name itself."""
    returned = getattr(function, "__annotations__", {}).get("return")
    ours = getattr(returned, "__module__", "").startswith("pd_models")
    return returned if ours and returned not in PUBLIC.values() else None


PUBLIC = dict([*public(pdm, "pd_models"), *public(custom_steps, "custom_steps")])
MESSAGES = {
    name for name, item in PUBLIC.items() if inspect.isclass(item) and issubclass(item, Exception)
}
RESULTS = {f"{name}()": result_type(item) for name, item in PUBLIC.items() if result_type(item)}
NEVER_CONSTRUCTED = {*RESULTS, "pd_models.classical.ClassicalFit"}


def signature(function):
    given = inspect.signature(function).parameters.values()
    kept = [p.replace(annotation=p.empty) for p in given if p.name != "self"]
    return str(inspect.Signature(kept))


def members(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    yield from {*fields, *inspect.get_annotations(kind)}
    for name, value in vars(kind).items():
        if inspect.isfunction(value):
            yield name + signature(value)
        elif isinstance(value, property) and value.__doc__:
            yield name


def signatures():
    for name, item in (PUBLIC | RESULTS).items():
        if name in MESSAGES:
            yield name
        elif not inspect.isclass(item):
            yield name + signature(item)
        else:
            if name not in NEVER_CONSTRUCTED:
                yield name + signature(item.__init__)
            yield from (f"{name}.{member}" for member in members(item) if member[0] != "_")


def test_signatures_are_pinned():
    pinned = (ROOT / "tests/public_api.txt").read_text(encoding="utf-8").splitlines()
    assert sorted(signatures()) == pinned


def test_everything_public_has_an_example_and_is_in_the_reference():
    assert [
        n for n, item in PUBLIC.items() if n not in MESSAGES and ">>>" not in item.__doc__
    ] == []
    listed = (ROOT / "docs/api.md").read_text(encoding="utf-8").split()
    assert [name for name in PUBLIC if name not in listed] == []
    published = [pkgutil.resolve_name(path) for mark, path in pairwise(listed) if mark == ":::"]
    assert [kind for kind in RESULTS.values() if kind not in published] == []
