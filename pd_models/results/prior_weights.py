"""What the data made of a prior that they may overrule: a pool of experts, or another model."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from pd_models.core.spec import Spec
from pd_models.priors.mixture import Mixture


class WeighedPrior(NamedTuple):
    parameter: str  # as the summary names it
    weights: pd.DataFrame  # a row a part, with its `prior` and its `posterior` weight
    note: str


def weighed_priors(spec: Spec | None, idata: xr.DataTree) -> list[WeighedPrior]:
    found = []
    for parameter, variable, prior in spec.stated_priors if spec else []:
        if isinstance(prior, Mixture):
            draws = idata.posterior[variable]
            after = prior.posterior_weights(draws.values)
            weights = pd.DataFrame({"prior": prior.weights, "posterior": after})
            averaged = ", on average over the grades" if draws.ndim > 2 else ""
            note = f"The prior of {parameter}{averaged}: {prior.verdict(after)}"
            found.append(WeighedPrior(parameter, weights, note))
    return found


def annotate_with_weights(summary: pd.DataFrame, spec: Spec | None, idata: xr.DataTree) -> None:
    """The weights go in as dictionaries, since pandas cannot compare tables among ``attrs``."""
    if found := weighed_priors(spec, idata):
        notes = [summary.attrs["note"], *(weighed.note for weighed in found)]
        summary.attrs["note"] = "\n".join(filter(None, notes))
        summary.attrs["prior_weights"] = {one.parameter: one.weights.to_dict() for one in found}


def annotate_with_trust(
    summary: pd.DataFrame, spec: Spec | None, idata: xr.DataTree, prob: float
) -> None:
    """For a fit that has another model as its prior."""
    if spec is None or (borrowed := spec.borrowed) is None:
        return
    draws = {name: idata.posterior[name].values for name in ("trust", "prior_slope")}
    figures = borrowed.figures(draws, prob)
    notes = [borrowed.of_trust(figures), borrowed.of_level(), borrowed.of_bands()]
    summary.attrs["note"] = "\n".join(filter(None, [*notes, summary.attrs["note"]]))
    summary.attrs["prior"] = figures._asdict()
    summary.attrs["disagreement"] = borrowed.table.to_dict()
