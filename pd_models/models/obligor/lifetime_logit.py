"""A loan's PD in each period of its life: a discrete-time survival model of additive terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.outcomes import DefaultValue, training_flags
from pd_models.data.panel import PanelColumns
from pd_models.data.periods import PER_YEAR, labels
from pd_models.features.encoding import feature_columns, require_both_outcomes, warn_of_constant
from pd_models.features.evidence import FeatureOptions, feature_named
from pd_models.features.spells import Spells
from pd_models.models.grades.macro import Drivers, MacroLags, MacroSigns
from pd_models.models.obligor.additive import directions
from pd_models.models.obligor.hazard import Calendar, Hazard
from pd_models.models.obligor.year_effect import average_pd
from pd_models.models.rows import PanelRows, Rows
from pd_models.models.spec import Advice, Noise, PDModel, Spec, row_by_row
from pd_models.models.views import (
    Lifetimes,
    Loans,
    Logistic,
    LongRun,
    PDPaths,
    Posterior,
    Predictor,
    Shift,
    View,
)
from pd_models.priors.ar1 import resolve_tau_prior
from pd_models.priors.base import POSITIVE, as_prior, gamma

_PREPAID = "prepaid"  # PyMC puts "prepaid::" before the names of that hazard's variables


@takes_tables
def lifetime_logit(
    periods: pd.DataFrame,
    features: Sequence[str],
    age: str = "age",
    prepaid: str | None = None,
    *,
    macro: pd.DataFrame | None = None,
    macro_lags: MacroLags = None,
    macro_signs: MacroSigns = None,
    linear: Sequence[str] = (),
    monotone: Mapping[str, str] | None = None,
    special: Mapping[str, Sequence[float]] | None = None,
    edges: Mapping[str, Sequence[float]] | None = None,
    sigma_period_prior: Any = None,
    tau_prior: Any = None,
    frequency: str | None = None,
    loan: str | None = "loan",
    period: str | None = "period",
    default: str = "default",
    default_value: DefaultValue = None,
) -> pm.Model:
    """``logit PD = intercept + effects of age and features − sigma_period × factor[period]``.

    That PD is for one period, given that the loan is open at its start. The factor is an AR(1) of
    variance 1, which all loans share, so one bad quarter counts as one look at the economy.

    Parameters
    ----------
    periods
        A row for each loan in each period in which it was at risk, as from `loan_periods`. Rows
        that are not there are not assumed, which handles censoring and late entry.
    features
        Column names, taken as in `additive_logit`. They may change from period to period, but must
        be known at its start.
    age
        The column of whole periods since origination.
    prepaid
        A column of flags. Early repayment then competes with default, by a second such logit for
        the loans that do not default. Without it, PDs are as if no loan could be repaid early.
    macro, macro_lags, macro_signs
        Drivers of the factor, as for `vasicek`. Lags count the loans' periods. The signs are for
        default alone.
    linear
        The features, or the age, that get a straight line or plain dummies under a wide prior.
    monotone, special, edges
        As for `additive_logit`, also for the age. ``monotone`` is for default alone.
    sigma_period_prior, tau_prior
        For the factor's weight and its persistence: Gamma(2, 4) and Uniform(−1, 1) by default.
    frequency
        ``"month"``, ``"quarter"`` or ``"year"``. By default it is read from the periods' dates.
    loan, period
        The columns of names and of calendar periods. Either may be absent. With no names the
        histories cannot be checked, and with no periods there is no factor.
    default, default_value
        As for `logit`.

    References
    ----------
    Shumway, "Forecasting bankruptcy more accurately: a simple hazard model". Bellotti and Crook,
    "Forecasting and stress testing credit card default using dynamic models".

    Examples
    --------
    >>> pdm.lifetime_logit(histories, ["score", "product"]).coords["term"]
    ('score', 'product', 'age')
    """
    training_flags(periods, default, default_value)
    names = PanelColumns.learn(
        periods, loan, age, period, default, default_value, prepaid, frequency
    )
    found = feature_columns(periods, features, names.names)
    table = pd.concat([*(periods[name] for name in names.names), *found], axis=1)
    names.check(table)
    chosen, (defaulted, repaid) = [values.name for values in found], names.events(table)
    spells = Spells.of(table, names, chosen, names.times(table), defaulted + repaid)
    shaped = [*(spells.features[name] for name in chosen), spells.ages]
    warn_of_constant(shaped[:-1])
    options, kept = FeatureOptions.of(shaped, edges, special), directions(monotone, shaped)
    if isinstance(linear, str):
        raise InputError(f"linear must be a list of column names, such as [{linear!r}].")
    straight = [feature_named("linear", name, shaped).name for name in linear]

    def calendar(signs: MacroSigns) -> Calendar | None:
        if names.period is None or len(spells.times) < 2:
            if any(
                v is not None for v in (macro, macro_lags, signs, sigma_period_prior, tau_prior)
            ):
                raise InputError(
                    f"macro and the factor's priors need two periods or more, in {period!r}."
                )
            return None
        times = spells.times.tolist()
        return Calendar(
            times,
            PER_YEAR.get(names.frequency, 4),
            as_prior("sigma_period_prior", sigma_period_prior, gamma(2, 4), POSITIVE),
            resolve_tau_prior(tau_prior),
            Drivers.learn(macro, macro_lags, signs, names.period, names.calendar, times),
        )

    require_both_outcomes(defaulted, "Learning the effects' priors", "Fit a logit instead.")
    hazard, prepayment = (
        Hazard.learn(spells, defaulted, calendar(macro_signs), options, kept, straight),
        None,
    )
    if prepaid is not None:
        sound = defaulted == 0
        if repaid[sound].min() == repaid[sound].max():
            raise InputError(
                f"Column {prepaid!r} is the same in all sound rows. Leave prepaid= out."
            )
        prepayment = Hazard.learn(
            spells.where(sound), repaid[sound], calendar(None), options, {}, straight
        )
    return PDModel(LifetimeLogit(names, chosen, hazard, prepayment), table)


@dataclass(frozen=True)
class LifetimeLogit(Spec):
    names: PanelColumns
    features: list[str]
    default: Hazard
    prepayment: Hazard | None

    title = "Lifetime logit"
    advice = Advice(0.9, sampler="drhmc")

    def _for_both(self, names: list[str]) -> list[str]:
        return names + [f"{_PREPAID}::{name}" for name in names if self.prepayment]

    @property
    def parameters(self) -> list[str]:
        names, calendar = ["intercept", "importance"], self.default.calendar
        names += ["sigma_period", "tau"] if calendar else []
        return self._for_both(
            names + (["macro_beta", "macro_share"] if calendar and calendar.drivers else [])
        )

    @property
    def latent(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self._for_both(["z", "factor"] if self.default.calendar else ["z"]))

    @property
    def rows(self) -> Rows:
        labelled = [*self.default.additive.label_columns, *filter(None, [self.names.loan])]
        year = self.names.period if self.default.calendar else None
        return PanelRows(
            self.names.default, self.names.default_value, labelled, year=year, names=self.names
        )

    def describe(self) -> dict[str, str]:
        calendar, lines = self.default.calendar, self.default.additive.describe()
        del lines["pairs"]
        equation = "logit PD = intercept + the effects of age and features"
        lines["factor"] = "none, for want of calendar periods"
        if calendar:
            equation += " − sigma_period × factor[period]"
            lines["factor"] = f"AR(1) with variance 1, over {len(calendar.times):,} periods"
            lines |= {"sigma_period": str(calendar.sigma_prior), "tau": str(calendar.tau_prior)}
            lines |= calendar.drivers.describe() if calendar.drivers else {}
        competing = "competes with default, by a logit of the same form"
        return {
            "model": equation,
            **lines,
            "prepayment": competing if self.prepayment else "ignored",
        }

    def define(self, model: PDModel, table: pd.DataFrame) -> None:
        names, (defaulted, repaid) = self.names, self.names.events(table)
        spells = Spells.of(table, names, self.features, names.times(table), defaulted + repaid)
        if self.default.calendar:
            model.add_coord("year", labels(spells.times, names.calendar))
        model.add_coord("row", length=len(table))
        logits, total = self.default.define(model, spells, defaulted)
        model.set_total(
            pm.Bernoulli("default", logit_p=logits, observed=defaulted, dims="row"), total
        )
        if self.prepayment:
            sound = defaulted == 0
            model.add_coord("sound_row", length=int(sound.sum()))
            with pm.Model(_PREPAID) as inner:
                logits, total = self.prepayment.define(inner, spells.where(sound), repaid[sound])
            seen = pm.Bernoulli(
                "prepayment", logit_p=logits, observed=repaid[sound], dims="sound_row"
            )
            model.set_total(seen, total)

    def _times(self, rows: pd.DataFrame) -> np.ndarray:
        """Rows with no period are of the one after the last that was fitted."""
        if self.default.calendar and self.names.has(rows, self.names.period):
            return self.names.times(rows)
        return np.full(
            len(rows), self.default.calendar.times[-1] + 1 if self.default.calendar else 1
        )

    def _logits(self, posterior: Posterior, rows: pd.DataFrame) -> Predictor:
        spells = Spells.of(rows, self.names, self.features, self.names.ages(rows))
        return self.default.logits(posterior, spells)

    def predictor(self, posterior: Posterior, rows: pd.DataFrame, noise: Noise) -> Predictor:
        logits = self._logits(posterior, rows)
        if not self.default.calendar:
            return Logistic(logits)
        factor = self.default.calendar.factor(posterior).by_row(
            self._times(rows), noise, linked=True
        )
        return Logistic(lambda part: logits(part) - posterior["sigma_period"] * factor(part))

    def _paths(self, posterior: Posterior, book: pd.DataFrame) -> PDPaths:
        names, dated = self.names, self.default.calendar is not None
        start = book, pd.Series(names.ages(book), name=names.age), self._times(book)
        defaults, prepayments = self.default.paths(posterior, *start), None
        if self.prepayment:
            own = {k.removeprefix(f"{_PREPAID}::"): v for k, v in posterior.items() if "::" in k}
            prepayments = self.prepayment.paths(own, *start)

        def simulate(
            horizon: int, rng: np.random.Generator, first: float | None, macro: Any
        ) -> Predictor:
            if not dated and macro is not None:
                raise InputError("macro plays no part here: the model was built without macro=.")
            ends = [risk(horizon, rng, macro) for risk in (defaults, prepayments) if risk]
            return Lifetimes(
                lambda part: (ends[0](part), ends[1](part) if prepayments else None), horizon
            )

        note = (
            " Features keep their last values, and the age's effect is flat past the oldest seen."
        )
        note += " Prepayment competes with default." if prepayments else " No loan is repaid early."
        return PDPaths(
            book.index,
            start[2],
            simulate,
            names.frequency,
            note=note,
            calendar=names.calendar if dated else "year",
        )

    def views(self, posterior: Posterior) -> list[View]:
        def long_run(rows: pd.DataFrame) -> Predictor:
            logits = self._logits(posterior, rows)
            return lambda part: average_pd(logits(part), posterior["sigma_period"])

        return [
            Loans(self.names, lambda book: self._paths(posterior, book)),
            self.default.additive.effects(posterior),
            Shift.of("intercept"),
            row_by_row(self, posterior),
            *([LongRun(long_run)] if self.default.calendar else []),
        ]
