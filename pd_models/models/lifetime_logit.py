"""A loan's PD in each period of its life: a discrete-time survival model of additive terms.

For a loan that is open at the start of a period,

    default ~ Bernoulli(PD)
    logit PD = intercept + Σ effect(feature) + effect(age) − sigma_period × factor[period]

If it does not default, it may be repaid early. That has a second logit of the same form, with
variables of its own, and no monotone features or signs of drivers. Each logit is a `terms.hazard`.

Where features change within loans, forecasts past the first period come from `terms.fading`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm

from pd_models.core.book import Book
from pd_models.core.paths import LoanPaths, Scenario
from pd_models.core.predictors import Linear, Logistic
from pd_models.core.rows import PanelRows
from pd_models.core.spec import Advice, Noise, PDModel, Spec, row_by_row
from pd_models.core.views import (
    Forecast,
    LongRun,
    Posterior,
    Predictor,
    Shift,
    View,
)
from pd_models.data import columns
from pd_models.data.errors import InputError, each_warning_once
from pd_models.data.frames import takes_tables
from pd_models.data.limits import JOINT_FEATURES, check_features
from pd_models.data.outcomes import DefaultValue, training_flags
from pd_models.data.panel import Histories, PanelColumns
from pd_models.data.periods import Frequency
from pd_models.data.reporting_dates import Start, is_dated
from pd_models.features.encoding import feature_columns, require_both_outcomes, warn_of_constant
from pd_models.features.options import FeatureOptions, Monotone, feature_named
from pd_models.features.spells import Spells
from pd_models.priors.ar1 import resolve_tau_prior
from pd_models.priors.base import POSITIVE, PriorLike, as_prior, gamma
from pd_models.terms.feature_changes import UNEXAMINED, FeatureChanges
from pd_models.terms.hazard import LATER, Hazard, under
from pd_models.terms.macro import Drivers, MacroLags, MacroSigns
from pd_models.terms.observed import observe_flags
from pd_models.terms.period_effect import PeriodEffect

_PREPAID = "prepaid"  # PyMC puts "prepaid::" before the names of that hazard's variables


@takes_tables
@each_warning_once()
def lifetime_logit(
    periods: pd.DataFrame,
    features: Sequence[str],
    age: str = "age",
    prepaid: str | None = None,
    *,
    vintage: str | None = None,
    macro: pd.DataFrame | None = None,
    macro_lags: MacroLags = None,
    macro_signs: MacroSigns = None,
    linear: Sequence[str] = (),
    monotone: Monotone | None = None,
    special: Mapping[str, Sequence[float]] | None = None,
    edges: Mapping[str, Sequence[float]] | None = None,
    sigma_period_prior: PriorLike | None = None,
    tau_prior: PriorLike | None = None,
    frequency: str | None = None,
    loan: str | None = "loan",
    period: str | None = "period",
    default: str = "default",
    default_value: DefaultValue = None,
) -> pm.Model:
    """``logit PD = intercept + effects of age and features − sigma_period × factor[period]``.

    That PD is for one period, given that the loan is open at its start. The factor is an AR(1)
    series of variance 1, which all loans share. So a bad quarter counts as one observation of the
    economy, however many loans default in it.

    If a feature changes within loans, as arrears do, the model also learns the PD of each later
    period from the features as they were earlier. Forecasts then follow how their effects fade
    with the horizon, and hold them flat past the longest horizon that the histories show.

    Parameters
    ----------
    periods
        A table with a row for each loan in each period in which it was at risk, as from
        `loan_periods`. Nothing is assumed of the periods that have no row, which allows for
        censoring and late entry.
    features
        The names of the columns that predict default. Each gets a smooth effect, as in
        `additive_logit`. They may change from period to period, but must be known at its start.
    age
        The name of the column of whole periods since origination.
    prepaid
        The name of a column that flags early repayment. Repayment then competes with default, by a
        second logit of the same form for the loans that do not default. By default, PDs are as if
        no loan could be repaid early.
    vintage
        The name of a column of years of origination, such as 2020. Each year then has an effect of
        its own, which is like its neighbours' and has no trend. Rows to predict need the column
        too, and a later year than any fitted gets the last one's effect. By default loans of all
        years are alike, given their features.
    macro
        A table of macroeconomic drivers of the factor, with the column of periods and a column for
        each driver. It must cover the fitted periods, less any lag. Earlier rows count as the
        economy's history, and later ones are not used. By default the factor has no drivers.
    macro_lags
        The number of the loans' periods after which a driver acts on the factor, as one number for
        all or as ``{driver: periods}``. By default each acts in its own period.
    macro_signs
        The way that PDs go as a driver rises, as ``{driver: "up" or "down"}``. It holds in every
        draw, and does not bind prepayment. A driver that is not named may act either way.
    linear
        The names of the features, or of the age, that get a straight line or plain dummies under a
        wide prior, in place of a smooth effect. For a feature that changes within loans, that holds
        in a forecast's first period alone.
    monotone
        The way that the PD goes as a numeric feature or the age rises, as
        ``{column: "up" or "down"}``, or a feature's categories from the safest to the riskiest. It
        holds in every draw, and does not bind prepayment. By default an effect may take any shape.
    special
        Codes that are no amounts, such as −9 for "no record", as ``{feature: [code, ...]}``. Each
        code gets an effect of its own, apart from the feature's curve.
    edges
        Your own bins for a number or for the age, closed on the right, as
        ``{column: [edge, ...]}``. That column gets an effect for each bin, in place of a curve.
    sigma_period_prior
        The prior of the sd of the periods' effects, in log odds. By default it is Gamma(2, 4), of
        mean 0.5.
    tau_prior
        The prior of ``tau``, the correlation between the factors of two successive periods. With
        ``macro`` it is that of their residuals, which the drivers do not explain. By default it is
        uniform from −1 to 1.
    frequency
        The length of a period: ``"month"``, ``"quarter"`` or ``"year"``. By default it is read from
        the periods' dates, or from the table if `loan_periods` made it.
    loan
        The name of the column that identifies each loan. The table need not have one, but the
        histories cannot then be checked, and must be sorted by loan and age if features change.
    period
        The name of the column of calendar periods. The table need not have one, but the model then
        has no factor.
    default
        The name of the column of default flags, which may be 0 and 1, true and false, or yes and
        no.
    default_value
        The label that means default, or a list of them, where the column holds other labels than
        those flags.

    Returns
    -------
    pymc.Model
        The model, ready for `fit`. Its posterior has ``intercept``; ``effect[cell]``, in log odds,
        for each knot, bin and category; and ``importance[term]``, the sd of each term's effect over
        the training rows. With calendar periods it has ``sigma_period``, the ``factor`` in each
        period, and its autocorrelation ``tau``.

        With ``macro`` it also has ``macro_beta[driver]``, the factor's change for one sd of each
        driver, and ``macro_share``, the share of the factor's variance that the drivers explain.
        With ``prepaid`` it has each of these variables again for prepayment, under a name such as
        ``prepaid::intercept``. If a feature changes, the later periods have an intercept and a
        factor of their own, under names such as ``later::intercept``.

    References
    ----------
    Shumway, "Forecasting bankruptcy more accurately: a simple hazard model". Bellotti and Crook,
    "Forecasting and stress testing credit card default using dynamic models". Van Houwelingen,
    "Dynamic prediction by landmarking in event history analysis".

    Examples
    --------
    >>> pdm.lifetime_logit(histories, ["score", "product"]).coords["term"]
    ('score', 'product', 'age')
    """
    training_flags(periods, default, default_value)
    names = PanelColumns.learn(
        periods, loan, age, period, default, default_value, prepaid, frequency
    )
    vintages = [] if vintage is None else [columns.column(periods, vintage).name]
    found = feature_columns(periods, features, [*names.names, *vintages])
    check_features(JOINT_FEATURES, len(found), len(periods), bytes_a_value=16)  # spells are few
    found += feature_columns(periods, vintages, names.names)
    table = pd.concat([*(periods[name] for name in names.names), *found], axis=1)
    histories = names.checked_histories(table)
    chosen = [values.name for values in found]
    spells = Spells.of_histories(histories, chosen, names.age)
    by_spell = [spells.features[name] for name in chosen]
    warn_of_constant(by_spell)
    variables = [values for values in [*by_spell, spells.ages] if values.name not in vintages]
    options = FeatureOptions.of(variables, edges, special, monotone=monotone)
    if isinstance(linear, str):
        raise InputError(f"linear must be a list of column names, such as [{linear!r}].")
    straight = [feature_named("linear", name, variables).name for name in linear]
    options = options._replace(linear=straight, vintage=vintages)

    def period_effect(signs: MacroSigns) -> PeriodEffect | None:
        times = spells.times.tolist()
        if names.period is None or len(times) < 2:
            given = (macro, macro_lags, signs, sigma_period_prior, tau_prior)
            if any(option is not None for option in given):
                raise InputError(
                    f"macro and the factor's priors need two periods or more, in {period!r}."
                )
            return None
        return PeriodEffect(
            times=times,
            per_year=names.frequency.or_else(Frequency.QUARTER).per_year,
            sigma_prior=as_prior("sigma_period_prior", sigma_period_prior, gamma(2, 4), POSITIVE),
            tau_prior=resolve_tau_prior(tau_prior),
            drivers=Drivers.learn(macro, macro_lags, signs, names.period, names.calendar, times),
        )

    defaulted = histories.defaults
    require_both_outcomes(defaulted, "Learning the effects' priors", "Fit a logit instead.")
    changing = spells.changing(loans_are_named=names.loan is not None)
    if changing:  # every effect then has knots over the horizon too
        limit = JOINT_FEATURES._replace(most=150)
        limit.check("With features that change over time, the model has", len(chosen))
    learn = partial(Hazard.learn, options=options, changing=changing or [])
    hazard = learn(spells, defaulted, period_effect(macro_signs), monotone=dict(options.directions))
    prepayment = None
    if prepaid is not None:
        sound = defaulted == 0
        repaid = histories.prepaid[sound]
        if repaid.min() == repaid.max():
            raise InputError(
                f"Column {prepaid!r} is the same in all sound rows. Leave prepaid= out."
            )
        prepayment = learn(spells.where(sound), repaid, period_effect(None), monotone={})
    changes = FeatureChanges(changing)
    return PDModel(LifetimeLogit(names, chosen, hazard, prepayment, changes), histories)


@dataclass(frozen=True)
class LifetimeLogit(Spec):
    names: PanelColumns
    features: list[str]
    default: Hazard
    prepayment: Hazard | None
    changes: FeatureChanges = UNEXAMINED

    title = "Lifetime logit"
    advice = Advice(target_accept=0.9, sampler="drhmc")

    def define(self, model: PDModel, sample: Histories) -> None:  # type: ignore[override]
        spells = Spells.of_histories(sample, self.features, self.names.age)
        if self.default.calendar:
            model.add_coord("year", self.names.calendar.labels(spells.times))

        logit = self.default.define(model, spells, sample.defaults)
        observe_flags(model, "default", logit, sample.defaults, dim="row")
        self.default.define_later(spells, sample.defaults)

        if self.prepayment:
            sound = sample.defaults == 0
            repaid = sample.prepaid[sound]
            with pm.Model(_PREPAID) as inner:
                logit = self.prepayment.define(inner, spells.where(sound), repaid)
                self.prepayment.define_later(spells.where(sound), repaid)
            observe_flags(model, "prepayment", logit, repaid, dim="sound_row")

    def completed(self, table: pd.DataFrame | None) -> "LifetimeLogit":
        if self.changes != UNEXAMINED:
            return self
        changing: list[str] | None = None if self.features else []
        if table is not None and self.features:
            spells = Spells.of_histories(self.names.histories(table), self.features, self.names.age)
            changing = spells.changing(loans_are_named=self.names.loan is not None)
        # With no feature that changes, it is the model that would be built today.
        return replace(self, changes=FeatureChanges(changing, is_outdated=changing != []))

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Logistic:
        logits = self._without_period(posterior, rows)
        if period_effect := self.default.calendar:
            logits += period_effect.predictor(posterior, self._times(rows), noise, linked=True)
        return Logistic(logits)

    def _without_period(self, posterior: Posterior, rows: pd.DataFrame) -> Linear:
        return self.default.predictor(posterior, Spells.of_rows(rows, self.features, self.names))

    def _times(self, rows: pd.DataFrame) -> np.ndarray:
        """Each row's period. Rows that give none are taken to follow the last fitted one."""
        if self.default.calendar is None:
            return np.full(len(rows), 1)
        if self.names.has(rows, self.names.period):
            return self.names.times(rows)
        return np.full(len(rows), self.default.calendar.times[-1] + 1)

    def _paths(self, posterior: Posterior, book: Book, scenario: Scenario) -> LoanPaths:
        dated = self.default.calendar is not None
        if not dated and scenario.macro is not None:
            raise InputError("macro plays no part here: the model was built without macro=.")
        ages = self.names.ages(book.rows)
        times = self._times(book.rows)
        if dated and book.as_of is not None and is_dated(times[0], self.names.calendar):
            start = Start.after(book.as_of, self.names.calendar)
            scenario = scenario._replace(start=start)
            times = np.full(len(book), start.period)
        with each_warning_once():  # both hazards read the same features
            default = self.default.odds(posterior, book, ages, times, scenario)
            prepayment = None
            if self.prepayment:
                prepayment = self.prepayment.odds(
                    under(_PREPAID, posterior), book, ages, times, scenario
                )
        hazards = {"default": self.default, "prepayment": self.prepayment}
        later = {event: hazard.later for event, hazard in hazards.items() if hazard}
        self.changes.warn_of_limits(later, scenario.horizon + book.feature_lags.max())
        note = self.changes.note(self.default.later)
        note += " Prepayment competes with default." if prepayment else " No loan is repaid early."
        return LoanPaths(
            book=book,
            frequency=self.names.frequency,
            horizon=scenario.horizon,
            first_period=times,
            passed=scenario.start.passed if scenario.start else 0.0,
            calendar=self.names.calendar if dated else Frequency.YEAR,
            note=note,
            default=default,
            prepayment=prepayment,
        )

    def views(self, posterior: Posterior) -> list[View]:
        views = [
            Forecast(partial(self._paths, posterior)),
            self.default.additive.effects(posterior),
            Shift.of("intercept", f"{LATER}::intercept"),
            row_by_row(self, posterior),
        ]
        if period_effect := self.default.calendar:

            def long_run(rows: pd.DataFrame) -> Predictor:
                return period_effect.averaged(posterior, self._without_period(posterior, rows))

            views.append(LongRun(long_run))
        return views

    def describe(self) -> dict[str, str]:
        lines = {"model": "logit PD = intercept + the effects of age and features"}
        lines |= self.default.additive.describe()
        del lines["pairs"]
        lines["factor"] = "none, for want of calendar periods"
        if period_effect := self.default.calendar:
            lines["model"] += " − sigma_period × factor[period]"
            lines["factor"] = period_effect.describe_factor()
            lines |= period_effect.describe()
        if self.changes.names:
            lines["later periods"] = self.changes.describe(self.default.later)
        competing = "competes with default, by a logit of the same form"
        lines["prepayment"] = competing if self.prepayment else "ignored"
        return lines

    @property
    def parameters(self) -> list[str]:
        of_periods = self.default.calendar.parameters if self.default.calendar else []
        later = ["intercept", *of_periods]
        return self._for_each_hazard(["intercept", "importance", *of_periods], later)

    @property
    def latent(self) -> tuple[str, ...]:  # type: ignore[override]
        names = ["z", "factor"] if self.default.calendar else ["z"]
        return tuple(self._for_each_hazard(names, names))

    def _for_each_hazard(self, first: list[str], later: list[str]) -> list[str]:
        """The full names of these variables of the first period, and of the later ones."""
        names = []
        for prefix, hazard in {"": self.default, f"{_PREPAID}::": self.prepayment}.items():
            if hazard:
                names += [prefix + name for name in first]
                names += [f"{prefix}{LATER}::{name}" for name in later if hazard.later]
        return names

    @property
    def rows(self) -> PanelRows:
        loan = [] if self.names.loan is None else [self.names.loan]
        return PanelRows(
            self.names,
            label_columns=[*self.default.additive.label_columns, *loan],
            year=self.names.period if self.default.calendar else None,
            changing=self.changes.names or (),
        )
