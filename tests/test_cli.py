import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pd_models as pdm
from pd_models.cli import main
from pd_models.demo import FILES
from tests.fits import cohorts, grades, loans, saved_fit

pytestmark = pytest.mark.filterwarnings("always::UserWarning")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohorts().to_csv("cohorts.csv", index=False)


def as_german_excel(table, path):
    def number(value):
        return f"{value:,.2f}".translate(str.maketrans(".,", ",."))

    body = table.rename(columns=str.upper).to_csv(
        index=False, sep=";", float_format=number, lineterminator="\r\n"
    )
    with open(path, "w", encoding="cp1252", newline="") as file:
        file.write("Übersicht der Ausfälle" + ";" * (table.shape[1] - 1) + "\r\n" + body)


@pytest.mark.parametrize(
    ("table", "arguments"),
    [
        (loans().head(800), "logit --features int_rate annual_inc term --preprocess woe"),
        (cohorts(), "vasicek_ar1"),
        (grades(), "pd_curve"),
    ],
    ids=["obligors", "cohorts", "grades"],
)
def test_a_german_excel_file_gives_the_clean_files_result(table, arguments, tmp_path):
    table.to_csv("clean.csv", index=False)
    as_german_excel(table, "german.csv")
    model, *options = arguments.split()
    results = []
    for name in ("clean", "german"):
        assert main(["fit", model, f"{name}.csv", *options, "--seed", "1", "-o", f"{name}.nc"]) == 0
        assert main(["predict", f"{name}.nc", f"{name}.csv", "-o", f"{name}.xlsx"]) == 0
        assert main(["report", f"{name}.nc", "-o", f"{name}.html"]) == 0
        results.append(pd.read_excel(f"{name}.xlsx").filter(like="pd_"))
        assert "Result" in (tmp_path / f"{name}.html").read_text(encoding="utf-8")
    assert results[0].shape == (len(table), 4)
    assert np.array_equal(*results)


def test_results_go_to_standard_output_and_progress_to_standard_error(capsys):
    assert (
        main(["fit", "binomial", "cohorts.csv", "--seed", "1", "--set", "pd_prior=Beta(1, 19)"])
        == 0
    )
    out, err = capsys.readouterr()
    assert "NUTS" in err
    assert "NUTS" not in out
    assert "Beta(alpha=1, beta=19)" in repr(pdm.load("fit.nc").model)
    assert main(["predict", "fit.nc", "--horizon", "2"]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith("2026,")


def test_an_unconverged_fit_has_its_own_exit_code_and_is_replaced_only_on_request(capsys):
    command = ["fit", "binomial", "cohorts.csv", "--seed", "1", "--quiet"]
    assert main([*command, "--draws", "20"]) == 3
    assert "warning: The fit has not converged" in capsys.readouterr().err
    assert main(command) == 2
    assert main(["predict", "fit.nc"]) == 3
    assert main([*command, "--force"]) == 0


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit binomial absent.csv", "Cannot read absent.csv"),
        ("fit pd_curve cohorts.csv", "a repeated grade"),
        ("fit logit cohorts.csv", "needs --features"),
        ("fit logit cohorts.csv --features year --default defaults", "--default-value"),
        ("fit binomial cohorts.csv --form boxcox", "not 'form'"),
        ("fit binomial cohorts.csv --set pd_prior=exec('1')", "Cannot read --set"),
        ("fit binomial cohorts.csv -o cohorts.csv --force", "is an input"),
        ("fit binomial cohorts.csv -o nowhere/fit.nc", "a folder that exists"),
        ("predict cohorts.csv", "not a saved fit"),
        ("predict fit.nc -o pds.doc", "ending must be one of"),
    ],
)
def test_bad_input_gives_one_message(command, message, capsys):
    assert main(command.split()) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(("name", "is_noted"), [("lifetime_logit", True), ("logit", False)])
def test_points_that_leave_out_the_period_say_so(name, is_noted, capsys):
    saved_fit(name).save("fit.nc")
    main(["predict", "fit.nc", "--plug-in", "--points", "-o", "pds.csv"])
    assert ("calendar period set to 0" in capsys.readouterr().err) == is_noted


def test_help_loads_nothing_heavy():
    code = """
import sys
from pd_models.cli import build_parser
assert "examples:" in build_parser().format_help()
assert not {"numpy", "pandas", "pymc"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_the_demo_converges_and_keeps_earlier_plots(tmp_path, capsys):
    (tmp_path / "pd-models-demo").mkdir()
    (tmp_path / "pd-models-demo" / FILES[0]).write_text("mine")
    assert main(["demo"]) == 0
    assert str(tmp_path / "pd-models-demo-2") in capsys.readouterr().out
    assert sorted(path.name for path in (tmp_path / "pd-models-demo-2").iterdir()) == sorted(FILES)
    assert (tmp_path / "pd-models-demo" / FILES[0]).read_text() == "mine"
