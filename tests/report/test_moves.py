"""A migration fit's report sets the observed moves against the expected ones."""

import pytest

import pd_models as pdm
from pd_models.report.blocks import Section
from pd_models.report.moves import observed_against_expected
from pd_models.results.fit import fitted
from tests.fits import saved_fit
from tests.report.pages import Page
from tests.zoo import few_moves


def blocks(table):
    section, inside = Section(""), fitted(saved_fit("migration"))
    observed_against_expected(section, inside, inside.spec.rows.labelled(table))
    return section.blocks


def expected(table, start, end, by_year=True):
    """From the public matrices, and the obligors that were not withdrawn."""
    sizes = table.query("rating == @start and to != 'NR'").groupby("year")["obligors"].sum()
    matrices = (
        pdm.transition_matrix(saved_fit("migration"), year=year if by_year else None)
        for year in sizes.index
    )
    return sizes @ [matrix["mean"][start, end] for matrix in matrices]


def test_moves_are_summed_by_kind_and_expected_under_their_own_years_matrices():
    table = few_moves()
    _, by_kind, rare, by_cell = blocks(table)
    assert dict(by_kind["rows"])["BB"] == (
        "",
        "",
        f"370 / {expected(table, 'BB', 'B'):.0f}",
        f"26 / {expected(table, 'BB', 'CCC-C'):.1f}",
        f"22 / {expected(table, 'BB', 'D'):.1f}",
    )
    assert dict(by_cell["rows"])["CCC-C to B"] == ("289", f"{expected(table, 'CCC-C', 'B'):.0f}")
    cells = [("BB", "CCC-C"), ("BB", "D"), ("CCC-C", "BB")]
    total = sum(expected(table, *cell) for cell in cells)
    assert f"49 were observed and {total:.1f} are expected" in rare["text"]


def test_moves_without_years_are_expected_under_the_long_run_matrix():
    table = few_moves().query("year == 2021 and rating == 'BB'")
    text, by_kind, *_ = blocks(table.drop(columns="year"))
    assert "long-run matrix" in text["text"]
    assert dict(by_kind["rows"])["BB"][2] == f"34 / {expected(table, 'BB', 'B', False):.1f}"
    assert set(dict(by_kind["rows"])["B"]) == {""}


def test_a_table_of_defaults_alone_has_no_moves():
    assert not blocks(saved_fit("migration").data[["year", "rating", "obligors", "defaults"]])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pd_models.ConvergenceWarning")
def test_the_page_has_them_for_the_fitted_rows_and_for_a_holdout():
    page = Page(saved_fit("migration"), holdout=few_moves().query("year == 2021"))
    assert ">370 / " in page.html
    assert ">34 / " in page.html
