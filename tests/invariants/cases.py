"""What the six tests share: cases, and the account of public functions."""

import inspect
import warnings
from contextlib import contextmanager

import pytest
from hypothesis import Phase, example, given, settings

import pd_models as pdm
from tests.test_public_api import MESSAGES, PUBLIC


def parameters(cases, slow=()):
    """A dictionary of cases as pytest's parameters, of which those that are named are slow."""
    if unknown := set(slow) - set(cases):
        raise LookupError(f"There is no such case: {sorted(unknown)}")
    marks = {name: [pytest.mark.slow] if name in slow else [] for name in cases}
    return [pytest.param(case, id=name, marks=marks[name]) for name, case in cases.items()]


def for_all(strategy, check, first, generated):
    """Check the example ``first``, and then so many generated ones.

    The examples are small from the start, and are not shrunk.
    """
    phases = [Phase.explicit, Phase.generate] if generated else [Phase.explicit]

    @settings(max_examples=max(generated, 1), phases=phases, report_multiple_bugs=False)
    @example(first)
    @given(strategy)
    def holds(value):
        check(value)

    holds()


@contextmanager
def data_warnings():
    """Gives a list, which holds the messages of any `DataWarning` once the block has ended."""
    messages = []
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", pdm.DataWarning)
        yield messages
    messages += [str(each.message) for each in raised if each.category is pdm.DataWarning]


def public_functions():
    """Each public function and method by name. A class with no public method stands for itself."""
    found = {}
    for path, item in PUBLIC.items():
        name = path.removeprefix("pd_models.")
        if path in MESSAGES or name.startswith(NEVER_SEE_A_TABLE):
            continue
        methods = {
            f"{name}.{key}": value
            for key, value in (vars(item) if inspect.isclass(item) else {}).items()
            if inspect.isfunction(value) and key[0] != "_" and value.__doc__
        }
        found |= methods or {name: item}
    return found


# Samplers, bundled data, and distributions of one number.
NEVER_SEE_A_TABLE = ("custom_steps.", "datasets.", "ExpertPrior", "VasicekDistribution")
FUNCTIONS = public_functions()

# Groups that several invariants pass over.
DRAWS_ALONE = {
    "It tests a sampler's draws.": "chain_diagnostics validation.geweke",
}
NO_TABLE = {
    "It describes a sampler's draws or a prior, and reads no table.": """
        compare_samplers plots.autocorrelation plots.expert_prior plots.prior_posterior
        validation.autocorrelation validation.autocorrelation_time""",
    "It holds settings.": "features.Binning",
    "It draws another function's result as it is.": "plots.loss_distribution plots.resamples",
}
PASS_A_MODEL_ON = {
    "It samples, stores or restores whatever model it is given.": "fit Fit.save load",
}


def function_of(case):
    """A case is named by its public function, and after a colon by whatever tells it apart."""
    return case.partition(":")[0]


def without_a_case(names, cases):
    """The functions of these calls that none of the cases has, as a group's list."""
    return " ".join(set(map(function_of, names)) - set(map(function_of, cases)))


def listed(groups):
    return [name for names in groups.values() for name in names.split()]


def assert_every_function_is_placed(cases, not_applicable):
    """A function that has two names needs only one of them."""
    tested = {FUNCTIONS[function_of(case)] for case in cases}
    excused = {FUNCTIONS[name] for name in listed(not_applicable)}
    forgotten = [name for name, item in FUNCTIONS.items() if item not in tested | excused]
    assert not forgotten, f"Give each a case, or a reason why none applies: {' '.join(forgotten)}"
    both = [name for name, item in FUNCTIONS.items() if item in tested & excused]
    assert not both, f"These have a case, and also a reason for having none: {' '.join(both)}"
