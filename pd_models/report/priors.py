"""How the data weighed the parts of a prior: the experts of a pool, or what was borrowed."""

from pd_models.priors.base import cautions_of
from pd_models.report.blocks import Section
from pd_models.results.fit import Fit, fitted
from pd_models.results.prior_weights import weighed_priors


def show_weights(section: Section, fit: Fit) -> None:
    spec = fitted(fit).spec
    for stated in spec.stated_priors:
        of_it = cautions_of(stated.prior)
        section.cautions += [f"The prior of {stated.parameter}: {caution}" for caution in of_it]
    for weighed in weighed_priors(spec, fit.idata):
        section.text(weighed.note)
        table = weighed.weights.add_suffix(" weight")
        section.table(table, f"part of the prior of {weighed.parameter}", table.columns)
