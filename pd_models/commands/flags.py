"""From a flag's text to an argument, and from a message's keywords to flags."""

import ast
import re
from typing import Any

import pd_models as pdm
from pd_models.commands.files import (
    READING,
)
from pd_models.data.errors import InputError

# The keywords that messages name, and the flag that sets each.
_FLAGS = {
    **{name: f"--{name}" for name in READING},
    "default_value": "--default-value",
    "preprocess": "--preprocess",
    "sampler": "--sampler",
    "development": "--development",
    "frequency": "--frequency",
    "remaining_periods": "--maturity",
    "weights": "--weights",
    "obligor": "--obligor",
    "oversampled": "--[no-]oversampled",
    "dialect": "--dialect",
    "date": "--date",
    "as_of": "--as-of",
    "maturity_unit": "--maturity-unit",
}


def in_flags(message: str) -> str:
    """An API message with its keywords spelt as flags."""
    message = message.replace("scenario_weights", "weights")
    keyword_and_value = rf"\b({'|'.join(_FLAGS)})=\[?('[^']*'|\.\.\.)?\]?"
    message = re.sub(keyword_and_value, lambda m: f"{_FLAGS[m[1]]} {m[2] or ''}", message)
    # A keyword that had no value has left a space after its flag.
    return re.sub(r"(--[\w-]+) (?=[.,] |[.,]$| )", r"\1", message)


def _literal(node: ast.expr) -> Any:
    """A Python literal, in which priors such as ``Beta(1, 19)`` may appear. Nothing is run."""
    if isinstance(node, ast.Dict):
        return {ast.literal_eval(k): _literal(v) for k, v in zip(node.keys, node.values) if k}
    if isinstance(node, ast.List):
        return [*map(_literal, node.elts)]
    if not isinstance(node, ast.Call):
        return ast.literal_eval(node)
    from preliz import distributions

    families = {name: getattr(distributions, name) for name in distributions.__all__}
    ours: dict[str, Any] = {
        "ExpertPrior": pdm.ExpertPrior,
        "ExpertPrior.pool": pdm.ExpertPrior.pool,
        "Binning": pdm.features.Binning,
    }
    family = (families | ours)[ast.unparse(node.func)]
    return family(
        *map(_literal, node.args), **{str(k.arg): _literal(k.value) for k in node.keywords}
    )


def number_or_prior(flag: str, text: str) -> Any:
    try:
        return _literal(ast.parse(text.strip(), mode="eval").body)
    except InputError:
        raise
    except (SyntaxError, ValueError, KeyError, TypeError):
        raise InputError(
            f"Cannot read {flag} {text!r}. Write a fraction such as 0.02, a distribution such as "
            "'Beta(mu=0.02, sigma=0.005)', or the name of a saved fit."
        ) from None


def setting(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if equals and value.isidentifier():
        return key, {"true": True, "false": False, "none": None}.get(value.lower(), value)
    if key.endswith("prior") and value.lower().endswith(".nc"):
        return key, value
    try:
        return key, _literal(ast.parse(value, mode="eval").body)
    except InputError:
        raise
    except (SyntaxError, ValueError, KeyError, TypeError):
        raise InputError(
            f"Cannot read --set {text!r}. Write rho=0.12 or 'pd_prior=Beta(1, 19)'."
        ) from None
