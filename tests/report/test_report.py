import base64
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pd_models as pdm
from tests.fits import FEATURES, cohorts_fit, firms, sample, saved_fit
from tests.report.pages import Page
from tests.support import fixed_fit

HOSTILE = ["<script>document.title='run'</script>", r"$\oops$ and $", "_x"]


def hostile_firms():
    return firms().assign(sector=lambda t: np.take(HOSTILE, t["sector"] % 3))


@pytest.fixture(scope="module")
def fit():
    return sample(pdm.hierarchical_logit(hostile_firms().iloc[::4], FEATURES))


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    fit.report(path, holdout=hostile_firms().iloc[1::4], title="</title><b>Q4</b>")
    return path


def written(fit, folder, **options):
    fit.report(folder / "report.html", **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def parts(html, *titles):
    """The top of the page, and the sections whose titles hold these words."""
    top, *sections = html.split("<h2>")
    return top, *(next(s for s in sections if title in s.split("<")[0]) for title in titles)


def test_long_tables_fold_and_grades_share_a_figure(tmp_path):
    html = written(saved_fit("rating_vasicek"), tmp_path)
    assert html.count('alt="Default rates') == 1
    assert "<details>" not in parts(html, "Result")[1]
    assert "<details>" in parts(written(cohorts_fit(), tmp_path), "Estimates")[1]


def test_the_sections_come_in_order_and_nothing_is_fetched(page):
    html = page.read_text(encoding="utf-8")
    assert re.findall("<h2>(.*)</h2>", html) == [
        "Result",
        "Back-tests on the hold-out rows",
        "Monitoring",
        "Data",
        "Model and priors",
        "Convergence",
        "Fit and back-tests, in sample",
        "Estimates",
        "Reproduction",
    ]
    assert not re.search(r'<script|<link|<b>|(src|href)="(?!data:)', html)


def test_in_a_browser_users_text_stays_text_and_the_page_prints(page):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    command = [browser, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]
    command += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    command += [f"--user-data-dir={page.parent / 'profile'}", page.as_uri()]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    dom = subprocess.run(
        [*command, "--dump-dom"], capture_output=True, text=True, timeout=120
    ).stdout
    assert "<title>&lt;/title&gt;&lt;b&gt;Q4" in dom
    assert "alpha[&lt;script&gt;" in dom
    pdf = page.with_suffix(".pdf")
    subprocess.run(
        [*command, f"--print-to-pdf={pdf}"], capture_output=True, timeout=120, check=True
    )
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", pdf.read_bytes())) <= 10


def test_a_warning_comes_before_everything(tmp_path):
    model = pdm.logit(firms(), ["x1"])
    fixed_fit(model, intercept=-9.0, beta=[0.0]).report(tmp_path / "report.html")
    top = (tmp_path / "report.html").read_text(encoding="utf-8").split("<h2>")[0]
    assert "Not converged" in top
    assert "correlated tests are red" in top


def test_labels_are_text_in_plots_and_in_jupyter(fit):
    ax = pdm.plots.shrinkage(fit)
    ax.figure.canvas.draw()  # as mathematics, the second label would raise
    assert any(label.get_text().startswith(r"\$\oops\$") for label in ax.get_yticklabels())
    assert "<table" in fit._repr_html_()
    assert "<script>" not in fit._repr_html_()


def test_a_holdout_that_is_labelled_differently_does_not_pass_in_silence(tmp_path):
    flagged, path = firms().iloc[::4], tmp_path / "report.html"
    worded = flagged.assign(default=np.where(flagged["default"], "bad", "good"))
    fit = fixed_fit(pdm.logit(worded, ["x1"], default_value="bad"), intercept=-4.0, beta=[0.0])
    with pytest.raises(pdm.InputError, match="Label these rows as the fitted ones"):
        fit.report(path, holdout=flagged)
    with pytest.warns(pdm.DataWarning, match="no row counts as a default"):
        fit.report(path, holdout=worded.replace("bad", "charged off"))
    assert "no row counts as a default" in path.read_text(encoding="utf-8").split("<h2>")[0]


def test_a_holdout_of_counts_is_labelled_by_year_and_grade_and_may_have_a_total(tmp_path):
    counts = {"obligors": [100, 50, 150], "defaults": [1, 2, 3]}
    later = pd.DataFrame({"year": 2026, "rating": ["BB", "B", "Total"], **counts})
    with pytest.warns(pdm.DataWarning, match="Left out as totals"):
        saved_fit("rating_vasicek").report(tmp_path / "report.html", holdout=later, prob=0.8)
    _, held_out = parts((tmp_path / "report.html").read_text(encoding="utf-8"), "hold-out")
    assert "2026, BB" in held_out
    assert "Total" not in held_out


@pytest.mark.parametrize(("intercept", "explained"), [(-14.0, True), (-4.0, False)])
def test_a_jeffreys_light_without_a_default_is_explained(tmp_path, intercept, explained):
    # With no default the p-value is about erf(sqrt(n PD)): 0.018 and 0.999 for these 300 rows.
    sound = firms().query("default == 0").iloc[:300]
    fit = fixed_fit(pdm.logit(firms(), ["x1"]), intercept=intercept, beta=[0.0])
    _, in_sample, held_out = parts(written(fit, tmp_path, holdout=sound), "in sample", "hold-out")
    assert ("a group that has no default" in held_out) == explained
    assert "a group that has no default" not in in_sample


def test_green_grades_do_not_hide_a_red_portfolio(tmp_path):
    fit = saved_fit("pd_curve")
    pds = fit.predict()["mean"]
    rows = fit.data.assign(obligors=np.round(100 / pds).astype(int), defaults=113)
    top, held_out = parts(written(fit, tmp_path, holdout=rows), "hold-out")
    portfolio, groups = held_out.split("Each group on its own")
    assert 'class="red"' in portfolio
    assert set(re.findall('<td class="(.*?)"', groups)) == {"green"}
    assert "hold-out rows: the whole portfolio is red in the Jeffreys test" in top


def test_a_cohort_portfolio_is_tested_year_by_year(tmp_path):
    rows = pd.DataFrame({"year": [2026, 2026, 2027, 2027, 2028], "rating": ["BB", "B"] * 2 + ["B"]})
    rows = rows.assign(obligors=[100, 100, 100, 100, 0], defaults=[0, 2, 80, 90, 0])
    top, held_out = parts(written(saved_fit("rating_vasicek"), tmp_path, holdout=rows), "hold-out")
    assert "whole portfolio, 1 of 3 correlated tests are red (2027)" in top
    assert "2027</th><td>200</td><td>170</td>" in held_out


def test_a_mean_in_a_long_tail_is_shown_with_the_median(tmp_path):
    fit = fixed_fit(pdm.binomial(saved_fit("binomial").data), pd=0.001)
    quantiles = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    fit.idata.posterior["pd"].values = 0.001 * np.exp(1.2 * quantiles)[None]
    _, result, estimates = parts(written(fit, tmp_path), "Result", "Estimates")
    assert "against 0.100%). The data cannot rule out" in result
    assert "against 0.001). The data cannot rule out" in estimates


@pytest.mark.filterwarnings("error:.*(missing from font|natively)")
def test_the_browser_is_left_to_draw_labels_in_any_script(tmp_path):
    labels = ["製造業", "تجارة", "תעשייה", "การค้า", "व्यापार", "</text><script>", "a\x01$b$"]
    table = firms().iloc[::4].assign(sector=lambda t: np.take(labels, t["sector"] % 7))
    values = {"alpha": [-4.0] * 7, "beta": [0.0], "mu_alpha": -4.0, "sigma2_alpha": 1.0}
    fit = fixed_fit(pdm.hierarchical_logit(table, ["x1"]), **values)
    html = written(fit, tmp_path)
    chart = re.search('svg.xml;base64,([^"]*)" alt="Average PD by sector', html)[1]
    texts = ElementTree.fromstring(base64.b64decode(chart)).iterfind(".//{*}text")
    assert {text.text.split(" (")[0] for text in texts} >= {*labels[:-1], "a $b$"}
    assert written(fit, tmp_path) == html


def test_a_holdout_that_was_fitted_is_named():
    fit = saved_fit("logit")
    assert any(
        "very table that was fitted" in text for text in Page(fit, holdout=fit.data[::-1]).cautions
    )
