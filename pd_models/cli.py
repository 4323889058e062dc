"""The command line's arguments and exit codes. Nothing heavy is imported, so help is instant."""

import argparse
import io
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import pd_models
from pd_models.models import MODELS

BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130
MODEL_FLAGS = {
    "sector": "the column of sectors",
    "weights": "the column of weights",
    "default": "the column of default flags",
    "default_value": "the label that means default, if not 1, true or yes; repeat it for several",
    "preprocess": "woe or rank, for features with gaps and outliers",
    "form": "a curve's form: logistic, piecewise or boxcox",
    "year": "the column of years",
    "age": "the column of loans' ages",
    "prepaid": "the column of flags of early repayment",
    "rating": "the column of ratings",
    "obligors": "the column of obligor counts",
    "defaults": "the column of default counts",
}
LOAN_TERMS = {
    "exposure": "today's balance",
    "lgd": "the share that is lost at default",
    "rate": "the effective yearly interest rate (default: 0)",
    "stage": "1, 2 or 3 (default: 2)",
    "maturity": "the periods that are left",
}
EXAMPLES = {
    "fit": """pd-models fit logit loans.xlsx --features income leverage --preprocess woe -o fit.nc
  pd-models fit vasicek_ar1 cohorts.csv --set "pd_prior=Beta(1, 19)" --seed 1 -o fit.nc
  pd-models fit pd_curve grades.csv --form boxcox -o fit.nc""",
    "predict": """pd-models predict fit.nc new_loans.csv -o pds.xlsx
  pd-models predict fit.nc --horizon 3""",
    "report": "pd-models report fit.nc --holdout later_loans.csv -o report.html",
    "monitor": "pd-models monitor fit.nc this_year.csv --scale master_scale.csv",
    "loss": "pd-models loss fit.nc book.csv --exposure balance --lgd 0.4 --maturity months_left",
    "demo": "pd-models demo",
}


def _add_command(
    commands: Any, name: str, summary: str, output: str | None
) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name,
        help=summary,
        description=summary,
        epilog=f"examples:\n  {EXAMPLES[name]}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    where = f"where to write (default: {output or 'standard output'})"
    parser.add_argument("-o", "--output", type=Path, default=output, help=where)
    parser.add_argument("--force", action="store_true", help="replace an existing output")
    return parser


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the table, where it is ambiguous")
    group.add_argument("--sheet", help="the sheet's name")
    group.add_argument("--encoding", help="such as cp1250")
    group.add_argument("--delimiter", help="one character")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--header", type=int, metavar="ROW", help="the row of column names, from 1")
    group.add_argument("--names", nargs="+", metavar="COLUMN", help="for a file with no header")
    group.add_argument("--text", nargs="+", default=(), metavar="COLUMN", help="keep these as text")
    group.add_argument(
        "--missing", nargs="+", default=(), metavar="VALUE", help="these mean missing"
    )


def _add_loss_terms(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="the book, a row a loan")
    terms = parser.add_argument_group("each a number, or the name of a column")
    for name, meaning in LOAN_TERMS.items():
        terms.add_argument(
            f"--{name}", required=name in ("exposure", "lgd"), metavar="X", help=meaning
        )
    parser.add_argument("--amortisation", default="bullet", help="bullet, linear or annuity")
    parser.add_argument("--lgd-model", default="fixed", help="fixed or frye_jacobs")
    parser.add_argument("--frequency", help="year, quarter or month, if the fit does not know")
    parser.add_argument("--by", metavar="COLUMN", help="groups to total")
    parser.add_argument(
        "--weights", nargs="+", metavar="SCENARIO=P", help="in place of the column weight"
    )


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pd-models",
        description="Bayesian probability-of-default models.",
        epilog="examples:\n  "
        + "\n  ".join(EXAMPLES.values())
        + "\n\nexit codes: 0 done, 2 bad input, 3 done but the fit has not converged",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=pd_models.__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    fit = _add_command(commands, "fit", "Fit a model to a table, and save the fit.", "fit.nc")
    fit.add_argument("model", metavar="MODEL", choices=MODELS, help=", ".join(MODELS))
    fit.add_argument("file", metavar="FILE", type=Path, help="CSV, Excel, Parquet, SAS or Stata")
    fit.add_argument(
        "--without-rows", action="store_true", help="leave the rows out of the saved fit"
    )
    model = fit.add_argument_group("the model")
    model.add_argument("--features", nargs="+", metavar="COLUMN", help="for models of obligors")
    for name, meaning in MODEL_FLAGS.items():
        action = "append" if name == "default_value" else "store"
        model.add_argument(
            f"--{name.replace('_', '-')}", action=action, metavar="NAME", help=meaning
        )
    model.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="any other keyword"
    )
    sampling = fit.add_argument_group("sampling")
    sampling.add_argument("--sampler", help="nuts, drhmc, dr or metropolis")
    for name in ("draws", "tune", "chains", "cores", "seed"):
        sampling.add_argument(f"--{name}", type=int, metavar="N")
    sampling.add_argument(
        "--target-accept", type=float, metavar="P", help="raise it against divergences"
    )
    sampling.add_argument("--quiet", action="store_true", help="show no progress")

    predict = _add_command(
        commands, "predict", "Give rows their PDs, or forecast coming years.", None
    )
    report = _add_command(commands, "report", "Write a validation report.", "report.html")
    monitor = _add_command(
        commands, "monitor", "Review a fit on a later year's rows.", "monitoring.xlsx"
    )
    loss = _add_command(commands, "loss", "Work out a book's expected credit loss.", "loss.xlsx")
    for command in (predict, report, monitor, loss):
        command.add_argument("fit", metavar="FIT", type=Path, help="a saved fit")
    for command in (predict, report, loss):
        command.add_argument("--prob", type=float, default=0.95, help="the intervals' probability")
    predict.add_argument(
        "file", metavar="FILE", type=Path, nargs="?", help="by default, the fitted rows"
    )
    predict.add_argument(
        "--horizon", type=int, metavar="YEARS", help="forecast a cohort model instead"
    )
    report.add_argument("--holdout", type=Path, metavar="FILE", help="rows to back-test on")
    report.add_argument("--title", help="the page's title")
    monitor.add_argument("file", metavar="FILE", type=Path, help="obligors, with their outcomes")
    monitor.add_argument(
        "--development",
        type=Path,
        metavar="FILE",
        help="rows to compare with, if not the fitted ones",
    )
    for command in (report, monitor):
        command.add_argument(
            "--scale",
            type=Path,
            metavar="FILE",
            help="a master scale: rating, upper, and perhaps pd",
        )
    _add_loss_terms(loss)
    for holder, meaning in [
        (model, "macro drivers' history"),
        (predict, "drivers' path, for --horizon"),
        (loss, "drivers' paths, with the columns scenario and weight"),
    ]:
        holder.add_argument("--macro", type=Path, metavar="FILE", help=f"a table of the {meaning}")
    for command in (fit, predict, report, monitor, loss):
        _add_reading(command)
    _add_command(
        commands,
        "demo",
        "Show a scorecard, the samplers, and PDs over ten years.",
        "pd-models-demo",
    )
    return parser


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    options = build_parser().parse_args(arguments)
    options.model_options = {k: getattr(options, k, None) for k in ["features", *MODEL_FLAGS]}
    options.loan_terms = {name: getattr(options, name, None) for name in LOAN_TERMS}
    if isinstance(sys.stdout, io.TextIOWrapper):  # a missing letter must not end the run
        sys.stdout.reconfigure(errors="backslashreplace")
    os.environ.setdefault("MPLBACKEND", "Agg")
    try:
        from pd_models import commands

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            converged = getattr(commands, options.command)(options)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (pd_models.InputError, OSError) as error:
        print(f"error: {commands.in_flags(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    return 0 if converged else NOT_CONVERGED
