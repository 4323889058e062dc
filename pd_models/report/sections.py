"""The report's sections. They follow what a fit can do, never what kind of model it has."""

from functools import partial

import numpy as np
import pandas as pd

from pd_models import plots, validation
from pd_models.data import columns
from pd_models.likelihoods.vasicek import basel_correlation
from pd_models.models.cycle import Cycle
from pd_models.models.moves import Moves
from pd_models.models.views import Curve, Effects, Loans, LongRun, PDPaths
from pd_models.report import lights
from pd_models.report.blocks import Section, per_cent
from pd_models.results import diagnostics
from pd_models.results.fit import Fit, fitted, mixing_of
from pd_models.results.storage import data_hash
from pd_models.results.summaries import COLUMNS, group_average_draws, skew_note, summarise
from pd_models.risk.sources import Source
from pd_models.sampling.fitting import versions
from pd_models.studies.panels import default_curve
from pd_models.validation.backtests import portfolio_backtest

_MOST_SECTORS, _MOST_EFFECTS, _OPEN_EFFECTS = 60, 20, 4
_REWEIGHTED = (
    "The fit weights its rows, or corrects them to a population. Averages and back-tests count "
    "each row once, so the PDs' level can be judged only on rows that stand for the population."
)
_PERSISTENCE = (
    "Good years come in runs in this model, so the years observed may all have been better than "
    "the long run."
)


def result(fit: Fit, prob: float) -> Section:
    section, inside = Section("Result"), fitted(fit)
    cycle, paths = inside.find(Cycle), inside.find(PDPaths)
    if target := fit.settings.get("calibrated_to"):
        section.cautions.append(f"The PDs were shifted to a mean PD of {per_cent(target)}.")
    if inside.table is None and inside.spec.rows.are_obligors:
        section.text("The fit was saved without its rows, so only its parameters are shown, below.")
        return section
    if inside.find(Loans):
        return _of_histories(section, fit, prob)
    source = Source.of(fit)
    if not inside.spec.rows.are_obligors:
        kind = "long-run PD" if inside.find(LongRun) else "PD"
        draws = pd.DataFrame(source.pds(slice(None)), source.rows.index)
    else:
        kind, everyone = "average PD of the fitted obligors", pd.Series("all", source.rows.index)
        draws = group_average_draws(source.pds, everyone, pd.Series(1, source.rows.index))
    table = pd.DataFrame(summarise(draws.to_numpy(), prob), draws.index, COLUMNS)
    table.insert(1, "median", np.median(draws, axis=1))
    interval = f"{100 * prob:g}% interval"
    if len(table) == 1:
        mean, median, _, lower, upper = map(per_cent, table.iloc[0])
        section.text(
            f"The {kind} is {mean}, with a {interval} from {lower} to {upper}. That is the "
            f"posterior mean; the median is {median}."
        )
        table.index = pd.Index([f"the {kind}"])
    else:
        section.text(f"The {kind} of each grade: posterior mean, median, sd and {interval}.")
        section.table(table, "grade", table.columns)
    if note := skew_note(table, per_cent):
        section.text(f"{note} {_PERSISTENCE}" if cycle and cycle.factor.tau.any() else note)
    if paths:
        _coming_periods(section, fit, paths, prob)
    return section


def _of_histories(section: Section, fit: Fit, prob: float) -> Section:
    curve = default_curve(fit, "age", prob=prob)
    ages = curve.iloc[np.unique(np.linspace(0, len(curve) - 1, 8, dtype=int))]
    period = fitted(fit).spec.rows.period
    section.text(f"The fitted loans' average PD for one {period}, at some of their ages:")
    section.table(ages, "age", ["default_rate", *COLUMNS])
    return section


def _coming_periods(section: Section, fit: Fit, paths: PDPaths, prob: float) -> None:
    period = paths.period
    if fitted(fit).spec.rows.year:
        section.text(f"The PDs of the coming {period}s, given the state of the cycle in the last:")
        forecast = fit.forecast(1 if paths.labels else 3, prob=prob)
        section.table(forecast[COLUMNS], f"grade, {period}" if paths.labels else period, COLUMNS)
        section.text(forecast.attrs["note"])
    if paths.migrates:
        section.text(f"The mean chance of default within so many {period}s, with migration:")
        means = fit.forecast(10)["cumulative_mean"].to_numpy().reshape(-1, 10)
        table = pd.DataFrame(means, paths.labels, range(1, 11))[[1, 2, 3, 5, 10]]
        section.table(table, "grade", table.columns)


def data(fit: Fit) -> Section:
    section = Section("Data")
    if fitted(fit).table is None:
        section.text("The rows were left out of the saved fit, so there are no in-sample figures.")
        return section
    outcomes = fitted(fit).spec.rows.outcomes(fit.data)
    obligors, defaults = outcomes[["obligors", "defaults"]].sum()
    section.facts(
        {
            "Rows": f"{len(outcomes):,}",
            "Columns": ", ".join(map(str, fit.data.columns)),
            "Obligors, summed over rows": f"{obligors:,}",
            "Defaults": f"{defaults:,} ({per_cent(defaults / obligors)})",
        }
    )
    section.headlines["Fitted to"] = f"{defaults:,} defaults among {obligors:,}"
    if defaults < 20:
        section.cautions.append(f"With only {defaults} defaults, the priors weigh on the result.")
    return section


def model(fit: Fit) -> Section:
    section, spec = Section("Model and priors"), fitted(fit).spec
    section.facts({"kind": spec.title, **spec.describe()})
    if added := fit.settings.get("added_terms"):
        section.cautions.append(f"The model has added terms that this page does not show: {added}.")
    return section


def convergence(fit: Fit) -> Section:
    section, mixing = Section("Convergence"), mixing_of(fit)
    section.text(
        "The chains have converged." if fit.converged else "The chains have not converged."
    )
    section.headlines["Converged"] = "yes" if fit.converged else "no"
    fewest = mixing[["ess_bulk", "ess_tail"]].min().min()
    divergent, allowed = diagnostics.divergent_share(fit.idata), diagnostics.MAX_DIVERGENT
    section.facts(
        {
            "Largest R-hat": f"{mixing['r_hat'].max():.3f} (at most {diagnostics.MAX_RHAT})",
            "Fewest effective draws": f"{fewest:,.0f} (at least {diagnostics.MIN_ESS})",
            "Divergent transitions": f"{divergent:.2%} (at most {allowed:.1%})",
        }
    )
    return section


def estimates(fit: Fit, prob: float) -> Section:
    section = Section("Estimates")
    section.text(
        f"Posterior means, medians and sds, with {100 * prob:g}% equal-tailed intervals, as "
        "fractions."
    )
    table = fit.summary(prob=prob).drop(columns="warning", errors="ignore")
    table.insert(1, "median", table.pop("median"))
    section.table(table, "parameter")
    if note := skew_note(table):
        section.text(note)
    return section


def effects(fit: Fit, prob: float) -> list[Section]:
    if not (view := fitted(fit).find(Effects)) or not view.terms:
        return []
    section, names = Section("Effects"), [view.terms[i].name for i in view.by_importance]
    section.text(
        "Each term's part in the log odds of default, against an average obligor's. They are in "
        "order of importance, which is that part's sd over the fitted rows."
    )
    for place, (name, i) in enumerate(zip(names[:_MOST_EFFECTS], view.by_importance)):
        caption = f"{name}: importance {view.importance[i]:.2f}."
        section.plot(
            caption, partial(plots.effect, fit, name, prob=prob), 3.2, place >= _OPEN_EFFECTS
        )
    if rest := view.by_importance[_MOST_EFFECTS:]:
        section.table(
            pd.DataFrame({"importance": view.importance[rest]}, names[_MOST_EFFECTS:]),
            "other terms",
        )
    return [section]


def backtests(fit: Fit, rows: pd.DataFrame, title: str, in_sample: bool, prob: float) -> Section:
    section, inside = Section(title), fitted(fit)
    columns.check_table(rows)
    rows = rows if in_sample else inside.spec.rows.labelled(rows)
    section.text(
        "These figures come from the rows that the model was fitted to, so they flatter it."
        if in_sample
        else f"These figures come from {len(rows):,} rows that were supplied apart from the fit."
    )
    where = "in sample" if in_sample else "hold-out"
    if not inside.spec.rows.as_found:
        section.cautions.append(_REWEIGHTED)
    source, cycle, paths = Source.of(fit, rows), inside.find(Cycle), inside.find(PDPaths)
    pds = source.means()[:, 0]
    own = source.with_correlations(None)
    rho = own(slice(None))[1].mean(axis=1) if cycle else basel_correlation(pds)
    table = outcomes = inside.spec.rows.outcomes(rows).assign(pd=pds, rho=rho)
    if inside.spec.rows.are_obligors:
        in_their_years = fit.predict(rows)["mean"] if inside.find(LongRun) else outcomes["pd"]
        _ranking(section, outcomes["defaults"], in_their_years, prob, where)
        groups = outcomes["group"].fillna("all")
        if in_sample and 1 < groups.nunique() <= _MOST_SECTORS:
            draw, height = partial(plots.shrinkage, fit, prob=prob), 2 + 0.17 * groups.nunique()
            section.plot("Average PD by sector, in sample.", draw, height, height > 6)
        table = outcomes.groupby(groups.to_numpy(), sort=False)
        table = table.agg({"obligors": "sum", "defaults": "sum", "pd": "mean"})
        table["rho"] = basel_correlation(table["pd"])
    if in_sample:
        _figures_of_views(section, fit, prob)
    periods = (
        rows.index.get_level_values(0)
        if paths and inside.spec.rows.year
        else np.full(len(rows), "portfolio")
    )
    portfolio = portfolio_backtest(outcomes, periods)
    tally = portfolio["correlated_light"].value_counts().drop("", errors="ignore")
    shown = ", ".join(
        f"{light} in {count} of {tally.sum()}" if tally.sum() > 1 else str(light)
        for light, count in tally.items()
    )
    section.headlines[f"Portfolio's test, {where}"] = shown
    # A model of the cycle has already answered for the bad years that it was fitted to.
    lights.of_portfolio(section, portfolio, bool(in_sample and cycle))
    if set(table.index) - {"all", *portfolio.index}:  # else the groups are the portfolio
        tests = validation.backtest(
            table["defaults"], table["pd"], table["obligors"], rho=table["rho"]
        )
        lights.of_groups(section, tests, "group")
    return section


def _figures_of_views(section: Section, fit: Fit, prob: float) -> None:
    for view in fitted(fit).views.values():
        match view:
            case Moves():
                section.plot("The transition matrix.", partial(plots.transition_matrix, fit))
            case PDPaths(labels=grades) if fitted(fit).spec.rows.year:
                caption, draw = (
                    "Default rates, fitted and forecast.",
                    partial(plots.default_rates, fit, prob=prob),
                )
                if grades is None:
                    section.plot(caption, draw, 3)
                else:
                    section.plots(caption, {grade: partial(draw, rating=grade) for grade in grades})
            case Curve():
                draw = partial(plots.pd_curves, fit, prob=prob)
                section.plot("The curve and observed rates, in sample.", draw)


def _ranking(
    section: Section, defaulted: pd.Series, pds: pd.Series, prob: float, where: str
) -> None:
    facts = {"Log loss": f"{validation.log_loss(defaulted, pds):.4f}"}
    if min(defaulted.sum(), (1 - defaulted).sum()) < 2:
        section.facts(facts)
        section.text("There are too few defaults here to measure how well the PDs rank.")
        return
    auc = validation.delong(defaulted, pds, prob=prob)
    gini, lower, upper = 2 * np.array([auc.estimate, auc.lower, auc.upper]) - 1
    facts["Gini"] = f"{gini:.3f} ({100 * prob:g}% interval {lower:.3f} to {upper:.3f})"
    section.headlines[f"Gini, {where}"] = facts["Gini"]
    section.facts(facts | {"KS": f"{validation.ks(defaulted, pds):.3f}"})
    section.plot("Cumulative accuracy profile.", partial(plots.cap, defaulted, pds))
    section.plot(
        "Calibration, in ten bands of equal size.",
        partial(plots.calibration, defaulted, pds, prob=prob),
    )


def reproduction(fit: Fit) -> Section:
    section, attrs = Section("Reproduction"), fit.idata.posterior.attrs
    table = fitted(fit).table
    section.facts(
        {"random_seed": "not recorded", **fit.settings}
        | {
            "data SHA-256": attrs.get("data_sha256", "not recorded")
            if table is None
            else data_hash(table),
            "fitted on": attrs.get("created_at", "not recorded")[:10],
            "fitted with": attrs.get("versions", "not recorded"),
            "report written with": versions(),
        }
    )
    return section
