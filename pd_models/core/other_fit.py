"""A fit that is handed to a model's factory, which borrows from it."""

import pkgutil
from typing import Protocol

import pandas as pd

from pd_models.core.book import Book
from pd_models.core.spec import Spec
from pd_models.core.views import Posterior, Predictor, View
from pd_models.data.errors import ConvergenceWarning, warn


class OtherFit(Protocol):
    """What a factory may ask of `results.fitted.Fitted`, which lies above it."""

    @property
    def spec(self) -> Spec: ...

    @property
    def table(self) -> pd.DataFrame | None: ...

    @property
    def posterior(self) -> Posterior: ...

    @property
    def draws(self) -> int: ...

    def find[V: View](self, kind: type[V]) -> V | None: ...

    def was_fitted_to(self, table: pd.DataFrame) -> bool: ...

    def book(self) -> Book: ...

    def long_run(self, rows: pd.DataFrame) -> Predictor: ...


def other_fit(argument: str, given: object) -> OtherFit | None:
    """The inside of the `Fit` that was given as this argument. None if it is something else."""
    fits = pkgutil.resolve_name("pd_models.results.fit")
    if not isinstance(given, fits.Fit):
        return None
    if not given.converged:
        problems = " ".join(given.problems)
        warn(f"The fit given as {argument} has not converged. {problems}", ConvergenceWarning)
    return fits.fitted(given)
