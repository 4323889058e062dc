"""The sections that every report has, whatever its rows stand for."""

from functools import partial

import pandas as pd

from pd_models.core.views import Effects, Obligors, RatedObligors
from pd_models.data.sample import count_as_text
from pd_models.plots.effects import draw_term, event_of, residuals_of
from pd_models.report import priors, ratings, samples
from pd_models.report.blocks import Section
from pd_models.report.subject import Subject
from pd_models.results import diagnostics
from pd_models.results.fit import Fit, fitted, mixing_of
from pd_models.results.storage import data_hash
from pd_models.results.summaries import skew_note
from pd_models.sampling.fitting import versions

_MOST_EFFECTS = 20
_OPEN_EFFECTS = 4
_FEW_DEFAULTS = 20


def data(subject: Subject) -> Section:
    section = Section("Data")
    if not (table := subject.training):
        section.text("The rows were left out of the saved fit, so there are no in-sample figures.")
        return section
    if subject.inside.find(RatedObligors):
        return ratings.data(subject)
    of_obligors = subject.inside.find(Obligors) is not None
    sample = subject.inside.sample()
    names = ", ".join(map(str, table.rows.columns))
    section.facts(samples.sizes(sample, of_borrowers=of_obligors) | {"Columns": names})
    if of_obligors:
        samples.say_how_rows_count(section, table)

    defaults, obligors = sample.outcomes
    headline = f"{count_as_text(defaults.sum())} defaults among {count_as_text(obligors.sum())}"
    if of_obligors and sample.borrowers is not None:
        headline += f", from {count_as_text(samples.borrowers_among(sample, obligors))} borrowers"
    section.headlines["Fitted to"] = headline
    defaulters = samples.borrowers_among(sample, defaults)
    if min(defaulters, defaults.sum()) < _FEW_DEFAULTS:
        few = f"{count_as_text(defaults.sum())} defaults"
        if defaulters < defaults.sum():
            few = f"{count_as_text(defaulters)} borrowers who defaulted"
        section.cautions.append(f"With only {few}, the priors weigh on the result.")
    return section


def model(fit: Fit) -> Section:
    section = Section("Model and priors")
    spec = fitted(fit).spec
    section.facts({"kind": spec.title, **spec.describe()})
    priors.show_weights(section, fit)
    if schema := fitted(fit).schema:
        section.cautions += schema.cautions
    if added := fit.settings.get("added_terms"):
        section.cautions.append(f"The model has added terms that this page does not show: {added}.")
    return section


def convergence(fit: Fit) -> Section:
    section = Section("Convergence")
    mixing = mixing_of(fit)
    section.text(
        "The chains have converged." if fit.converged else "The chains have not converged."
    )
    section.headlines["Converged"] = "yes" if fit.converged else "no"
    fewest = mixing[["ess_bulk", "ess_tail"]].min().min()
    divergent = diagnostics.divergent_share(fit.idata)
    allowed = diagnostics.MAX_DIVERGENT
    section.facts(
        {
            "Largest R-hat": f"{mixing['r_hat'].max():.3f} (at most {diagnostics.MAX_RHAT})",
            "Fewest effective draws": f"{fewest:,.0f} (at least {diagnostics.MIN_ESS})",
            "Divergent moves": f"{divergent:.2%} (at most {allowed:.1%})",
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


def effects(subject: Subject) -> list[Section]:
    inside = subject.inside
    has_terms = inside.find(Effects) or inside.find(RatedObligors)
    if not has_terms or not (view := inside.score_effects).terms:
        return []
    event = event_of(inside)
    section = Section("Effects")
    section.cautions += view.card().cautions
    names = [view.terms[i].name for i in view.by_importance]
    section.text(
        f"Each term's part in the log odds of {event}, against an average obligor's. They are in "
        "order of importance, which is that part's sd over the fitted rows."
    )
    residuals = None
    if subject.training:
        residuals = residuals_of(inside, subject.training.rows)
        section.text(
            "A cross is the effect plus its bin's observed less fitted log odds, so it allows for "
            "the other terms as the effect does. In a sound fit nearly all the crosses' intervals "
            "reach the effect. The bars count the rows."
        )
    for place, (name, i) in enumerate(zip(names[:_MOST_EFFECTS], view.by_importance)):
        caption = f"{name}: importance {view.importance[i]:.2f}."
        draw = partial(
            draw_term, view.terms[i], view.draws[i], residuals, subject.prob, event=event
        )
        section.plot(caption, draw, 3.4, place >= _OPEN_EFFECTS)
    if rest := view.by_importance[_MOST_EFFECTS:]:
        section.table(
            pd.DataFrame({"importance": view.importance[rest]}, names[_MOST_EFFECTS:]),
            "other terms",
        )
    return [section]


def reproduction(fit: Fit) -> Section:
    section = Section("Reproduction")
    attrs = fit.idata.posterior.attrs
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
