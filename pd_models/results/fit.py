"""``Fit``: a model joined to its draws."""

import os
import pkgutil
from functools import cached_property
from html import escape
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pd_models.data import columns
from pd_models.data.errors import ConvergenceWarning, InputError, resolve_seed, warn
from pd_models.data.frames import takes_tables
from pd_models.data.tables import Annotated
from pd_models.features.encoding import Encoder
from pd_models.models.cycle import Cycle
from pd_models.models.spec import Noise, PDModel, Posterior, Predictor, Spec, n_draws
from pd_models.results import diagnostics, storage
from pd_models.results.forecast import CohortSizes, forecast_table
from pd_models.results.matching import check_match
from pd_models.results.summaries import COLUMNS, skew_note, summarise, summary_table

_SETTINGS = [
    "sampler",
    "tuning_steps",
    "target_accept",
    "proposals",
    "random_seed",
    "calibrated_to",
    "added_terms",
    "modes",
]


class _Cloudpickled:
    """Unpickles as the value itself. PyMC models hold closures, which pickle alone refuses."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (cloudpickle.dumps(self._value),)


class Fit:
    """A model and its posterior draws. Prediction, validation, risk and reports all start here.

    ``pd_models.fit`` returns one. To wrap the result of your own ``pm.sample``, pass the model and
    that result. Draws that have not converged raise a `ConvergenceWarning`.

    Attributes
    ----------
    idata
        The draws, as ArviZ takes them.

    Examples
    --------
    >>> firms = pdm.datasets.simulate_portfolio(random_seed=1)
    >>> model = pdm.hierarchical_logit(firms, ["x1", "x2", "x3", "x4"])
    >>> fit = pdm.fit(model, random_seed=1, progressbar=False)
    >>> list(pdm.Fit(model, fit.idata).predict(firms.head()).columns)
    ['mean', 'sd', 'lower', 'upper']
    """

    idata: xr.DataTree

    def __init__(self, model: pm.Model, idata: xr.DataTree) -> None:
        if not isinstance(model, pm.Model) or "posterior" not in getattr(idata, "children", ()):
            raise InputError("Fit needs a PyMC model, and then the result of pm.sample on it.")
        self._join(model, idata)
        check_match(model, idata, self.parameters)
        self._warn_unless_converged()

    def _join(self, model: pm.Model, idata: xr.DataTree) -> None:
        self.idata, self._model = idata, model
        self._spec: Spec | None = None
        self._table: pd.DataFrame | None = None
        self._parameters = [rv.name for rv in model.free_RVs]
        if not isinstance(model, PDModel):
            return
        self._spec, self._table = model.spec, model.training_table
        self._parameters = model.spec.parameters + [
            name
            for name in model.added_variables
            if model[name] in model.free_RVs or _worth_a_row(idata.posterior.get(name))
        ]
        if model.added_terms:
            self.idata = idata.copy()
            self.idata.posterior.attrs["added_terms"] = ", ".join(model.added_terms)

    @classmethod
    def _of_own_draws(cls, model: pm.Model, idata: xr.DataTree) -> "Fit":
        fit = cls.__new__(cls)
        fit._join(model, idata)
        fit._warn_unless_converged()
        return fit

    @classmethod
    def _restore(
        cls,
        idata: xr.DataTree,
        spec: Spec | None,
        table: pd.DataFrame | None,
        parameters: list[str],
    ) -> "Fit":
        """A fit whose PyMC model is built only if it is asked for."""
        fit = cls.__new__(cls)
        fit.idata, fit._model, fit._spec, fit._table = idata, None, spec, table
        added = str(idata.posterior.attrs.get("added_terms", "")).split(", ")
        drawn = [
            name for name in added if name in idata.posterior.data_vars and name not in parameters
        ]
        fit._parameters = parameters + drawn  # older files do not list these
        return fit

    def __reduce__(self) -> tuple[Any, ...]:
        """Between processes a fit travels without its graph, and with its diagnostics."""
        parts = self.idata, self._spec, self._table, self._parameters
        state: dict[str, Any] = {"_mixing": self._mixing}
        if self._model is not None and (self._spec is None or "added_terms" in self.settings):
            state["_model"] = _Cloudpickled(self._model)  # no spec could rebuild it
        return Fit._restore, parts, state

    def _warn_unless_converged(self) -> None:
        if self.problems:
            warn("The fit has not converged. " + " ".join(self.problems), ConvergenceWarning)

    @property
    def model(self) -> pm.Model:
        """The PyMC model."""
        if self._model is None:
            if self._spec is None:
                raise InputError(
                    "Your own model is code, and was not saved. Build it again, and use "
                    "Fit(model, fit.idata)."
                )
            if added := self.settings.get("added_terms"):
                raise InputError(
                    f"The terms that you added to the model ({added}) are code, and were not "
                    "saved. Build the model again, and use Fit(model, fit.idata)."
                )
            self._model = PDModel(self.spec, self.data)
        return self._model

    @property
    def spec(self) -> Spec:  # for the library and its models; no part of the public API
        if self._spec is None:
            raise InputError(
                "This needs a model from pd_models, which knows how its PDs arise. For your own "
                "model, use pm.sample_posterior_predictive and ArviZ on fit.idata."
            )
        return self._spec

    @property
    def data(self) -> pd.DataFrame:
        """The columns and rows that the model was fitted to."""
        if self._table is None:
            raise InputError(f"This {self.spec.title} fit was saved without its rows.")
        return self._table.copy(deep=False)

    @property
    def parameters(self) -> list[str]:
        """The names of the variables in ``summary``."""
        return list(self._parameters)

    @property
    def settings(self) -> dict[str, Any]:
        """The sampler, the seed and the run's length, as far as they are known."""
        attrs, sizes = self.idata.posterior.attrs, self.idata.posterior.sizes
        known = {name: np.asarray(attrs[name]).item() for name in _SETTINGS if name in attrs}
        return known | {"chains": sizes["chain"], "draws": sizes["draw"]}

    @property
    def _posterior(self) -> Posterior:
        arrays = {k: v.transpose("chain", "draw", ...) for k, v in self.idata.posterior.items()}
        count = self.settings["chains"] * self.settings["draws"]
        # One memory layout, so that sums round alike before saving and after loading.
        return {
            name: np.ascontiguousarray(array.values).reshape(count, *array.shape[2:])
            for name, array in arrays.items()
        }

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        return diagnostics.mixing(self.idata, self.parameters)

    @property
    def problems(self) -> list[str]:
        """Why the draws cannot be trusted, and what to try. Empty if they have converged."""
        return diagnostics.problems(self._mixing, self.idata)

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01, at least 400 effective draws, and at most 0.1% divergences."""
        return not self.problems

    def summary(self, *, prob: float = 0.95) -> pd.DataFrame:
        """A row a parameter: mean, sd, interval, effective draws, R-hat and median.

        Where a mean lies far from its median, a note is printed under the table.
        A fit that has not converged has a further column, ``warning``, which says what to try.
        """
        elements = diagnostics.scalar_draws(self.idata, self.parameters)
        draws = np.array([draws.ravel() for _, draws in elements])
        moments = pd.DataFrame(summarise(draws, prob), self._mixing.index, COLUMNS)
        table = Annotated(pd.concat([moments, self._mixing], axis=1))
        table["median"] = np.median(draws, axis=1)
        table.attrs["note"] = skew_note(table)
        if self.problems:
            table["warning"] = "Not converged. " + " ".join(self.problems)
        return table

    def _predictor(self, rows: pd.DataFrame, random_seed: int | None = 0) -> Predictor:
        columns.check_table(rows, allow_empty=True)
        posterior = self._posterior
        noise = Noise(resolve_seed(random_seed), n_draws(posterior))
        return self.spec.predictor(posterior, rows, noise)

    @takes_tables
    def predict(
        self,
        rows: pd.DataFrame | None = None,
        *,
        prob: float = 0.95,
        plug_in: bool = False,
        random_seed: int | None = 0,
    ) -> pd.DataFrame:
        """Each row's PD: posterior ``mean``, ``sd``, ``lower`` and ``upper``, on the rows' index.

        ``rows`` needs the model's columns but no outcome; by default they are the training rows.
        ``plug_in`` adds the PD at the parameters' posterior means. ``random_seed`` matters only for
        what has to be drawn afresh, such as an unseen sector's intercept.
        """
        rows = self.data if rows is None else rows
        posterior = self._posterior
        predictor = self._predictor(rows, random_seed)
        table = summary_table(predictor, rows.index, n_draws(posterior), prob)
        if plug_in:
            table["plug_in"] = self._plug_in(rows)
        return table

    def _obligors_in(self, rows: pd.DataFrame) -> np.ndarray:
        """How many obligors each row stands for: its count if the rows have one, and else 1."""
        if (counts := self.spec.obligors_in(rows)) is not None:
            return counts
        if len(rows) <= len(self.spec.portfolio(self._table)):
            warn(
                "The rows have no column of obligors, so each counts as one obligor. If they are "
                "grades, give their sizes with obligors=."
            )
        return np.ones(len(rows), np.int64)

    def _plug_in(self, rows: pd.DataFrame) -> np.ndarray:
        means = {name: draws.mean(axis=0, keepdims=True) for name, draws in self._posterior.items()}
        return self.spec.predictor(means, rows, Noise(None, 1))(slice(None))[:, 0]

    @takes_tables
    def predict_draws(
        self, rows: pd.DataFrame | None = None, *, random_seed: int | None = 0
    ) -> pd.DataFrame:
        """The draws behind ``predict``, a column each. Unlike it, this holds them all in memory."""
        rows = self.data if rows is None else rows
        draws = self._predictor(rows, random_seed)(slice(None))
        return pd.DataFrame(draws, rows.index).rename_axis(columns="draw")

    @property
    def _linear_score(self) -> tuple[Encoder, np.ndarray] | None:
        return self.spec.linear_score(self._posterior)

    @property
    def _cycle(self) -> Cycle:
        if (cycle := self.spec.cycle(self._posterior)) is None:
            raise InputError(
                f"This needs a model of yearly cohorts, such as vasicek_ar1, not {self.spec.title}."
            )
        return cycle

    @property
    def _moving_cycle(self) -> Cycle:
        if not (cycle := self._cycle).has_factor:
            raise InputError(
                f"{self.spec.title} has no systematic factor. Fit vasicek or vasicek_ar1."
            )
        return cycle

    @takes_tables
    def forecast(
        self,
        horizon: int = 1,
        *,
        obligors: CohortSizes | None = None,
        prob: float = 0.95,
        random_seed: int | None = 0,
    ) -> pd.DataFrame:
        """The coming years of a cohort model: a row a year, or a row a rating and year.

        ``mean``, ``sd``, ``lower`` and ``upper`` describe that year's conditional PD, and the
        ``cumulative_`` columns the chance of default by its end, for an obligor that keeps its
        grade. Given a cohort size, or one for each grade, as ``obligors``, the ``defaults_``
        columns describe that year's count of defaults.
        """
        return forecast_table(self._cycle, horizon, obligors, prob, random_seed)

    @property
    def _data_hash(self) -> str | None:
        if self._table is None:
            return self.idata.posterior.attrs.get("data_sha256")
        return storage.data_hash(self._table)

    def save(self, path: str | os.PathLike, *, include_data: bool = True) -> None:
        """Write one NetCDF file, which `load` restores and ArviZ alone can open.

        The file holds the rows that were fitted, which may be confidential. ``include_data=False``
        leaves them out; the fit then still predicts and forecasts. An old file at ``path`` is
        replaced only once the new one is whole.
        """
        idata = self.idata.copy()
        if digest := self._data_hash:
            idata.posterior.attrs["data_sha256"] = digest
        table = self._table if include_data else None
        storage.write(path, idata, self._spec, table, self.parameters, include_data)

    @takes_tables
    def report(
        self,
        path: str | os.PathLike,
        *,
        holdout: pd.DataFrame | None = None,
        title: str | None = None,
        prob: float = 0.95,
    ) -> None:
        """Write a self-contained HTML page for a validator, with back-tests on any ``holdout``."""
        # The report builds on everything else, so it is looked up by name, when it is needed.
        pkgutil.resolve_name("pd_models.report.page:write_report")(self, path, holdout, title, prob)

    def _heading(self) -> str:
        title = self._spec.title if self._spec else "PyMC model"
        run = "{chains} chains of {draws:,} draws".format(**self.settings)
        if "calibrated_to" in self.settings:
            title += f" calibrated to a mean PD of {self.settings['calibrated_to']:g}"
        if "modes" in self.settings:
            run += f", started in the posterior's {self.settings['modes']} modes"
        state = "Converged." if self.converged else "NOT CONVERGED. " + " ".join(self.problems)
        return f"{title}, {run}. {state}"

    def _rounded_summary(self) -> tuple[pd.DataFrame, str]:
        table = self.summary().drop(columns="warning", errors="ignore")
        formats = {"ess_bulk": "{:.0f}", "ess_tail": "{:.0f}", "r_hat": "{:.3f}"}
        shown = table.apply(lambda values: values.map(formats.get(values.name, "{:.4g}").format))
        return shown, table.attrs["note"] or ""

    def __repr__(self) -> str:
        table, note = self._rounded_summary()
        return f"{self._heading()}\n{table.to_string(max_rows=40)}\n{note}".rstrip()

    def _repr_html_(self) -> str:
        table, note = self._rounded_summary()
        return f"<p>{escape(self._heading())}</p>{table.to_html(max_rows=40)}<p>{escape(note)}</p>"


def check_fit(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise InputError(
            f"This needs a Bayesian Fit, from pd_models.fit, not {type(fit).__name__}."
        )


def load(path: str | os.PathLike) -> Fit:
    """Restore a fit from `Fit.save`. It runs no code from the file, and compiles nothing.

    Examples
    --------
    >>> cohorts_fit.save("fit.nc")
    >>> pdm.load("fit.nc").forecast(3).equals(cohorts_fit.forecast(3))
    True
    """
    fit = Fit._restore(*storage.read(path))
    fit._warn_unless_converged()
    return fit


def _worth_a_row(derived: xr.DataArray | None) -> bool:
    """Whether a deterministic varies, and is too small to be one value for each observation."""
    if derived is None or derived[0, 0].size > 200:
        return False
    return bool((derived.std(["chain", "draw"], skipna=False) > 1e-12 * abs(derived).max()).all())
