"""Whatever is public must keep working, so any change to it has to be deliberate."""

import ast
import dataclasses
import inspect
import pkgutil
import re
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
        if inspect.isfunction(value) or isinstance(value, staticmethod):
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


PINNED = (ROOT / "tests/public_api.txt").read_text(encoding="utf-8").splitlines()
# The only released defaults that have changed. Released models still get NUTS, and a comparison's
# released rows keep their places.
NEW_DEFAULTS = {("pd_models.fit", "sampler"), ("pd_models.compare_samplers", "samplers")}


def test_signatures_are_pinned():
    assert sorted(set(signatures()) - set(PINNED)) == []


def parameters(line):
    """Those that may be given by position, and all of them, as (name, default) pairs."""
    given = ast.parse(f"def f{line[len(name_of(line)) :]}: pass").body[0].args
    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults + given.kw_defaults
    names = [argument.arg for argument in given.args + given.kwonlyargs]
    pairs = [(name, default and ast.unparse(default)) for name, default in zip(names, defaults)]
    return pairs[: len(given.args)], pairs + [(rest.arg, "") for rest in [given.kwarg] if rest]


def name_of(line):
    return re.match(r"[\w.]+(\(\)\.\w+)?", line)[0]


def test_a_call_to_any_pinned_signature_still_works():
    current = {name_of(line): line for line in signatures()}
    for line in set(PINNED) - set(current.values()):
        name = name_of(line)
        (placed, old), (now_placed, new) = parameters(line), parameters(current[name])
        assert [key for key, _ in now_placed[: len(placed)]] == [key for key, _ in placed], line
        assert {(name, key) for key, _ in set(old) - set(new)} <= NEW_DEFAULTS, line
        assert all(default is not None for _, default in set(new) - set(old)), line


def test_everything_public_has_an_example_and_is_in_the_reference():
    assert [
        n for n, item in PUBLIC.items() if n not in MESSAGES and ">>>" not in item.__doc__
    ] == []
    listed = (ROOT / "docs/api.md").read_text(encoding="utf-8").split()
    published = [pkgutil.resolve_name(path) for mark, path in pairwise(listed) if mark == ":::"]
    assert [name for name, item in PUBLIC.items() if item not in published] == []
    assert [kind for kind in RESULTS.values() if kind not in published] == []


def test_a_function_is_found_where_a_user_would_look():
    assert pdm.risk.monitor is pdm.validation.monitor is pdm.monitor
    assert pdm.validation.cross_validate is pdm.cross_validate
    assert "rolling_backtest" in dir(pdm.validation)
    assert not hasattr(pdm.validation, "fit")


def test_everything_is_found_in_the_module_that_a_release_had_it_in():
    """Pickles name a function or a class by that module, and so may users' imports."""
    public = [*PUBLIC.values(), *RESULTS.values()]
    for path in (ROOT / "tests/released_paths.txt").read_text(encoding="utf-8").split():
        assert pkgutil.resolve_name(path) in public, path
    assert pdm.risk.loss.PortfolioLoss in public
