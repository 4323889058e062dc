"""The scorecards behind scikit-learn's interface."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import (
    Tags,
    check_array,
    check_consistent_length,
    check_random_state,
    column_or_1d,
)
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from pd_models.core.views import Obligors
from pd_models.data import columns
from pd_models.data.borrowers import borrower_column
from pd_models.data.errors import InputError, check_choice, warn
from pd_models.data.frames import as_pandas
from pd_models.data.outcomes import DefaultValue, evident_default, named_default, training_flags
from pd_models.data.types import Labels, Numbers
from pd_models.features.binning import Binning
from pd_models.features.options import GroupsByFeature, Monotone
from pd_models.models.additive_logit import additive_logit
from pd_models.models.logit import logit
from pd_models.results.fit import fitted
from pd_models.sampling.fitting import fit
from pd_models.terms.additive_search import Interactions

type Features = pd.DataFrame | np.ndarray | Sequence[Sequence[object]]
"""A row for each obligor and a column for each feature."""


class PDClassifier(ClassifierMixin, BaseEstimator):
    """A scorecard as a scikit-learn classifier. Its probabilities are posterior mean PDs.

    Every column of ``X`` is a feature, except those of the borrower and the sector. The columns of
    an array are named ``x0``, ``x1``, and so on.

    Parameters
    ----------
    kind
        The model: ``"additive"`` for `additive_logit`, or ``"woe"`` for `logit` on weights of
        evidence.
    interactions
        The pairs of features that get a joint effect in the additive model. ``"auto"`` keeps as
        many as the rows give evidence for. A number asks for that many, and a list of pairs
        names them.
    monotone
        The way that the PD goes as a numeric feature rises, as ``{feature: "up" or "down"}``. For
        categories, list them from the safest to the riskiest. It is for the additive model alone.
    special
        Codes that are no amounts, such as −9 for "no record", as ``{feature: [code, ...]}``. Each
        code gets a bin of its own.
    edges
        Your own bins for a number, closed on the right, as ``{feature: [edge, ...]}``.
    population_rate
        The population's default rate, as a fraction, if defaults were oversampled. The intercept
        and the PDs are then the population's. The rate is taken as known. By default no correction
        is made.
    draws
        The number of draws in each of the four chains.
    random_state
        The seed of the sampler, or a ``RandomState`` to draw it from. By default it is drawn from
        NumPy's global generator, as is usual in scikit-learn.
    default_value
        The class that means default. It is not needed for 0 and 1, true and false, yes and no, or
        plain words such as bad and good. Of other classes the one that sorts later is taken, with a
        warning.
    obligor
        The column of ``X`` that identifies the borrower, where one may have several rows. A column
        named ``obligor`` is taken without being asked for. Predictions do not need it.
    sector
        The column of ``X`` that holds sectors, whose intercepts share a prior. It is for the
        additive model alone.
    groups
        Categories that are to share one effect, as ``{feature: [[category, ...], ...]}``.
    max_features
        The most features to keep, for a short card. It is for the additive model alone.
    binning
        A `features.Binning` that says how the bins of ``kind="woe"`` are made.

    Attributes
    ----------
    classes_
        The two classes, sorted. The columns of ``predict_proba`` follow them.
    default_class_
        The one of them that means default.
    fit_
        The `Fit`, for intervals, `explain` and reports. It reads the outcome from a column with the
        name and the labels of ``y``, or from ``default`` if ``y`` has no name.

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
        interactions: Interactions = "auto",
        monotone: Monotone | None = None,
        special: Mapping[str, Sequence[float]] | None = None,
        edges: Mapping[str, Sequence[float]] | None = None,
        population_rate: float | None = None,
        draws: int = 1000,
        random_state: int | np.random.RandomState | None = None,
        default_value: DefaultValue = None,
        obligor: str | None = None,
        sector: str | None = None,
        groups: GroupsByFeature | None = None,
        max_features: int | None = None,
        binning: Binning | None = None,
    ) -> None:
        self.kind = kind
        self.interactions = interactions
        self.monotone = monotone
        self.special = special
        self.edges = edges
        self.population_rate = population_rate
        self.draws = draws
        self.random_state = random_state
        self.default_value = default_value
        self.obligor = obligor
        self.sector = sector
        self.groups = groups
        self.max_features = max_features
        self.binning = binning

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the later options, and took its later class for default."""
        options = inspect.signature(PDClassifier).parameters
        implied = {name: option.default for name, option in options.items()}
        if "classes_" in state:
            implied["default_class_"] = state["classes_"][-1]
        super().__setstate__(implied | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _table(self, X: Features, reset: bool) -> pd.DataFrame:
        if not isinstance(X := as_pandas(X), pd.DataFrame):
            X = check_array(X, dtype=None, ensure_all_finite=False, estimator=self)
        elif not reset and self._lacks_only_the_borrowers(X):
            return X.infer_objects()
        validate_data(self, X, reset=reset, skip_check_array=True)
        names = getattr(self, "feature_names_in_", [f"x{i}" for i in range(X.shape[1])])
        table = X if isinstance(X, pd.DataFrame) else pd.DataFrame(X)
        return table.set_axis(names, axis=1).infer_objects()

    def _lacks_only_the_borrowers(self, X: pd.DataFrame) -> bool:
        obligor = fitted(self.fit_).view(Obligors).schema.obligor
        names = getattr(self, "feature_names_in_", [])
        return obligor in list(names) and list(X) == [name for name in names if name != obligor]

    def fit(self, X: Features, y: Labels, sample_weight: Numbers | None = None) -> Self:
        """Build the model and sample it.

        Parameters
        ----------
        X
            A table or array with a row for each obligor and a column for each feature. It may hold
            text and gaps.
        y
            Each row's class, of which there must be two. See ``default_value`` for which of them
            means default.
        sample_weight
            The number of obligors that each row stands for, in the intervals too. By default each
            row is one.

        Returns
        -------
        PDClassifier
            This classifier, which now has ``fit_``, ``classes_`` and ``default_class_``.
        """
        check_choice("kind", self.kind, ["additive", "woe"])
        table = self._table(X, reset=True)
        given = list(table)
        labels = _binary_labels(y)
        _warn_of_another_order(X, y)
        check_consistent_length(table, labels, sample_weight)
        self.classes_ = np.unique(labels)
        default = _add_column(table, labels, _name_of(y) or "default")
        weights = None
        if sample_weight is not None:
            counts = column_or_1d(as_pandas(sample_weight))
            weights = _add_column(table, counts, _name_of(sample_weight) or "(weight)")
            labels = labels[counts != 0] if counts.any() else labels
        if len(set(labels)) == 1:
            raise InputError("y has one class. A scorecard needs defaults and survivors.")
        self.default_class_ = self.classes_[self._position_of_default(default)]
        model = self._model(table, given, default, weights)
        seed = int(check_random_state(self.random_state).randint(2**31))
        self.fit_ = fit(model, draws=self.draws, random_seed=seed, progressbar=False)
        return self

    def _position_of_default(self, name: str) -> int:
        classes = columns.listed(self.classes_.tolist())
        if self.default_value is not None:
            flags = training_flags(pd.DataFrame({name: self.classes_}), name, self.default_value)
            if flags.all():
                raise InputError(f"default_value names both classes, {classes}. Name one of them.")
            return int(flags.argmax())
        if (position := evident_default(self.classes_.tolist())) is not None:
            return position
        warn(
            f"The classes {classes} do not say which of them means default, so the later is taken. "
            "population_rate, monotone, points and reasons all refer to it. Name the class that "
            "means default with default_value=..."
        )
        return 1

    def _model(
        self, table: pd.DataFrame, given: list[str], default: str, weights: str | None
    ) -> pm.Model:
        """The table holds the ``given`` columns of X, the labels and any weights."""
        sectors = [] if self.sector is None else [columns.column(table, self.sector).name]
        obligor = borrower_column(table[given], self.obligor, sectors)
        features = [name for name in given if name not in [obligor, *sectors]]
        options: dict[str, Any] = {
            "special": self.special,
            "edges": self.edges,
            "groups": self.groups,
            "default": default,
            "default_value": named_default(self.classes_.tolist(), self.default_class_),
            "weights": weights,
            "population_rate": self.population_rate,
            "obligor": obligor,
        }
        additive: dict[str, Any] = {
            "monotone": self.monotone,
            "sector": self.sector,
            "max_features": self.max_features,
        }
        if self.kind == "additive":
            if self.binning is not None:
                raise InputError("binning needs kind='woe'. The additive model takes edges.")
            return additive_logit(
                table, features, interactions=self.interactions, **additive, **options
            )
        if any(additive.values()) or self.interactions not in ("auto", 0):
            raise InputError(
                "max_features, sector, interactions and monotone need kind='additive'."
            )
        return logit(table, features, preprocess=self.binning or "woe", **options)

    def predict_proba(self, X: Features) -> np.ndarray:
        """The posterior mean probability of each class.

        Parameters
        ----------
        X
            A table or array with a row for each obligor, and the same features as in ``fit``.

        Returns
        -------
        numpy.ndarray
            A row for each obligor and a column for each of ``classes_``. The PD is in that of
            ``default_class_``, which is the second for 0 and 1, but the first for bad and good.
        """
        check_is_fitted(self)
        pds = self.fit_.predict(self._table(X, reset=False))["mean"].to_numpy()
        return np.where(self.classes_ == self.default_class_, pds[:, None], 1 - pds[:, None])

    def predict(self, X: Features) -> np.ndarray:
        """The likelier class. With few defaults that is nearly always survival: rank by the PDs.

        Parameters
        ----------
        X
            A table or array with a row for each obligor, and the same features as in ``fit``.

        Returns
        -------
        numpy.ndarray
            Each obligor's class, which is default only where its PD is above one half.
        """
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]


def _binary_labels(y: Labels) -> np.ndarray:
    labels = column_or_1d(as_pandas(y), warn=True)
    if labels.dtype == object:
        remedy = "Drop the rows whose outcome is not known."
        columns.refuse(pd.Series(labels, name="y"), pd.isna(labels), "missing values", remedy)
    if (target := type_of_target(labels, "y", raise_unknown=True)) != "binary":
        raise InputError(
            f"Only binary classification is supported. The target is {target}. If several labels "
            "mean default, pass y.isin([...])."
        )
    return labels


def _warn_of_another_order(X: Features, y: Labels) -> None:
    if not isinstance(X, pd.DataFrame) or not isinstance(y, pd.Series | pd.DataFrame):
        return
    if not X.index.equals(y.index) and len(X) == len(y) and X.index.isin(y.index).all():
        warn(
            "X and y have the same index in different orders. They are paired by position, as "
            "always in scikit-learn. To pair them by index, pass y.loc[X.index]."
        )


def _name_of(values: object) -> str | None:
    """That of a named column, or of a table's only one."""
    name = next(iter(getattr(values, "columns", [])), getattr(values, "name", None))
    return name if isinstance(name, str) else None


def _add_column(table: pd.DataFrame, values: np.ndarray, name: str) -> str:
    """Gives the new column's name, which is put in brackets if a feature has it."""
    while columns.has_column(table, name):
        name = f"({name})"
    table[name] = values
    return name
