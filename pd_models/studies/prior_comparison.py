"""How much the prior matters, and whether the data contradict it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm

from pd_models.data.errors import check_choice, warn
from pd_models.priors.mixture import Mixture
from pd_models.priors.worth import least_worth, worth_in_defaults
from pd_models.results.diagnostics import scalar_draws
from pd_models.results.fit import Fit, check_fit, fitted
from pd_models.results.summaries import COLUMNS
from pd_models.studies.model_comparison import check_same_data

_CONFLICT = 0.05


def prior_draws(fit: Fit, parameter: str, random_seed: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Prior draws of a row of ``summary()``, and of the total number of defaults."""
    check_fit(fit)
    check_choice("parameter", parameter, dict(scalar_draws(fit.idata, fit.parameters)))
    name = parameter.partition("[")[0]
    observed = fit.model.observed_RVs[0]
    variables = [fit.model[name], observed.sum()]
    values, totals = pm.draw(variables, 4000, random_seed=random_seed)
    labels = [label for label, _ in scalar_draws(fit.idata, [name])]
    return values.reshape(len(values), -1)[:, labels.index(parameter)], totals


def _two_sided(totals: np.ndarray, observed: float, weights: np.ndarray | None = None) -> float:
    tails = (np.average(side, weights=weights) for side in (totals <= observed, totals >= observed))
    return min(1.0, 2 * float(min(tails)))


def _of_best_part(
    fit: Fit, parameter: str, values: np.ndarray, totals: np.ndarray, observed: float
) -> float:
    """Defaults may lie in the middle of a mixture, though none of its parts expects them."""
    for stated in fitted(fit).spec.stated_priors:
        if stated.parameter == parameter and isinstance(stated.prior, Mixture):
            chances = stated.prior.chances_of_parts(values)
            return max(_two_sided(totals, observed, own) for own in chances if own.any())
    return 1.0


def _worth(fit: Fit, parameter: str, draws: np.ndarray) -> float:
    """A PD that only follows from other parameters has no density at hand."""
    stated = {one.parameter: one.prior for one in fitted(fit).spec.stated_priors}
    return worth_in_defaults(stated[parameter]) if parameter in stated else least_worth(draws)


def compare_priors(
    fits: Mapping[str, Fit],
    parameter: str = "pd",
    *,
    prob: float = 0.95,
    random_seed: int | None = 0,
) -> pd.DataFrame:
    """How far an estimate moves between fits that differ in their priors.

    Parameters
    ----------
    fits
        Fits to the same rows, by name. The first is the one that the others are measured from.
    parameter
        The parameter, as a row label of ``Fit.summary()``, such as ``"rho"`` or ``"alpha[3]"``.
    prob
        The probability that each equal-tailed interval covers, as a fraction.
    random_seed
        The seed of the 4,000 draws from the prior. It is fixed by default, so the result repeats.
        None draws afresh.

    Returns
    -------
    DataFrame
        A row a fit, with the parameter's ``prior_mean`` and ``prior_sd``, and its posterior
        ``mean``, ``sd``, ``lower`` and ``upper``. ``shift`` is the change from the first fit's
        mean, in that fit's posterior sds. ``conflict_p`` is the two-sided chance, under the prior,
        of a total of defaults as extreme as the one observed. Below 0.05, ``conflict`` is true and
        a warning is raised. A pool also conflicts if each of its experts does, and then has the
        largest of their chances.

        For ``"pd"``, or a grade's such as ``"pd[BB]"``, ``worth_in_defaults`` is the number of
        independent defaults that would tell as much as the prior. Beta(a, b) is worth a. Where the
        grade's PD has no prior of its own, it is a lower bound from the prior's draws.

    References
    ----------
    Box, "Sampling and Bayes' inference in scientific modelling and robustness". Neuenschwander and
    others, "Predictively consistent prior effective sample sizes".

    Examples
    --------
    >>> expert = pdm.ExpertPrior({0.25: 0.003, 0.75: 0.008}, upper=0.05)
    >>> models = {"weak": pdm.binomial(cohorts), "expert": pdm.binomial(cohorts, expert)}
    >>> fits = {k: pdm.fit(m, random_seed=1, progressbar=False) for k, m in models.items()}
    >>> pdm.compare_priors(fits)["conflict"].tolist()
    [False, False]
    """
    check_same_data(fits)
    rows = {}
    worths = {}
    for name, fit in fits.items():
        values, totals = prior_draws(fit, parameter, random_seed)
        observed = fitted(fit).sample().defaults.sum()
        p_value = _two_sided(totals, observed)
        of_experts = _of_best_part(fit, parameter, values, totals, observed)
        if p_value < _CONFLICT:
            low, high = np.quantile(totals, [0.025, 0.975])
            warn(
                f"The prior of {name!r} conflicts with the data: it predicts {low:,.0f} to "
                f"{high:,.0f} defaults, and {observed:,} occurred. Revisit the prior, or the data."
            )
        elif of_experts < _CONFLICT:
            p_value = of_experts
            warn(
                f"The prior of {name!r} conflicts with the data: the {observed:,} defaults lie "
                "between what its parts predict, and surprise each. Revisit the prior, or the data."
            )
        posterior = fit.summary(prob=prob).loc[parameter, COLUMNS].astype(float)
        rows[name] = {"prior_mean": values.mean(), "prior_sd": values.std(), **posterior}
        rows[name]["conflict_p"] = p_value
        if parameter.partition("[")[0] == "pd":
            worths[name] = _worth(fit, parameter, values)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior")
    first = table.iloc[0]
    shift = (table["mean"] - first["mean"]) / first["sd"]
    table.insert(table.columns.get_loc("conflict_p"), "shift", shift)
    table["conflict"] = table["conflict_p"] < _CONFLICT
    return table.assign(worth_in_defaults=[*worths.values()]) if worths else table
