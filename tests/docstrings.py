"""Lints the docstrings of all that is public, with numpydoc. ``./run lint`` runs it.

Types stand in the signatures, so Parameters sections leave them out.
"""

import inspect
import re
import sys

from numpydoc import docscrape, validate

from tests.test_public_api import MESSAGES, NEVER_CONSTRUCTED, PUBLIC, RESULTS

CHECKS = {
    "GL06",  # an unknown section
    "GL07",  # sections out of order
    "GL08",  # no docstring
    "SS01",  # no summary
    "PR01",  # a parameter is not described
    "PR02",  # a parameter is described that does not exist
    "PR03",  # parameters out of order
    "PR07",  # an empty description
    "RT01",  # no Returns section
    "RT03",  # an empty description of the result
}


def public_callables():
    """Each public function, constructor and method, by name."""
    for name, item in (PUBLIC | RESULTS).items():
        if not inspect.isclass(item):
            yield name, item
        elif name not in MESSAGES:
            if name not in NEVER_CONSTRUCTED:
                yield name, item
            for member, value in vars(item).items():
                if inspect.isfunction(value) and not member.startswith("_"):
                    yield f"{name}.{member}", value


def untyped(item):
    """The parameters, and the result, whose type is Any or is made of it."""
    signature = inspect.signature(item)
    types = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    types["the result"] = signature.return_annotation
    return [name for name, given in types.items() if re.search(r"\bAny\b", str(given))]


def faults(item):
    report = validate.validate(docscrape.get_doc_object(inspect.unwrap(item)))
    found = [f"{code} {message}" for code, message in report["errors"] if code in CHECKS]
    return found + [f"{name} is typed Any" for name in untyped(item)]


if __name__ == "__main__":
    lines = [f"{name}: {fault}" for name, item in public_callables() for fault in faults(item)]
    print("\n".join(lines) or "The public docstrings are complete.")
    sys.exit(bool(lines))
