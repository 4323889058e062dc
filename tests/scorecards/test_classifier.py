import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator

import pd_models as pdm
from tests.fits import messy

# The manual states these.
EXCEPTIONS = {
    "check_sample_weight_equivalence_on_dense_data": "equal only within Monte Carlo error",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["additive", "woe"])
def test_scikit_learns_estimator_checks(kind):
    classifier = pdm.PDClassifier(kind, draws=50, random_state=0)
    results = check_estimator(classifier, expected_failed_checks=EXCEPTIONS, on_fail=None)
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}
    assert sum(result["status"] == "passed" for result in results) > 50


@pytest.mark.parametrize("kind", ["additive", "woe"])
def test_in_a_pipeline_and_in_cross_validation_on_a_raw_table(kind):
    table, labels = messy(), np.where(messy()["default"], "late", "fine")
    chosen = FunctionTransformer(lambda rows: rows[["income", "months", "kind"]])
    classifier = pdm.PDClassifier(kind, special={"months": [-7]}, random_state=1)
    pipeline = make_pipeline(chosen, classifier)
    assert cross_val_score(pipeline, table, labels, cv=2, scoring="roc_auc").min() > 0.65
    pds = pipeline.fit(table, labels).predict_proba(table)[:, 1]
    np.testing.assert_array_equal(pds, classifier.fit_.predict(table)["mean"])
    assert list(classifier.classes_) == ["fine", "late"]
