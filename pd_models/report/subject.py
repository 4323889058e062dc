"""What a report is about, with whatever several of its sections need."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from pd_models.core.views import Effects, Obligors
from pd_models.data.errors import InputError
from pd_models.results.fit import Fit, fitted
from pd_models.results.fitted import Fitted
from pd_models.risk.rating.scored import Scored
from pd_models.risk.regulatory.basel import asset_correlation
from pd_models.risk.types import MasterScale

_PROPOSED_GRADES = 10


@dataclass(frozen=True)
class Tested:
    """The fitted rows or the hold-out. Each is scored once, when a section first asks."""

    fit: Fit
    rows: pd.DataFrame
    where: Literal["in sample", "hold-out"]
    oversampled: bool | None = None  # as the user declared it

    @property
    def in_sample(self) -> bool:
        return self.where == "in sample"

    @property
    def level_was_moved(self) -> bool:
        """Whether calibration took the PDs away from these rows' default rate, on purpose."""
        return self.in_sample and "calibrated_to" in self.fit.settings

    @cached_property
    def scored(self) -> Scored:
        """For a model of obligors."""
        return Scored.of(self.fit, None if self.in_sample else self.rows, self.oversampled)

    @cached_property
    def deployed_pds(self) -> np.ndarray:
        return fitted(self.fit).plug_in(self.rows)


@dataclass(frozen=True)
class Subject:
    fit: Fit
    training: Tested | None  # None if the fit was saved without its rows
    holdout: Tested | None
    scale: int | MasterScale | None
    prob: float
    asset_class: str

    @classmethod
    def of(
        cls,
        fit: Fit,
        holdout: pd.DataFrame | None,
        oversampled: bool | None,
        scale: int | MasterScale | None,
        prob: float,
        asset_class: str,
    ) -> "Subject":
        subject = cls(
            fit=fit,
            training=None if fitted(fit).table is None else Tested(fit, fit.data, "in sample"),
            holdout=None if holdout is None else Tested(fit, holdout, "hold-out", oversampled),
            scale=scale,
            prob=prob,
            asset_class=asset_class,
        )
        if not isinstance(oversampled, bool | np.bool_ | None):
            raise InputError(f"oversampled must be True, False or None, not {oversampled!r}.")
        subject.correlation(np.array([0.5]))  # which refuses an unknown class
        if asset_class != "corporate" and not subject.inside.find(Obligors):
            raise InputError(f"asset_class needs {Obligors.needs}. Leave it out.")
        if oversampled is not None and holdout is None:
            raise InputError("oversampled describes the holdout. Pass one, or leave it out.")
        if oversampled and not subject.inside.find(Obligors):
            raise InputError(
                "oversampled=True needs a fit that was given population_rate=. Leave it out."
            )
        if scale is not None and holdout is None and not subject.compares_deployment:
            raise InputError("scale is for monitoring, which needs a holdout.")
        return subject

    @cached_property
    def inside(self) -> Fitted:
        return fitted(self.fit)

    @property
    def grades(self) -> int | MasterScale:
        """The scale, or how many grades to propose."""
        return _PROPOSED_GRADES if self.scale is None else self.scale

    def correlation(self, pds: np.ndarray) -> np.ndarray:
        return asset_correlation(pds, self.asset_class)

    @property
    def tables(self) -> list[Tested]:
        return [table for table in (self.training, self.holdout) if table]

    @property
    def holdout_was_fitted(self) -> bool:
        fitted_rows = self.inside.table
        if self.holdout is None or fitted_rows is None:
            return False
        rows = self.holdout.rows
        if len(rows) != len(fitted_rows) or not set(fitted_rows) <= set(rows):
            return False
        return np.array_equal(_in_any_order(rows[fitted_rows.columns]), _in_any_order(fitted_rows))

    @property
    def compares_deployment(self) -> bool:
        """Whether this is a scorecard, and there are rows to score with it."""
        return bool(self.inside.find(Obligors) and self.inside.find(Effects) and self.tables)


def _in_any_order(rows: pd.DataFrame) -> np.ndarray:
    return np.sort(pd.util.hash_pandas_object(rows, index=False))
