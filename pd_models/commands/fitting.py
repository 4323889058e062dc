"""The commands that save a fit."""

import inspect
import os
import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

import pd_models as pdm
from pd_models.commands.files import check_output, labels_of, read_rows, read_scale
from pd_models.commands.flags import number_or_prior, setting
from pd_models.data.errors import InputError, check_choice


def _with_saved_fits(prior: object, options: Namespace) -> object:
    """A prior in which the name of a saved fit, alone or under a grade, stands for that fit."""
    if isinstance(prior, dict):
        return {grade: _with_saved_fits(inner, options) for grade, inner in prior.items()}
    if not (isinstance(prior, str) and prior.lower().endswith(".nc")):
        return prior
    check_output(options.output, options.force, Path(prior))
    return pdm.load(prior)


def fit(options: Namespace) -> bool:
    check_output(options.output, options.force, options.file, options.macro, options.grade_pds)
    ratings = [options.rating or "rating"] if options.grade_pds else []
    table = read_rows(options.file, options, [options.obligor or "obligor", *ratings])
    factory = getattr(pdm, options.model)
    keywords = {name: value for name, value in options.model_options.items() if value is not None}
    for name, value in map(setting, options.set):
        keywords[name] = _with_saved_fits(value, options) if name.endswith("prior") else value
    keywords |= {"macro": pdm.read_table(options.macro)} if options.macro else {}
    keywords |= {"grade_pds": _grade_pds(options.grade_pds)} if options.grade_pds else {}
    accepted = list(inspect.signature(factory).parameters)[1:]
    for name in keywords:
        check_choice(f"An option of {options.model}", name, accepted)
    if "prior" in keywords:
        keywords.setdefault("features", [])
    if "features" in accepted and "features" not in keywords:
        raise InputError(f"{options.model} needs --features, from: {', '.join(table.columns)}.")
    if "grade_pds" in accepted and "grade_pds" not in keywords:
        raise InputError(f"{options.model} needs --grade-pds: a table of them, or a saved fit.")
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


def _grade_pds(path: Path) -> pdm.Fit | pd.DataFrame | None:
    return pdm.load(path) if path.suffix.lower() == ".nc" else read_scale(path)


def calibrate(options: Namespace) -> bool:
    is_saved = options.target.lower().endswith(".nc") or os.path.isfile(options.target)
    cohorts = Path(options.target) if is_saved else None
    check_output(options.output, options.force, options.fit, options.file, cohorts)
    result = pdm.load(options.fit)
    target = pdm.load(cohorts) if cohorts else number_or_prior("--target", options.target)
    rows = read_rows(options.file, options, labels_of(result)) if options.file else None
    calibrated = pdm.calibrate(result, target, rows=rows, obligors=options.obligors)
    calibrated.save(options.output, include_data=not options.without_rows)
    print(calibrated)
    print(f"Saved {options.output}", file=sys.stderr)
    return calibrated.converged and (cohorts is None or target.converged)
