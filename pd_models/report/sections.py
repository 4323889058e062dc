"""The sections that every report has, whatever its rows stand for."""

from functools import partial

import pandas as pd

from pd_models import plots
from pd_models.core.views import Effects
from pd_models.report.blocks import Section, per_cent
from pd_models.results import diagnostics
from pd_models.results.fit import Fit, fitted, mixing_of
from pd_models.results.storage import data_hash
from pd_models.results.summaries import skew_note
from pd_models.sampling.fitting import versions

_MOST_EFFECTS = 20
_OPEN_EFFECTS = 4


def data(fit: Fit) -> Section:
    section = Section("Data")
    if fitted(fit).table is None:
        section.text("The rows were left out of the saved fit, so there are no in-sample figures.")
        return section
    outcomes = fitted(fit).sample().as_counted()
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
    section = Section("Model and priors")
    spec = fitted(fit).spec
    section.facts({"kind": spec.title, **spec.describe()})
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


def effects(fit: Fit, prob: float) -> list[Section]:
    if not (view := fitted(fit).find(Effects)) or not view.terms:
        return []
    section = Section("Effects")
    names = [view.terms[i].name for i in view.by_importance]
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
