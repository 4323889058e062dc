"""What a supervisor asks of external data: how far it is trusted, and where it is contradicted."""

from pd_models.core.borrowing import CLEAR, rounded_defaults
from pd_models.report.blocks import Section
from pd_models.report.subject import Subject


def borrowing(subject: Subject) -> list[Section]:
    if (borrowed := subject.inside.spec.borrowed) is None:
        return []
    section = Section("The model that was borrowed from")
    section.cautions += borrowed.cautions
    trust = subject.inside.posterior["trust"]
    figures = borrowed.figures(subject.inside.posterior, subject.prob)
    section.headlines["Trust in the prior"] = (
        f"{trust.mean():.2f}, worth about {rounded_defaults(figures.worth)} defaults"
    )
    section.text(borrowed.of_trust(figures))
    section.text(
        "At a trust of 1 these rows only update the old model, and at 0 they stand alone. Before "
        "the data it is 0.68 on average. The worth is the number of own defaults that would fix "
        "the borrowers' log odds as closely as the prior does."
    )
    section.text(borrowed.of_level())
    section.text(borrowed.of_bands())
    if borrowed.bands:
        section.text(
            "Each feature's most surprising band follows. Its expected defaults are the old "
            "model's, at these rows' own default rate. The p-values allow for the number of bands."
        )
        section.table(borrowed.table.rename(columns={"p_value": "p-value"}), "feature")
    if any(band.p_value < CLEAR for band in borrowed.bands):
        section.cautions.append(f"The prior does not fit all rows. {borrowed.of_bands()}")
    return [section]
