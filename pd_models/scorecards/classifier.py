"""The scorecards behind scikit-learn's interface."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_array, check_consistent_length, check_random_state, column_or_1d
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from pd_models.data.errors import InputError, check_choice
from pd_models.data.frames import as_pandas
from pd_models.models.obligor.additive_logit import additive_logit
from pd_models.models.obligor.logit import logit
from pd_models.sampling.fitting import fit

_DEFAULT, _WEIGHT = "(default)", "(weight)"


class PDClassifier(ClassifierMixin, BaseEstimator):
    """A scorecard as a scikit-learn classifier. Its probabilities are posterior mean PDs.

    Every column of ``X`` is a feature; those of an array are named ``x0``, ``x1``, and so on. The
    later of the two classes, such as 1, means default. ``sample_weight`` counts obligors.

    Parameters
    ----------
    kind
        ``"additive"`` for `additive_logit`, or ``"woe"`` for `logit` on weights of evidence.
    interactions, monotone, special, edges, population_rate
        As for those. The first two are for ``"additive"`` alone.
    draws, random_state
        Draws for each of four chains, and their seed.

    Attributes
    ----------
    fit_
        The `Fit`, for intervals, `explain` and reports.

    Examples
    --------
    >>> rows = loans[["int_rate", "term"]]
    >>> pdm.PDClassifier(random_state=1).fit(rows, loans["default"]).predict_proba(rows).shape
    (9857, 2)
    """

    def __init__(
        self,
        kind: str = "additive",
        *,
        interactions: Any = "auto",
        monotone: Any = None,
        special: Any = None,
        edges: Any = None,
        population_rate: float | None = None,
        draws: int = 1000,
        random_state: Any = None,
    ) -> None:
        self.kind, self.interactions, self.monotone = kind, interactions, monotone
        self.special, self.edges, self.population_rate = special, edges, population_rate
        self.draws, self.random_state = draws, random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        if not isinstance(X := as_pandas(X), pd.DataFrame):
            X = check_array(X, dtype=None, ensure_all_finite=False, estimator=self)
        validate_data(self, X, reset=reset, skip_check_array=True)
        names = getattr(self, "feature_names_in_", [f"x{i}" for i in range(X.shape[1])])
        return pd.DataFrame(X).set_axis(names, axis=1).infer_objects()

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Build the model and sample it.

        ``X`` is the features. ``y`` is the two classes. ``sample_weight`` is how many obligors each
        row stands for.
        """
        check_choice("kind", self.kind, ["additive", "woe"])
        table, y = self._table(X, reset=True), column_or_1d(y, warn=True)
        check_consistent_length(table, y, sample_weight)
        if (target := type_of_target(y, "y", raise_unknown=True)) != "binary":
            raise InputError(f"Only binary classification is supported. The target is {target}.")
        self.classes_, defaulted = np.unique(y, return_inverse=True)
        counted = (
            defaulted if sample_weight is None else defaulted[column_or_1d(sample_weight) != 0]
        )
        if len(set(counted)) == 1:
            raise InputError("y has one class. A scorecard needs defaults and survivors.")
        features, table[_DEFAULT] = list(table), defaulted
        options: dict[str, Any] = {
            "special": self.special,
            "edges": self.edges,
            "default": _DEFAULT,
        }
        options["population_rate"] = self.population_rate
        if sample_weight is not None:
            table[_WEIGHT], options["weights"] = column_or_1d(sample_weight), _WEIGHT
        if self.kind == "additive":
            options |= {"interactions": self.interactions, "monotone": self.monotone}
            model = additive_logit(table, features, **options)
        elif self.monotone or self.interactions not in ("auto", 0):
            raise InputError("interactions and monotone need kind='additive'.")
        else:
            model = logit(table, features, preprocess="woe", **options)
        seed = int(check_random_state(self.random_state).randint(2**31))
        self.fit_ = fit(model, draws=self.draws, random_seed=seed, progressbar=False)
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """A column for each of ``classes_``: the chance of survival, and the PD.

        ``X`` is the features, as in ``fit``.
        """
        check_is_fitted(self)
        pds = self.fit_.predict(self._table(X, reset=False))["mean"].to_numpy()
        return np.column_stack([1 - pds, pds])

    def predict(self, X: Any) -> np.ndarray:
        """The likelier class. With few defaults that is nearly always survival: rank by the PDs.

        ``X`` is the features, as in ``fit``.
        """
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]
