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
    "obligor": "the column that names the borrower, where one has several rows",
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
    "maturity": "the date of maturity, or the periods that are left",
}
STAGING = {
    "pd-at-origination": "the column of lifetime PDs that were expected at origination",
    "ratio": "the rise in the PD, as a multiple, that means stage 2",
    "rise": "the least rise in the PD that counts, as a difference (default: 0)",
    "days-past-due": "the column of days past due",
    "stage-2-flags": "columns of flags that mean stage 2, with commas between",
    "stage-3-flags": "columns of flags that mean stage 3, with commas between",
    "probation-months": "how long a cured loan keeps its stage: one number, or 2=3,3=12",
}
POINTS_SCALE = {
    "base-score": "the score at the base odds (default: 600)",
    "base-odds": "the survivors to one default at that score (default: 50)",
    "pdo": "the points that double the odds (default: 20)",
}
EXAMPLES = {
    "fit": """pd-models fit logit loans.xlsx --features income leverage --preprocess woe -o fit.nc
  pd-models fit vasicek_ar1 cohorts.csv --set "pd_prior=Beta(1, 19)" --seed 1 -o fit.nc
  pd-models fit pd_curve grades.csv --form boxcox -o fit.nc
  pd-models fit shadow_rating banks.csv --features capital assets --grade-pds curve.nc""",
    "calibrate": """pd-models calibrate fit.nc --target 0.02 -o calibrated.nc
  pd-models calibrate fit.nc book.csv --target cohorts.nc""",
    "grades": "pd-models grades fit.nc --grades 7 -o master_scale.csv",
    "scorecard": "pd-models scorecard fit.nc --pdo 40 -o card.xlsx",
    "sql": "pd-models sql fit.nc --dialect postgres --table loans -o pd.sql",
    "predict": """pd-models predict fit.nc new_loans.csv -o pds.xlsx
  pd-models predict fit.nc new_loans.csv --scale master_scale.csv --points --reasons 4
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


def _add_use(commands: Any, name: str, summary: str, output: str | None) -> argparse.ArgumentParser:
    """A command that starts from a saved fit."""
    parser = _add_command(commands, name, summary, output)
    parser.add_argument("fit", metavar="FIT", type=Path, help="a saved fit")
    return parser


def _add_rows(parser: argparse.ArgumentParser, role: str) -> None:
    meaning = f"{role}; by default, the fitted rows"
    parser.add_argument("file", metavar="FILE", type=Path, nargs="?", help=meaning)


def _add_without_rows(parser: argparse.ArgumentParser) -> None:
    meaning = "leave the rows out of the saved fit"
    parser.add_argument("--without-rows", action="store_true", help=meaning)


def _add_prob(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--prob", type=float, default=0.95, help="the intervals' probability")


def _add_macro(parser: Any, meaning: str) -> None:
    parser.add_argument("--macro", type=Path, metavar="FILE", help=f"a table of the {meaning}")


def _add_scale(parser: Any) -> None:
    meaning = "a master scale: rating, upper, and perhaps pd"
    parser.add_argument("--scale", type=Path, metavar="FILE", help=meaning)


def _add_backtesting(parser: argparse.ArgumentParser) -> None:
    meaning = "corporate, mortgage, revolving or other_retail"
    parser.add_argument("--asset-class", default="corporate", help=meaning)
    meaning = "whether the rows oversample defaults as the fitted ones do"
    parser.add_argument("--oversampled", action=argparse.BooleanOptionalAction, help=meaning)


def _add_points_scale(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the scale of points")
    for name, meaning in POINTS_SCALE.items():
        group.add_argument(f"--{name}", type=float, metavar="X", help=meaning)


def _add_fit(commands: Any) -> None:
    parser = _add_command(commands, "fit", "Fit a model to a table, and save the fit.", "fit.nc")
    parser.add_argument("model", metavar="MODEL", choices=MODELS, help=", ".join(MODELS))
    parser.add_argument("file", metavar="FILE", type=Path, help="CSV, Excel, Parquet, SAS or Stata")
    _add_without_rows(parser)
    model = parser.add_argument_group("the model")
    model.add_argument("--features", nargs="+", metavar="COLUMN", help="for models of obligors")
    model.add_argument("--max-features", type=int, metavar="N", help="how many of them to keep")
    model.add_argument(
        "--population-rate", type=float, metavar="P", help="if defaults were oversampled"
    )
    for name, meaning in MODEL_FLAGS.items():
        action = "append" if name == "default_value" else "store"
        model.add_argument(
            f"--{name.replace('_', '-')}", action=action, metavar="NAME", help=meaning
        )
    model.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="any other keyword"
    )
    meaning = "for shadow_rating: a table with the columns rating and pd, or a saved fit"
    model.add_argument("--grade-pds", type=Path, metavar="FILE", help=meaning)
    _add_macro(model, "macro drivers' history")
    sampling = parser.add_argument_group("sampling")
    sampling.add_argument("--sampler", help="nuts, drhmc, dr or metropolis")
    for name in ("draws", "tune", "chains", "cores", "seed"):
        sampling.add_argument(f"--{name}", type=int, metavar="N")
    sampling.add_argument(
        "--target-accept", type=float, metavar="P", help="raise it against divergences"
    )
    sampling.add_argument("--quiet", action="store_true", help="show no progress")
    _add_reading(parser)


def _add_calibrate(commands: Any) -> None:
    summary = "Shift a fit to a central tendency, and save it."
    parser = _add_use(commands, "calibrate", summary, "calibrated.nc")
    _add_rows(parser, "the portfolio")
    parser.add_argument(
        "--target", required=True, help="a mean PD, its distribution, or a saved fit of cohorts"
    )
    parser.add_argument("--obligors", metavar="NAME", help="the column of obligor counts")
    _add_without_rows(parser)
    _add_reading(parser)


def _add_predict(commands: Any) -> None:
    parser = _add_use(commands, "predict", "Give rows their PDs, or forecast coming years.", None)
    _add_rows(parser, "the rows to score")
    _add_prob(parser)
    parser.add_argument(
        "--horizon", type=int, metavar="PERIODS", help="forecast instead, up to 12,000 periods"
    )
    _add_macro(parser, "drivers' path, for --horizon")
    _add_scale(parser)
    parser.add_argument("--reasons", type=int, metavar="N", help="add up to so many reasons")
    parser.add_argument("--points", action="store_true", help="add the score and the deployed PD")
    parser.add_argument(
        "--plug-in", action="store_true", help="give the deployed PD alone, which is far faster"
    )
    _add_points_scale(parser)
    _add_reading(parser)


def _add_grades(commands: Any) -> None:
    parser = _add_use(commands, "grades", "Propose a master scale, or fill in your own.", None)
    _add_rows(parser, "the portfolio")
    scale = parser.add_mutually_exclusive_group()
    scale.add_argument("--grades", type=int, default=10, metavar="N", help="how many (default: 10)")
    _add_scale(scale)
    _add_reading(parser)


def _add_scorecard(commands: Any) -> None:
    _add_points_scale(_add_use(commands, "scorecard", "Write a scorecard's points.", None))


def _add_sql(commands: Any) -> None:
    parser = _add_use(commands, "sql", "Write a scorecard as one SQL expression.", None)
    parser.add_argument(
        "--dialect", help="sqlite, duckdb, postgres, sqlserver, oracle, spark, bigquery, snowflake"
    )
    parser.add_argument("--table", metavar="NAME", help="with which to qualify the columns")


def _add_report(commands: Any) -> None:
    parser = _add_use(commands, "report", "Write a validation report.", "report.html")
    parser.add_argument("--holdout", type=Path, metavar="FILE", help="rows to back-test on")
    parser.add_argument("--title", help="the page's title")
    _add_prob(parser)
    _add_scale(parser)
    _add_backtesting(parser)
    _add_reading(parser)


def _add_monitor(commands: Any) -> None:
    summary = "Review a fit on a later year's rows."
    parser = _add_use(commands, "monitor", summary, "monitoring.xlsx")
    parser.add_argument("file", metavar="FILE", type=Path, help="obligors, with any known outcomes")
    parser.add_argument(
        "--development",
        type=Path,
        metavar="FILE",
        help="rows to compare with, if not the fitted ones",
    )
    parser.add_argument("--date", metavar="NAME", help="the column that dates a borrower's rows")
    _add_scale(parser)
    _add_backtesting(parser)
    _add_reading(parser)


def _add_loss(commands: Any) -> None:
    parser = _add_use(commands, "loss", "Work out a book's expected credit loss.", "loss.xlsx")
    parser.add_argument("file", metavar="FILE", type=Path, help="the book, a row a loan")
    terms = parser.add_argument_group(
        "each a number, or the name of a column",
        "An exposure or LGD may also be one column for each period, such as 'ead_*', and may "
        "differ by scenario, such as base=0.3,bad=0.5.",
    )
    for name, meaning in LOAN_TERMS.items():
        terms.add_argument(
            f"--{name}", required=name in ("exposure", "lgd"), metavar="X", help=meaning
        )
    staging = parser.add_argument_group("working out the stages, in place of --stage")
    for name, meaning in STAGING.items():
        staging.add_argument(f"--{name}", metavar="X", help=meaning)
    parser.add_argument("--as-of", metavar="DATE", help="the reporting date, or its column")
    parser.add_argument("--maturity-unit", help="day, month, quarter, half-year or year")
    parser.add_argument("--loan", metavar="COLUMN", help="the column that names the loans")
    parser.add_argument(
        "--previous", type=Path, metavar="FILE", help="an earlier date's workbook, for the movement"
    )
    parser.add_argument("--amortisation", default="bullet", help="bullet, linear or annuity")
    parser.add_argument("--lgd-model", default="fixed", help="fixed or frye_jacobs")
    parser.add_argument(
        "--frequency", help="year, half-year, quarter or month, if the fit does not know"
    )
    parser.add_argument("--by", metavar="COLUMN", help="groups to total")
    parser.add_argument(
        "--weights", nargs="+", metavar="SCENARIO=P", help="in place of the column weight"
    )
    _add_prob(parser)
    _add_macro(parser, "drivers' paths, with the columns scenario and weight")
    _add_reading(parser)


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
    _add_fit(commands)
    _add_calibrate(commands)
    _add_predict(commands)
    _add_grades(commands)
    _add_scorecard(commands)
    _add_sql(commands)
    _add_report(commands)
    _add_monitor(commands)
    _add_loss(commands)
    summary = "Show a scorecard, the samplers, and PDs over ten years."
    _add_command(commands, "demo", summary, "pd-models-demo")
    return parser


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    options = build_parser().parse_args(arguments)
    of_model = ["features", "max_features", "population_rate", *MODEL_FLAGS]
    options.model_options = {name: getattr(options, name, None) for name in of_model}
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
