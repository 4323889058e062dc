"""``Fit``: a model joined to its draws."""

import os
import pkgutil
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pd_models.core.spec import PDModel, Spec
from pd_models.core.views import LoanHistories
from pd_models.data.errors import ConvergenceWarning, InputError, each_warning_once, warn
from pd_models.data.frames import takes_tables
from pd_models.data.pd_tables import naming_period
from pd_models.data.tables import Annotated
from pd_models.results import constants, diagnostics, display, storage
from pd_models.results.fitted import Fitted
from pd_models.results.forecast import CohortSizes, forecast_table
from pd_models.results.matching import check_match
from pd_models.results.prior_weights import annotate_with_trust, annotate_with_weights
from pd_models.results.summaries import (
    COLUMNS,
    skew_note,
    summarise,
    summary_table,
    summary_table_on_workers,
)
from pd_models.results.workers import DaskClient

_LEAST_DEPLOYED_SHARE = 0.7


class _Cloudpickled:
    """Unpickles as the value itself. PyMC models hold closures, which pickle alone refuses."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (cloudpickle.dumps(self._value),)


class _Diagnosed(NamedTuple):
    checksum: int  # of the draws, which the user may replace or change
    mixing: pd.DataFrame


class Fit:
    """A model and its posterior draws. Prediction, validation, risk and reports all start here.

    ``pd_models.fit`` returns one. To wrap the result of your own ``pm.sample``, pass the model and
    that result. Draws that have not converged give a `ConvergenceWarning`.

    Parameters
    ----------
    model
        Any PyMC model. Predictions, forecasts and risk measures need one that this library built.
    idata
        The result of sampling that very model, with all its variables. Draws that can be seen to
        come from other data or other priors are refused.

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
    _deployed_share: float | None = None  # kept, as it takes longer than to score a borrower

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
            self._model = PDModel.of_table(self._spec, self.data)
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
        return display.settings_of(self.idata)

    @property
    def _checked(self) -> list[str]:
        """The variables that must converge: the summary's first, and then the latent ones."""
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
        """The posterior of each parameter, with the diagnostics of its chains.

        Where a mean lies far above its median, a note is printed under the table. Another says how
        the data weighed the parts of a pooled or borrowed prior, and the figures are in
        ``attrs["prior_weights"][parameter]``, from which ``pandas.DataFrame`` makes a table.
        With ``prior=``, notes say how far that model is trusted, what it is worth in defaults and
        where the rows disagree. Those figures are in ``attrs["prior"]`` and ``["disagreement"]``.

        Parameters
        ----------
        prob
            The probability of the equal-tailed intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each element of each parameter, with its ``mean``, ``sd`` and ``median``, the
            interval from ``lower`` to ``upper``, the effective draws ``ess_bulk`` and ``ess_tail``,
            and ``r_hat``. What is constant by construction lacks the last three. A fit that has not
            converged has a further column, ``warning``, which says what to try.
        """
        elements = diagnostics.scalar_draws(self.idata, self.parameters)
        draws = np.array([draws.ravel() for _, draws in elements])
        mixing = self._diagnose().mixing[diagnostics.MEASURES].head(len(draws))
        moments = pd.DataFrame(summarise(draws, prob), mixing.index, COLUMNS)
        table = Annotated(pd.concat([moments, mixing], axis=1))
        table["median"] = np.median(draws, axis=1)
        table.attrs["note"] = skew_note(table)
        annotate_with_weights(table, self._spec, self.idata)
        annotate_with_trust(table, self._spec, self.idata, prob)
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
        executor: Executor | DaskClient | None = None,
    ) -> pd.DataFrame:
        """Each row's PD for one period, with its uncertainty.

        Parameters
        ----------
        rows
            The rows to predict, which need the model's columns but no outcome. By default they are
            the fitted rows.
        prob
            The probability of the equal-tailed intervals.
        plug_in
            Whether to add the column ``plug_in``, the PD at the posterior means of the parameters.
            A scorecard's card and SQL give this PD. After `calibrate` it is shifted to the target.
            `predict_plug_in` gives it alone, in far less time.
        random_seed
            The seed of whatever has to be drawn afresh, such as an unseen sector's intercept or a
            coming year's factor. ``None`` takes a new one each time.
        executor
            Where the draws are worked through: a ``concurrent.futures.Executor`` or a Dask
            ``Client``. The rows are checked here, and the results are the same. By default it is
            done on this machine's cores.

        Returns
        -------
        pandas.DataFrame
            On the rows' index, the posterior ``mean`` and ``sd`` of the PD, and its interval from
            ``lower`` to ``upper``, all as fractions. If the period is not a year, the table names
            it in ``attrs["period"]``, and the functions of `risk` heed that.
        """
        rows = self.data if rows is None else rows
        inside = fitted(self)
        with each_warning_once():  # both read the rows
            pds = inside.predictor(rows, random_seed)
            deployed = inside.plug_in(rows) if plug_in else None
        if executor is None:
            table = summary_table(pds, rows.index, inside.draws, prob)
        else:
            table = summary_table_on_workers(pds, rows.index, inside.draws, prob, executor)
        if deployed is not None:
            table["plug_in"] = deployed
        return _annotated(table, inside.spec)

    @takes_tables
    def predict_plug_in(self, rows: pd.DataFrame | None = None) -> pd.Series:
        """Each row's deployed PD for one period, which has no interval and takes little time.

        It is the PD at the posterior means of the parameters, which a scorecard's card and SQL give
        too. After `calibrate` it is shifted to the target. The rows are checked as by `predict`.

        Parameters
        ----------
        rows
            The rows to predict, which need the model's columns but no outcome. By default they are
            the fitted rows.

        Returns
        -------
        pandas.Series
            The column ``plug_in`` of ``predict(plug_in=True)``, as fractions on the rows' index.

        Examples
        --------
        >>> alone = loans_fit.predict_plug_in(loans)
        >>> alone.equals(loans_fit.predict(loans, plug_in=True)["plug_in"])
        True
        """
        rows = self.data if rows is None else rows
        inside = fitted(self)
        table = pd.DataFrame({"plug_in": inside.plug_in(rows)}, rows.index, copy=False)
        warn_if_deployed_too_low(self)
        return _annotated(table, inside.spec)["plug_in"]

    @takes_tables
    def predict_draws(
        self, rows: pd.DataFrame | None = None, *, random_seed: int | None = 0
    ) -> pd.DataFrame:
        """The posterior draws of each row's PD, which ``predict`` summarises.

        Unlike ``predict``, this holds every draw of every row in memory at once.

        Parameters
        ----------
        rows
            The rows to predict, which need the model's columns but no outcome. By default they are
            the fitted rows.
        random_seed
            The seed of whatever has to be drawn afresh, such as an unseen sector's intercept or a
            coming year's factor. ``None`` takes a new one each time.

        Returns
        -------
        pandas.DataFrame
            On the rows' index, a column of PDs for each draw, with one chain's draws after
            another's.
        """
        rows = self.data if rows is None else rows
        inside = fitted(self)
        draws = inside.predictor(rows, random_seed)(slice(None))
        table = pd.DataFrame(draws, rows.index).rename_axis(columns="draw")
        return naming_period(table, inside.spec.rows.frequency)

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
        """The PDs of the coming periods, for a model of cohorts or of loans' histories.

        Obligors keep their grade, except under `migration`. Under `lifetime_logit` the forecast is
        for the loans that were open when the fitted rows ended.

        Parameters
        ----------
        horizon
            The number of periods to forecast after the last fitted one. They are the fit's own
            periods, which may be years, quarters or months. The limit is 12,000.
        obligors
            The size of the cohort whose defaults are to be counted in each period, as one number or
            as ``{grade: size}`` for every grade. It is not for models of loans. By default no
            counts are forecast.
        prob
            The probability of the equal-tailed intervals.
        random_seed
            The seed of the simulated paths of the economy. ``None`` takes a new one each time.
        macro
            A path of the fit's drivers, with a row for each period from the first coming one. Where
            it ends, or if none is given, the drivers revert towards their historical means.

        Returns
        -------
        pandas.DataFrame
            A row for each period, or for each grade or loan in each period. ``mean``, ``sd``,
            ``lower`` and ``upper`` describe the PD in that period, given survival to its start. The
            same four with the prefix ``cumulative_`` describe the chance of default by its end. For
            loans, the ``marginal_`` columns describe the chance, as seen today, of default in that
            very period. Given ``obligors``, the ``defaults_`` columns describe the period's count
            of defaults.

            ``attrs["left_out"]`` counts the input rows that are not in the result, by the reason
            for each.
        """
        return forecast_table(fitted(self), horizon, obligors, prob, random_seed, macro)

    def save(self, path: str | os.PathLike, *, include_data: bool = True) -> None:
        """Write one NetCDF file, which `load` restores and ArviZ alone can open.

        Parameters
        ----------
        path
            The file to write. An old file there is replaced only once the new one is whole.
        include_data
            Whether the file holds the rows that were fitted, which may be confidential. Without
            them the fit still forecasts grades and predicts the rows that you give it, but whatever
            would use the fitted rows is refused.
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
        scale: int
        | Mapping[str, float]
        | Mapping[int, float]
        | pd.Series
        | pd.DataFrame
        | None = None,
        oversampled: bool | None = None,
        asset_class: str = "corporate",
    ) -> None:
        """Write a self-contained HTML page about the fit, for a validator.

        Every figure allows for the fit's weights, its population's rate and repeated borrowers. For
        a scorecard, the page also says how far the deployed PD lies from the validated one.

        Parameters
        ----------
        path
            The file to write.
        holdout
            Rows that the model was not fitted to. The page then has back-tests on them, and for a
            model of obligors also the tables of `monitor`. Obligors whose outcomes are not yet
            known are tested for stability alone.
        title
            The page's heading. By default it names the kind of model.
        prob
            The probability of the equal-tailed intervals.
        scale
            The master scale for the tables of `monitor`, which need a ``holdout``, and for the
            grades of a scorecard's deployed PD. It is a number of grades to propose, ``{grade:
            upper bound of its PDs}`` with the best grade first, or a table with the columns
            ``rating`` and ``upper``. By default a scale is proposed.
        oversampled
            Whether the ``holdout`` was oversampled like the rows of a fit that was given
            ``population_rate``. By default that is told from its default rate. The page says how
            the rows were taken.
        asset_class
            As in `monitor`, it sets Basel's correlation in the back-tests of a model of obligors.
        """
        # The report builds on everything else, so it is looked up by name, when it is needed.
        pkgutil.resolve_name("pd_models.report.page:write_report")(
            self,
            path,
            holdout=holdout,
            oversampled=oversampled,
            title=title,
            prob=prob,
            scale=scale,
            asset_class=asset_class,
        )

    def _heading(self) -> str:
        return display.heading(self._spec, self.settings, self.problems)

    def __repr__(self) -> str:
        return display.as_text(self._heading(), self.summary())

    def _repr_html_(self) -> str:
        return display.as_html(self._heading(), self.summary())


def _annotated(pds: pd.DataFrame, spec: Spec) -> pd.DataFrame:
    """With the period that the PDs are for, and the features that would change after it."""
    pds = naming_period(pds, spec.rows.frequency)
    if isinstance(view := spec.rows.view, LoanHistories) and view.changing:
        pds.attrs["changing"] = list(view.changing)
    return pds


def check_fit(fit: object) -> None:
    if not isinstance(fit, Fit):
        remedy = " Pass its fit_." if hasattr(fit, "fit_") else ""
        raise InputError(
            f"This needs a Bayesian Fit, from pd_models.fit, not {type(fit).__name__}.{remedy}"
        )


def fitted(fit: Any) -> Fitted:
    """The spec, rows and draws inside a fit of one of our models. Anything else is refused."""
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
    fit.idata = idata
    fit._model = None
    fit._spec = spec and spec.completed(table)
    fit._table = table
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
    """Effective draws and R-hat of all that can vary, including the latent variables."""
    mixing = fit._diagnose().mixing
    return mixing[~mixing["constant"]]


def warn_unless_converged(fit: Fit) -> Fit:
    if fit.problems:
        warn("The fit has not converged. " + " ".join(fit.problems), ConvergenceWarning)
    return fit


def warn_if_deployed_too_low(fit: Fit) -> None:
    if fit._deployed_share is None:
        fit._deployed_share = fitted(fit).deployed_share()
    if fit._deployed_share < _LEAST_DEPLOYED_SHARE:
        warn(
            f"On the fitted rows the deployed PDs average only {fit._deployed_share:.0%} of the "
            "posterior mean PDs, because they leave out the effects' large uncertainty. Use the "
            "mean of predict. Before you deploy a scorecard, calibrate it or fit fewer features."
        )


def load(path: str | os.PathLike) -> Fit:
    """Restore a fit that `Fit.save` wrote. It runs no code from the file, and compiles none.

    Parameters
    ----------
    path
        The file to read. One that is damaged, or is in a later format than this version reads, is
        refused.

    Returns
    -------
    Fit
        The saved fit, which gives the same predictions as the original. If its draws had not
        converged, the `ConvergenceWarning` is given again.

    Examples
    --------
    >>> cohorts_fit.save("fit.nc")
    >>> pdm.load("fit.nc").forecast(3).equals(cohorts_fit.forecast(3))
    True
    """
    saved = storage.read(path)
    return warn_unless_converged(restored(saved.idata, saved.spec, saved.table, saved.parameters))


def _worth_a_row(derived: xr.DataArray | None) -> bool:
    """Whether a deterministic varies, and is too small to be one value for each observation."""
    if derived is None or derived[0, 0].size > 200:
        return False
    return bool((derived.std(["chain", "draw"], skipna=False) > 1e-12 * abs(derived).max()).all())
