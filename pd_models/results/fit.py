"""``Fit``: a model joined to its draws."""

import os
import pkgutil
from html import escape
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pd_models.data.errors import ConvergenceWarning, InputError, warn
from pd_models.data.frames import takes_tables
from pd_models.data.tables import Annotated
from pd_models.models.spec import PDModel, Spec
from pd_models.results import constants, diagnostics, storage
from pd_models.results.fitted import Fitted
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


class _Diagnosed(NamedTuple):
    checksum: int  # of the draws, which the user may replace or change
    mixing: pd.DataFrame


class Fit:
    """A model and its posterior draws. Prediction, validation, risk and reports all start here.

    ``pd_models.fit`` returns one. To wrap the result of your own ``pm.sample``, pass the model and
    that result. Draws that have not converged raise a `ConvergenceWarning`.

    ``model`` is any PyMC model. ``idata`` is its draws.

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
    _model: pm.Model | None
    _spec: Spec | None
    _table: pd.DataFrame | None
    _parameters: list[str]
    _diagnosed: _Diagnosed | None = None

    def __init__(self, model: pm.Model, idata: xr.DataTree) -> None:
        if not isinstance(model, pm.Model) or "posterior" not in getattr(idata, "children", ()):
            raise InputError("Fit needs a PyMC model, and then the result of pm.sample on it.")
        vars(self).update(vars(joined(model, idata)))
        check_match(model, idata, self.parameters)
        warn_unless_converged(self)

    @staticmethod
    def _restore(*parts: Any) -> "Fit":  # pickles name it
        return restored(*parts)

    def __reduce__(self) -> tuple[Any, ...]:
        """Between processes a fit travels without its graph, and with its diagnostics."""
        parts = self.idata, self._spec, self._table, self._parameters
        state: dict[str, Any] = {"_diagnosed": self._diagnose()}
        if self._model is not None and (self._spec is None or "added_terms" in self.settings):
            state["_model"] = _Cloudpickled(self._model)  # no spec could rebuild it
        return Fit._restore, parts, state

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
            self._model = PDModel(self._spec, self.data)
        return self._model

    @property
    def data(self) -> pd.DataFrame:
        """The columns and rows that the model was fitted to."""
        if self._table is None:
            raise InputError(f"This {fitted(self).spec.title} fit was saved without its rows.")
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
        if str(known.get("random_seed")).isdigit():  # a very long one is saved as text
            known["random_seed"] = int(known["random_seed"])
        return known | {"chains": sizes["chain"], "draws": sizes["draw"]}

    @property
    def _checked(self) -> list[str]:
        return [*self.parameters, *(self._spec.latent if self._spec else ())]

    def _diagnose(self) -> _Diagnosed:
        names = self._checked
        checksum = diagnostics.checksum(self.idata, names)
        if self._diagnosed is None or self._diagnosed.checksum != checksum:
            exempt = constants.may_be_constant(self.idata, names, ours=self._spec is not None)
            self._diagnosed = _Diagnosed(checksum, diagnostics.mixing(self.idata, names, exempt))
        return self._diagnosed

    @property
    def problems(self) -> list[str]:
        """Why the draws cannot be trusted, and what to try. Empty if they have converged."""
        return diagnostics.problems(mixing_of(self), self.idata)

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01, at least 400 effective draws, and at most 0.1% of moves diverged."""
        return not self.problems

    def summary(self, *, prob: float = 0.95) -> pd.DataFrame:
        """A row a parameter: mean, sd, interval, effective draws, R-hat and median.

        What is constant by construction has no effective draws and no R-hat.
        Where a mean lies far from its median, a note is printed under the table.
        A fit that has not converged has a further column, ``warning``, which says what to try.

        ``prob`` is the intervals' probability.
        """
        elements = diagnostics.scalar_draws(self.idata, self.parameters)
        draws = np.array([draws.ravel() for _, draws in elements])
        mixing = self._diagnose().mixing[diagnostics.MEASURES].head(len(draws))
        moments = pd.DataFrame(summarise(draws, prob), mixing.index, COLUMNS)
        table = Annotated(pd.concat([moments, mixing], axis=1))
        table["median"] = np.median(draws, axis=1)
        table.attrs["note"] = skew_note(table)
        if self.problems:
            table["warning"] = "Not converged. " + " ".join(self.problems)
        return table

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

        ``prob`` is the intervals' probability.
        """
        rows = self.data if rows is None else rows
        inside = fitted(self)
        table = summary_table(inside.predictor(rows, random_seed), rows.index, inside.draws, prob)
        if plug_in:
            table["plug_in"] = inside.plug_in(rows)
        return table

    @takes_tables
    def predict_draws(
        self, rows: pd.DataFrame | None = None, *, random_seed: int | None = 0
    ) -> pd.DataFrame:
        """The draws behind ``predict``, a column each. Unlike it, this holds them all in memory.

        ``rows`` and ``random_seed`` are as for ``predict``.
        """
        rows = self.data if rows is None else rows
        draws = fitted(self).predictor(rows, random_seed)(slice(None))
        return pd.DataFrame(draws, rows.index).rename_axis(columns="draw")

    @takes_tables
    def forecast(
        self,
        horizon: int = 1,
        *,
        obligors: CohortSizes | None = None,
        prob: float = 0.95,
        random_seed: int | None = 0,
        macro: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """The coming years of a cohort model: a row a year, or a row a rating and year.

        ``mean``, ``sd``, ``lower`` and ``upper`` describe that year's conditional PD, and the
        ``cumulative_`` columns the chance of default by its end. Obligors keep their grade, except
        under `migration`. Given a cohort size, or one for each grade, as ``obligors``, the
        ``defaults_`` columns describe that year's count of defaults. ``macro`` is a path of the
        fit's drivers over the coming years; beyond it, they revert to their history.

        ``horizon`` is the number of periods ahead. ``prob`` is the intervals' probability.
        ``random_seed`` is a seed that repeats the result.
        """
        paths = fitted(self).paths()
        return forecast_table(paths, horizon, obligors, prob, random_seed, macro=macro)

    def save(self, path: str | os.PathLike, *, include_data: bool = True) -> None:
        """Write one NetCDF file, which `load` restores and ArviZ alone can open.

        The file holds the rows that were fitted, which may be confidential. ``include_data=False``
        leaves them out; the fit then still predicts and forecasts. An old file at ``path`` is
        replaced only once the new one is whole.
        """
        storage.write(path, self.idata, self._spec, self._table, self.parameters, include_data)

    @takes_tables
    def report(
        self,
        path: str | os.PathLike,
        *,
        holdout: pd.DataFrame | None = None,
        title: str | None = None,
        prob: float = 0.95,
        scale: Any = None,
    ) -> None:
        """Write a self-contained HTML page for a validator to ``path``, under any ``title``.

        Given a ``holdout``, it has back-tests on those rows. For obligors it then also has the
        tables of `monitor`, on your master ``scale`` or a proposed one. ``prob`` is the intervals'
        probability.
        """
        # The report builds on everything else, so it is looked up by name, when it is needed.
        pkgutil.resolve_name("pd_models.report.page:write_report")(
            self, path, holdout, title, prob, scale
        )

    def _heading(self) -> str:
        title = self._spec.title if self._spec else "PyMC model"
        run = "{chains} chains of {draws:,} draws".format(**self.settings)
        if self._spec and self._spec.rows.period != "year":
            title += f", with PDs for one {self._spec.rows.period}"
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
        shown = shown.mask(table.isna(), "")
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


def fitted(fit: Any) -> Fitted:
    check_fit(fit)
    if fit._spec is None:
        raise InputError(
            "This needs a model from pd_models, which knows how its PDs arise. For your own "
            "model, use pm.sample_posterior_predictive and ArviZ on fit.idata."
        )
    return Fitted(fit._spec, fit._table, fit.idata)


def restored(
    idata: xr.DataTree, spec: Spec | None, table: pd.DataFrame | None, parameters: list[str]
) -> Fit:
    """A fit whose PyMC model is built only if it is asked for."""
    fit = Fit.__new__(Fit)
    fit.idata, fit._model, fit._spec, fit._table = idata, None, spec, table
    added = str(idata.posterior.attrs.get("added_terms", "")).split(", ")  # older lists lack them
    drawn = [name for name in added if name in idata.posterior.data_vars]
    fit._parameters = list(dict.fromkeys(parameters + drawn))
    return fit


def joined(model: pm.Model, idata: xr.DataTree) -> Fit:
    """A fit of draws that are known to be this model's."""
    if not isinstance(model, PDModel):
        fit = restored(idata, None, None, [rv.name for rv in model.free_RVs])
    else:
        if model.added_terms:
            idata = idata.copy()
            idata.posterior.attrs["added_terms"] = ", ".join(model.added_terms)
        added = [
            name
            for name in model.added_variables
            if model[name] in model.free_RVs or _worth_a_row(idata.posterior.get(name))
        ]
        fit = restored(idata, model.spec, model.training_table, model.spec.parameters + added)
    fit._model = model
    fit.idata = constants.marked(model, fit.idata, fit._checked)
    return fit


def mixing_of(fit: Fit) -> pd.DataFrame:
    """Effective draws and R-hat of all that can vary, also what the summary leaves out."""
    mixing = fit._diagnose().mixing
    return mixing[~mixing["constant"]]


def warn_unless_converged(fit: Fit) -> Fit:
    if fit.problems:
        warn("The fit has not converged. " + " ".join(fit.problems), ConvergenceWarning)
    return fit


def load(path: str | os.PathLike) -> Fit:
    """Restore what `Fit.save` wrote to ``path``. It runs no code from the file, and compiles none.

    Examples
    --------
    >>> cohorts_fit.save("fit.nc")
    >>> pdm.load("fit.nc").forecast(3).equals(cohorts_fit.forecast(3))
    True
    """
    return warn_unless_converged(restored(*storage.read(path)))


def _worth_a_row(derived: xr.DataArray | None) -> bool:
    """Whether a deterministic varies, and is too small to be one value for each observation."""
    if derived is None or derived[0, 0].size > 200:
        return False
    return bool((derived.std(["chain", "draw"], skipna=False) > 1e-12 * abs(derived).max()).all())
