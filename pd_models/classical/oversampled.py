"""Fernandes and Rocha's fourth method: SMOTE, then the logit with King and Zeng's correction."""

from collections.abc import Sequence

import pandas as pd

from pd_models.classical.logistic import fit_encoded
from pd_models.classical.result import ClassicalFit
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue
from pd_models.features.encoding import Preprocess
from pd_models.features.oversampling import smote
from pd_models.models.obligor.design import Design


@takes_tables
def smote_logit(
    obligors: pd.DataFrame,
    features: Sequence[str],
    *,
    default: str = "default",
    default_value: DefaultValue = None,
    preprocess: Preprocess = None,
    population_rate: float | None = None,
    correction: str = "weighting",
    bias_correction: bool = True,
    share: float = 0.25,
    method: str = "chawla",
    neighbours: int = 5,
    random_seed: int | None = None,
) -> ClassicalFit:
    """The logit on a table enlarged by `features.smote`, corrected back to the true default rate.

    Preprocessing is learnt from the real rows, and the synthetic ones never leave this function.
    They do count as data in the standard errors, which are therefore too small. By default
    ``population_rate`` is the table's own rate. The other arguments are as for `logit` and
    `features.smote`.

    ``obligors`` is a table with a row an obligor. ``features`` are the names of the columns to use.
    ``default`` and ``default_value`` are as for `pd_models.logit`. ``preprocess`` is as for
    `pd_models.logit`. ``correction`` and ``bias_correction`` are as for `classical.logit`.
    ``share``, ``method`` and ``neighbours`` are as for `features.smote`. ``random_seed`` is a seed
    that repeats the result.

    References
    ----------
    Fernandes and Rocha, "Low default modelling: a comparison of techniques based on a real
    Brazilian corporate portfolio".

    Examples
    --------
    >>> result = pdm.classical.smote_logit(loans, ["int_rate"], random_seed=1)
    >>> round(float(result.predict(loans)["mean"].mean()), 2)
    0.05
    """
    design = Design.learn(obligors, features, default, default_value, preprocess)
    enlarged = smote(
        obligors,
        features,
        default=default,
        default_value=default_value,
        share=share,
        method=method,
        neighbours=neighbours,
        random_seed=random_seed,
    )
    rate = design.defaulted(obligors).mean() if population_rate is None else population_rate
    rows = design.encoder.transform(enlarged), design.defaulted(enlarged)
    real = design.encoder.transform(obligors)
    return fit_encoded(
        "Logit after SMOTE", design.encoder, *rows, rate, correction, bias_correction, real
    )
