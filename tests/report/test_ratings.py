import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pd_models as pdm
from pd_models.data.sample import RatedSample
from pd_models.validation.notches import NotchErrors
from tests.fits import GRADE_PDS, rated, saved_fit, shadow_fit
from tests.invariants.call import report_of

CHANCES = np.array([[0.6, 0.37, 0.03], [0.04, 0.4, 0.56], [0.2, 0.6, 0.2], [0.97, 0.02, 0.01]])


def errors(**others):
    table = pd.DataFrame(index=range(4))
    sample = RatedSample.of_obligors(table, np.zeros(4), grades=np.array([2, 1, 1, 0]), **others)
    return NotchErrors(sample, CHANCES)


def test_errors_and_sets_by_hand():
    found = errors()
    assert found.errors.tolist() == [-2, 1, 0, 0]
    assert found.error_of_one_grade == 0.5
    assert found.held(0.9).tolist() == [False, True, True, True]
    np.testing.assert_allclose(found.promised(0.9), [0.97, 0.96, 1, 0.97])
    assert found.counts.tolist() == [[1, 0, 0], [0, 1, 1], [1, 0, 0]]


def test_a_margin_is_students_over_borrowers():
    values = np.array([1.0, 4, 2, 7])
    for borrowers, means in [(None, values), (np.array([0, 0, 1, 1]), [2.5, 4.5])]:
        interval = stats.ttest_1samp(means, 0).confidence_interval(0.9)
        assert errors(borrowers=borrowers).margin(values, 0.9) == pytest.approx(
            np.ptp(interval) / 2
        )


def without_rows(tmp_path):
    shadow_fit().save(tmp_path / "fit.nc", include_data=False)
    return pdm.load(tmp_path / "fit.nc")


def test_the_page_gives_the_hold_outs_error_in_notches():
    new = pdm.datasets.simulate_ratings(60, random_seed=2).eval("obligor = obligor + 100")
    lines = report_of(shadow_fit(), holdout=new)
    shadow = (pdm.grade_probabilities(shadow_fit(), new).cumsum(axis=1) < 0.5).sum(axis=1)
    letters = new["rating"].str.rstrip("+-").replace("CCC", "CCC-C")
    error = np.abs(shadow - pd.Index(GRADE_PDS).get_indexer(letters)).mean()
    assert lines[lines.index("Mean error in notches, hold-out") + 1].startswith(f"{error:.2f} (95%")
    assert "None of these 60 borrowers has a row in the fit." in lines
    assert "nothing below calls for a caution" in " ".join(lines)
    assert "defaults among" not in " ".join(lines)


def test_a_hold_out_of_worse_ratings_is_named_at_the_top(tmp_path):
    page = " ".join(report_of(without_rows(tmp_path), holdout=rated().assign(rating="B")))
    assert "notches worse than the model expects" in page
    assert "chances of the grades are too sure" in page


def test_a_hold_out_in_default_is_refused():
    with pytest.raises(pdm.InputError, match="a rating of default"):
        report_of(saved_fit("shadow_rating"), holdout=rated().assign(rating="D"))
