"""Whatever is public must keep working, so any change to it has to be deliberate."""

import inspect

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


PUBLIC = dict([*public(pdm, "pd_models"), *public(custom_steps, "custom_steps")])
MESSAGES = {
    name for name, item in PUBLIC.items() if inspect.isclass(item) and issubclass(item, Exception)
}


def signature(function):
    given = inspect.signature(function).parameters.values()
    kept = [p.replace(annotation=p.empty) for p in given if p.name != "self" and p.name[0] != "_"]
    return str(inspect.Signature(kept))


def signatures():
    for name, item in PUBLIC.items():
        if name in MESSAGES:
            yield name
        elif not inspect.isclass(item):
            yield name + signature(item)
        else:
            yield name + signature(item.__init__)
            for member, value in vars(item).items():
                if member[0] != "_" and inspect.isfunction(value):
                    yield f"{name}.{member}{signature(value)}"
                elif member[0] != "_" and isinstance(value, property) and value.__doc__:
                    yield f"{name}.{member}"


def test_signatures_are_pinned():
    pinned = (ROOT / "tests/public_api.txt").read_text(encoding="utf-8").splitlines()
    assert sorted(signatures()) == pinned


def test_everything_public_has_an_example_and_is_in_the_reference():
    assert [
        n for n, item in PUBLIC.items() if n not in MESSAGES and ">>>" not in item.__doc__
    ] == []
    listed = (ROOT / "docs/api.md").read_text(encoding="utf-8").split()
    assert [name for name in PUBLIC if name not in listed] == []
