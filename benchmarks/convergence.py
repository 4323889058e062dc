"""Each form of curve, at default settings, on every year of both agencies."""

from functools import partial

import pandas as pd

import pd_models as pdm
from benchmarks.common import write
from pd_models.results.diagnostics import divergent_share


def main():
    years = {
        (agency, year): table
        for agency in ("sp", "moodys")
        for year, table in pdm.datasets.agency_cohorts(agency).groupby("year")
    }
    rows = []
    for form in ("logistic", "piecewise", "boxcox"):
        fits = pdm.fit_many(partial(pdm.pd_curve, form=form), years, random_seed=1).fits.values()
        rows.append(
            {
                "form": form,
                "years": len(years),
                "converged": sum(fit.converged for fit in fits),
                "largest R-hat": max(fit.summary()["r_hat"].max() for fit in fits),
                "most divergences, %": 100 * max(divergent_share(fit.idata) for fit in fits),
            }
        )
    write("convergence", pd.DataFrame(rows), digits=4)
