"""What each command does, through the public API. Each returns whether its fit has converged."""

import ast
import inspect
import re
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import pd_models as pdm
from pd_models.data.errors import InputError, check_choice, collecting_warnings, warn
from pd_models.data.reading.table import read_with_labels
from pd_models.data.writing import TABLE_SUFFIXES, delimited_text, write_table, write_workbook
from pd_models.results.fit import Fit, fitted

_READING = ["sheet", "encoding", "delimiter", "decimal", "header", "text", "missing", "names"]
# The keywords that messages name, and the flag that sets each.
_FLAGS = {
    **{name: f"--{name}" for name in _READING},
    "default_value": "--default-value",
    "preprocess": "--preprocess",
    "sampler": "--sampler",
    "development": "--development",
    "frequency": "--frequency",
    "remaining_periods": "--maturity",
    "weights": "--weights",
}


def in_flags(message: str) -> str:
    """An API message with its keywords spelt as flags."""
    message = message.replace("scenario_weights", "weights")
    keyword_and_value = rf"\b({'|'.join(_FLAGS)})=\[?('[^']*'|\.\.\.)?\]?"
    message = re.sub(keyword_and_value, lambda m: f"{_FLAGS[m[1]]} {m[2] or ''}", message)
    # A keyword that had no value has left a space after its flag.
    return re.sub(r"(--[\w-]+) (?=[.,] |[.,]$| )", r"\1", message)


def _check_output(path: Path | None, force: bool, *inputs: Path | None) -> None:
    """Refuse an output that cannot be written. Commands do this first, so that no work is lost."""
    if path is None:
        return
    if path.resolve() in [given.resolve() for given in inputs if given]:
        raise InputError(f"{path} is an input. Choose another output.")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: name a file in a folder that exists.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Pass --force to replace it, or choose another with -o.")


def _read(path: Path, options: Namespace, labels: Sequence[str] = ()) -> pd.DataFrame:
    table = read_with_labels(path, labels, **{name: getattr(options, name) for name in _READING})
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))  # so that messages count rows from 1


def _labels(result: Fit) -> list[str]:
    return fitted(result).spec.rows.label_columns


def _beside(rows: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    if clash := [name for name in results if name in rows]:
        raise InputError(f"The file already has the column {clash[0]!r}. Rename or remove it.")
    return pd.concat([rows, results], axis=1)


def _literal(node: ast.expr) -> Any:
    """A Python literal, in which priors such as ``Beta(1, 19)`` may appear. Nothing is run."""
    if isinstance(node, ast.Dict):
        return {ast.literal_eval(k): _literal(v) for k, v in zip(node.keys, node.values) if k}
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        return ast.literal_eval(node)
    from preliz import distributions

    families = {name: getattr(distributions, name) for name in distributions.__all__}
    ours = {"ExpertPrior": pdm.ExpertPrior, "Binning": pdm.features.Binning}
    family = (families | ours)[node.func.id]
    return family(
        *map(_literal, node.args), **{str(k.arg): _literal(k.value) for k in node.keywords}
    )


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if equals and value.isidentifier():
        return key, {"true": True, "false": False, "none": None}.get(value.lower(), value)
    try:
        return key, _literal(ast.parse(value, mode="eval").body)
    except InputError:
        raise
    except (SyntaxError, ValueError, KeyError, TypeError):
        raise InputError(
            f"Cannot read --set {text!r}. Write rho=0.12 or 'pd_prior=Beta(1, 19)'."
        ) from None


def fit(options: Namespace) -> bool:
    _check_output(options.output, options.force, options.file, options.macro)
    table = _read(options.file, options)
    factory = getattr(pdm, options.model)
    keywords = {name: value for name, value in options.model_options.items() if value is not None}
    keywords |= dict(map(_setting, options.set))
    keywords |= {"macro": pdm.read_table(options.macro)} if options.macro else {}
    accepted = list(inspect.signature(factory).parameters)[1:]
    for name in keywords:
        check_choice(f"An option of {options.model}", name, accepted)
    if "features" in accepted and "features" not in keywords:
        raise InputError(f"{options.model} needs --features, from: {', '.join(table.columns)}.")
    given = {
        name: getattr(options, name)
        for name in ("draws", "tune", "chains", "cores", "target_accept")
    }
    result = pdm.fit(
        factory(table, **keywords),
        options.sampler,
        random_seed=options.seed,
        progressbar=not options.quiet,
        **{name: value for name, value in given.items() if value is not None},
    )
    result.save(options.output, include_data=not options.without_rows)
    print(result)
    print(f"Saved {options.output}", file=sys.stderr)
    return result.converged


def predict(options: Namespace) -> bool:
    _check_output(options.output, options.force, options.fit, options.file, options.macro)
    if options.output:
        check_choice("The output's ending", options.output.suffix.lower(), TABLE_SUFFIXES)
    if options.file and options.horizon is not None:
        raise InputError("Give a file to score or --horizon to forecast, not both.")
    if options.macro and options.horizon is None:
        raise InputError("--macro is a path of the coming years, so it needs --horizon.")
    result = pdm.load(options.fit)
    if options.horizon is not None:
        path = pdm.read_table(options.macro) if options.macro else None
        forecast = result.forecast(options.horizon, prob=options.prob, macro=path)
        print(forecast.attrs["note"], file=sys.stderr)
        table = forecast.reset_index()
    else:
        rows = _read(options.file, options, _labels(result)) if options.file else result.data
        table = _beside(rows, result.predict(rows, prob=options.prob).add_prefix("pd_"))
    if options.output:
        write_table(table, options.output)
    else:
        sys.stdout.write(delimited_text(table))
    return result.converged


def report(options: Namespace) -> bool:
    _check_output(options.output, options.force, options.fit, options.holdout, options.scale)
    result = pdm.load(options.fit)
    holdout = _read(options.holdout, options, _labels(result)) if options.holdout else None
    result.report(
        options.output,
        holdout=holdout,
        title=options.title,
        prob=options.prob,
        scale=options.scale and pdm.read_table(options.scale),
    )
    print(f"Wrote {options.output}", file=sys.stderr)
    return result.converged


def _check_workbook(options: Namespace, *inputs: Path | None) -> None:
    _check_output(options.output, options.force, options.fit, options.file, *inputs)
    check_choice("The output's ending", options.output.suffix.lower(), [".xlsx"])


def monitor(options: Namespace) -> bool:
    _check_workbook(options, options.scale, options.development)
    result = pdm.load(options.fit)
    labels = _labels(result)
    rows = _read(options.file, options, labels)
    development = _read(options.development, options, labels) if options.development else None
    scale = pdm.read_table(options.scale) if options.scale else 10
    review = pdm.monitor(result, rows, scale, development=development)
    write_workbook(
        {
            name: table.reset_index(names=table.index.name or "")
            for name, table in vars(review).items()
        },
        options.output,
    )
    print(review)
    print(f"Wrote {options.output}", file=sys.stderr)
    return result.converged


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def loss(options: Namespace) -> bool:
    _check_workbook(options, options.macro)
    result = pdm.load(options.fit)
    book = fitted(result).book(_read(options.file, options, _labels(result))).rows
    terms = {name: text for name, text in options.loan_terms.items() if text is not None}
    settings: dict[str, Any] = {name: _number_or_name(text) for name, text in terms.items()}
    settings |= {
        k: getattr(options, k) for k in ("amortisation", "lgd_model", "frequency", "by", "prob")
    }
    if options.weights:
        pairs = (text.rpartition("=") for text in options.weights)
        settings["weights"] = {name: _number_or_name(weight) for name, _, weight in pairs}
    macro = options.macro and pdm.read_table(options.macro)
    with collecting_warnings() as raised:
        losses = pdm.risk.expected_credit_loss(result, rows=book, macro=macro, **settings)
    doubts = list(dict.fromkeys(message for _, message in raised))
    notes = [
        (name, getattr(options, name).name)
        for name in ("fit", "file", "macro")
        if getattr(options, name)
    ]
    notes += [(name, str(value)) for name, value in settings.items() if value is not None]
    notes += [
        ("result", losses.attrs["note"]),
        *(("warning", text) for text in result.problems + doubts),
    ]
    loans = _beside(book, losses.add_prefix("loss_"))
    sheets = {
        "Totals": losses.totals.reset_index(names="group"),
        "Loans": loans.reset_index() if book.index.name else loans,
        "Assumptions": pd.DataFrame(notes, columns=["setting", "value"]),
    }
    write_workbook(sheets, options.output)
    for message in doubts:
        warn(message)
    print(losses.totals.round(2).to_string())
    print(f"Wrote {options.output}", file=sys.stderr)
    return result.converged


def demo(options: Namespace) -> bool:
    from pd_models.demo import FILES, demo

    folder = options.output
    count = 1
    while not options.force and any((folder / name).exists() for name in FILES):
        count += 1
        folder = options.output.with_name(f"{options.output.name}-{count}")
    return demo(folder)
