"""How the defaults of ``preprocess="woe"`` fare in cross-validation on the training rows alone.

The posterior mode stands in for the posterior, which makes the search quick.
"""

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold

import pd_models as pdm
from benchmarks.common import holdouts, with_few_defaults, write
from pd_models.data.sample import Sample
from pd_models.features import Binning
from pd_models.features.encoding import learn_encoder

# The binning, and the prior's sd times the root of the number of features.
CANDIDATES = {
    "the defaults": (Binning(), 1.7),
    **{f"prior sd {sd} / √k": (Binning(), sd) for sd in (1, 2.5, 8)},
    **{f"shape={shape}": (Binning(shape), 1.7) for shape in ("monotone", "free")},
    "max_bins=10": (Binning(max_bins=10), 1.7),
    "penalty=3.5": (Binning(penalty=3.5), 1.7),
    **{f"smoothing={value}": (Binning(smoothing=value), 1.7) for value in (0.7, 5)},
}


def main():
    rows = []
    for name, table, _, features in holdouts():
        rng = np.random.default_rng(0)
        for first, second in StratifiedKFold(4, shuffle=True, random_state=0).split(
            table, table["default"]
        ):
            test, whole = table.iloc[second], table.iloc[first]
            for size, train in {"all": whole, "50": with_few_defaults(whole, rng)}.items():
                for label, (binning, sd) in CANDIDATES.items():
                    encoder = learn_encoder(
                        Sample.of_obligors(train, train["default"].to_numpy()), features, binning
                    )
                    mode = LogisticRegression(alpha=len(features) / sd**2, solver="newton-cholesky")
                    pds = mode.fit(encoder.transform(train), train["default"]).predict_proba(
                        encoder.transform(test)
                    )
                    scores = [
                        score(test["default"], pds[:, 1])
                        for score in (pdm.validation.gini, pdm.validation.log_loss)
                    ]
                    rows.append([label, name + size, *scores])
    results = pd.DataFrame(rows, columns=["setting", "case", "gini", "loss"])
    gini, loss = (results.pivot_table(v, "setting", "case", sort=False) for v in ("gini", "loss"))
    summary = {
        "mean Gini": gini.mean(axis=1),
        "mean log loss over the best": (loss / loss.min()).mean(axis=1),
    }
    write("woe_defaults", pd.DataFrame(summary).reset_index(), digits=4)
