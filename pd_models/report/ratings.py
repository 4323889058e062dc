"""The result and the back-tests, where a row is one obligor with an agency's rating."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pd_models.core.views import ShadowRatings
from pd_models.data import columns
from pd_models.data.sample import RatedSample, Sample, count_as_text
from pd_models.plots.canvas import GUIDE, literal
from pd_models.report import samples
from pd_models.report.blocks import Section, per_cent
from pd_models.report.pd_summary import show_pds
from pd_models.report.subject import Subject, Tested
from pd_models.results.summaries import group_average_draws
from pd_models.validation.notches import NotchErrors

_FEW_BORROWERS = 50
_SETS = [0.5, 0.8, 0.9]
_ALARM = 0.999  # the interval that a figure must leave, to be named at the top of the page


def result(section: Section, subject: Subject) -> None:
    inside = subject.inside
    view = inside.view(ShadowRatings)
    section.text(
        "A borrower's PD is the mean of the grades' yearly PDs, under its chances of each grade. "
        "The model was fitted to ratings, so no default has tested these PDs."
    )
    if subject.training:
        rows = subject.training.rows
        everyone = pd.Series("all", rows.index)
        draws = group_average_draws(
            inside.predictor(rows), everyone, pd.Series(inside.population())
        )
        show_pds(section, draws, "average PD of the fitted obligors", subject.prob)
    pds = pd.DataFrame(view.grade_pds.T, view.grades)
    if pds.shape[1] > 1:
        show_pds(section, pds, "yearly PD", subject.prob)
    else:
        section.text("The grades' PDs were given, so the intervals hold no doubt about them.")
        section.table(pds.set_axis(["PD"], axis=1), "grade", ["PD"])


def data(subject: Subject) -> Section:
    assert subject.training
    section = Section("Data")
    view = subject.inside.view(ShadowRatings)
    sample = _sample(subject, subject.training)
    section.facts(_sizes(sample) | {"Columns": ", ".join(map(str, sample.table.columns))})
    borrowers = samples.borrowers_among(sample, sample.outcomes.obligors)
    section.headlines["Fitted to"] = sample.describe()
    if sample.borrowers is not None:
        section.headlines["Fitted to"] += f", from {count_as_text(borrowers)} borrowers"
    if sample.repeats_borrowers:
        section.text("Some borrowers count more than once. The intervals allow for it.")
    sizes = np.bincount(sample.grades, sample.outcomes.obligors, len(view.grades))
    if unseen := [str(grade) for grade, size in zip(view.grades, sizes) if not size]:
        section.text(f"No row is rated {', '.join(unseen)}. Those chances rest on the prior.")
    if borrowers < _FEW_BORROWERS:
        few = f"With only {count_as_text(borrowers)} borrowers, the priors weigh on the result."
        section.cautions.append(few)
    return section


def backtests(section: Section, subject: Subject, table: Tested) -> None:
    view = subject.inside.view(ShadowRatings)
    sample = _sample(subject, table)
    if table.in_sample:
        section.text("These are the fitted rows, so errors on new borrowers will be larger.")
    else:
        section.text("These figures come from rows that were supplied apart from the fit.")
        section.facts(_sizes(sample))
        if subject.training:
            samples.say_who_was_fitted(section, table, subject.training)
    errors = NotchErrors(sample, view.probabilities(table.rows))
    _errors(section, errors, subject.prob, table)
    _sets(section, errors, table)
    draw = partial(_draw_counts, errors.counts, view.grades)
    section.plot("Rows by their actual and their shadow rating.", draw, 5.0)
    pds = subject.fit.predict(table.rows)["mean"].to_numpy()
    _by_shadow_rating(section, errors, view, pds)


def _sample(subject: Subject, table: Tested) -> RatedSample:
    columns.check_table(table.rows)
    sample = subject.inside.observed(table.rows)
    assert isinstance(sample, RatedSample)
    return sample


def _sizes(sample: Sample) -> dict[str, str]:
    weights = sample.outcomes.obligors
    facts = {
        "Rows": count_as_text(len(sample.table)),
        "Ratings, summed over rows": count_as_text(weights.sum()),
    }
    if sample.borrowers is not None:
        facts["Borrowers"] = count_as_text(samples.borrowers_among(sample, weights))
    return facts


def _errors(section: Section, errors: NotchErrors, prob: float, table: Tested) -> None:
    def with_margin(by_row: np.ndarray, form: str) -> str:
        mean = errors.mean(by_row)
        margin = errors.margin(by_row, prob)
        if np.isnan(margin):
            return f"{mean:{form}}"
        ends = f"{mean - margin:{form}} to {mean + margin:{form}}"
        return f"{mean:{form}} ({100 * prob:g}% interval {ends})"

    section.text(
        "A row's shadow rating is its median grade, and a notch is one step of the scale, which "
        f"has {errors.chances.shape[1]} grades. A positive bias means that the shadow ratings are "
        "worse than the actual ones."
    )
    sizes = np.abs(errors.errors)
    facts = {
        "Mean error in notches": with_margin(sizes, ".2f"),
        "The same, with one grade for all": f"{errors.error_of_one_grade:.2f}",
        "Bias in notches": with_margin(errors.errors, "+.2f"),
        "Exact": per_cent(errors.mean(sizes == 0)),
        "Within one notch": per_cent(errors.mean(sizes <= 1)),
        "Within two": per_cent(errors.mean(sizes <= 2)),
        "Within three": per_cent(errors.mean(sizes <= 3)),
    }
    section.facts(facts)
    section.headlines[f"Mean error in notches, {table.where}"] = facts["Mean error in notches"]

    # A skewed borrower's median is biased by design, so it is the mean grade that is tested.
    of_means = errors.chances @ np.arange(errors.chances.shape[1]) - errors.sample.grades
    bias = errors.mean(of_means)
    if not table.in_sample and abs(bias) > max(errors.margin(of_means, _ALARM), 0.5):
        side = "better" if bias > 0 else "worse"
        section.cautions.append(
            f"The hold-out's ratings are {abs(bias):.1f} notches {side} than the model expects."
        )


def _sets(section: Section, errors: NotchErrors, table: Tested) -> None:
    section.text(
        "A set runs between two quantiles of a row's chances. Grades are whole, so it is expected "
        "to hold the actual rating more often than its level says."
    )
    by_level = {
        f"{level:.0%}": {
            "grades_in_a_set": round(errors.mean(errors.in_sets(level).sum(axis=1)), 1),
            "expected_to_hold": errors.mean(errors.promised(level)),
            "held": errors.mean(errors.held(level)),
        }
        for level in _SETS
    }
    section.table(pd.DataFrame(by_level).T, "set of grades", ["expected_to_hold", "held"])
    level = _SETS[-1]
    held = errors.held(level)
    if not table.in_sample:
        section.headlines[f"{level:.0%} sets of grades hold, hold-out"] = per_cent(
            errors.mean(held)
        )
        if errors.mean(held) + errors.margin(held, _ALARM) < level:
            section.cautions.append(
                f"The {level:.0%} sets of grades hold only {per_cent(errors.mean(held))} of the "
                "hold-out's ratings, so the chances of the grades are too sure."
            )


def _by_shadow_rating(
    section: Section, errors: NotchErrors, view: ShadowRatings, pds: np.ndarray
) -> None:
    section.text(
        "For each shadow rating, the model's mean PD should be near the actual one, which is the "
        "mean PD of the rows' actual ratings. Both may exceed the grade's own PD, since PDs rise "
        "faster than they fall around a grade."
    )
    grade_pds = view.grade_pds.mean(axis=0)
    weights = errors.sample.outcomes.obligors
    sizes = np.bincount(errors.shadow, weights, len(view.grades))
    given = sizes > 0
    by_row = {
        "mean_error": np.abs(errors.errors),
        "bias": errors.errors,
        "model_PD": pds,
        "actual_PD": grade_pds[errors.sample.grades],
    }
    table = pd.DataFrame({"ratings": [*map(count_as_text, sizes)]}, view.grades)[given]
    for name, values in by_row.items():
        table[name] = np.bincount(errors.shadow, weights * values, len(sizes))[given] / sizes[given]
    table["mean_error"] = table["mean_error"].map("{:.2f}".format)
    table["bias"] = table["bias"].map("{:+.2f}".format)
    table["grade_PD"] = grade_pds[given]
    section.table(table, "shadow rating", table.columns[-3:])


def _draw_counts(counts: np.ndarray, grades: list[columns.Label], ax: Axes) -> Axes:
    shades = np.sqrt(counts / counts.max())
    ax.pcolormesh(shades, cmap="Blues", vmin=0, vmax=1.2)
    ax.axline((0, 0), slope=1, color=GUIDE, linewidth=0.6, alpha=0.6)
    size = "small" if len(grades) < 13 else "xx-small"
    for i, j in np.argwhere(counts):
        colour = "white" if shades[i, j] > 0.75 else "black"
        text = count_as_text(counts[i, j])
        ax.text(j + 0.5, i + 0.5, text, ha="center", va="center", fontsize=size, color=colour)
    ticks = np.arange(len(grades)) + 0.5
    ax.set_xticks(ticks, map(literal, grades), fontsize=size)
    ax.set_yticks(ticks, map(literal, grades), fontsize=size)
    ax.set(xlabel="Shadow rating", ylabel="Actual rating", ylim=(len(grades), 0))
    return ax
