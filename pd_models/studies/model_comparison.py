"""Models side by side, by leave-one-out cross-validation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from pd_models.data.errors import InputError, silenced, warn
from pd_models.models.views import LeaveOut
from pd_models.results.fit import Fit, fitted
from pd_models.results.summaries import row_slices

RELIABLE_K = 0.7
_FEWEST_DRAWS = 100  # for a tail to which a Pareto distribution can be fitted


def _observed_rows(fit: Fit) -> pd.DataFrame:
    """A grade or year with no obligors is no observation."""
    return fit.data[fitted(fit).spec.rows.outcomes(fit.data)["obligors"].to_numpy() > 0]


def check_same_data(fits: Mapping[str, Fit]) -> None:
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise InputError("Give a dictionary of fits by name, such as {'II': fit2, 'III': fit3}.")
    counts = {
        name: fitted(fit).spec.rows.outcomes(_observed_rows(fit))[["obligors", "defaults"]]
        for name, fit in fits.items()
    }
    first = next(iter(counts))
    for name, table in counts.items():
        if "calibrated_to" in fits[name].settings:
            raise InputError(f"{name!r} was calibrated, so it is no posterior. Use the original.")
        if not table.equals(counts[first]):
            raise InputError(
                f"{name!r} and {first!r} were fitted to different data, and cannot be compared. "
                "Fit both to the same rows, in the same order."
            )


def pointwise_loo(fit: Fit) -> pd.DataFrame:
    """``elpd``, ``p_loo`` and ``pareto_k`` of each unit, by ArviZ's Pareto-smoothed weights."""
    labels, terms = fitted(fit).view(LeaveOut).terms(_observed_rows(fit))
    shape = fit.settings["chains"], fit.settings["draws"]
    if (draws := int(np.prod(shape))) < _FEWEST_DRAWS:
        raise InputError(f"LOO needs at least {_FEWEST_DRAWS} draws, not {draws}. Fit with more.")
    efficiency = min(1.0, float(np.nan_to_num(fit.summary()["ess_bulk"].mean(), nan=1)) / draws)
    table = np.zeros((len(labels), 3))
    with silenced(), np.errstate(all="ignore"):  # compare_models names the unreliable units
        for rows in row_slices(len(labels), draws):
            log_likelihood, part = terms(rows), table[rows]
            # A unit on which all draws agree needs no weights, and has no tail to smooth.
            part[:, 0], varies = log_likelihood[:, 0], np.ptp(log_likelihood, axis=1) > 1e-12
            if varies.any():
                by_chain = log_likelihood[varies].reshape(-1, *shape)
                part[varies] = np.column_stack(array_stats.loo(by_chain, r_eff=efficiency))
    return pd.DataFrame(table, labels, ["elpd", "pareto_k", "p_loo"])


def compare_models(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits to the same data by expected log predictive density (ELPD), best first.

    The unit left out is an obligor, a grade or a year. A year's own factor is integrated out, since
    LOO on the conditional likelihood is unreliable; plain ``az.loo`` does not do this. A grade or
    year with no obligors does not count.

    ``fits`` is a dictionary of fits by name.

    Returns
    -------
    DataFrame
        ``elpd`` and its ``se``; ``elpd_diff`` from the best and its ``dse``; the effective number
        of parameters ``p_loo``; the largest ``pareto_k``; and a ``warning`` that names the units
        whose k exceeds 0.7. A difference within two ``dse`` is no evidence either way.

    References
    ----------
    Vehtari, Gelman and Gabry, "Practical Bayesian model evaluation using leave-one-out
    cross-validation and WAIC".

    Examples
    --------
    >>> models = {name: pdm.logit(firms.iloc[::10], [name]) for name in ["x3", "x4"]}
    >>> fits = {k: pdm.fit(m, random_seed=1, progressbar=False) for k, m in models.items()}
    >>> pdm.compare_models(fits).index[0]
    'x3'
    """
    check_same_data(fits)
    loos = {name: pointwise_loo(fit) for name, fit in fits.items()}
    ranked = sorted(loos, key=lambda name: -loos[name]["elpd"].sum())
    rows = {}
    for name in ranked:
        loo = loos[name]
        difference = loo["elpd"].to_numpy() - loos[ranked[0]]["elpd"].to_numpy()
        notes = [] if fits[name].converged else ["Not converged."]
        if len(unreliable := loo.index[loo["pareto_k"] > RELIABLE_K]):
            units = ", ".join(map(str, unreliable[:5])) + (", ..." if len(unreliable) > 5 else "")
            notes.append(f"Pareto k exceeds {RELIABLE_K} for {len(unreliable)} left out ({units}).")
            warn(f"LOO of {name!r} is unreliable. {notes[-1]} Refit without each to check it.")
        rows[name] = {
            "elpd": loo["elpd"].sum(),
            "se": np.sqrt(len(loo)) * loo["elpd"].std(),
            "elpd_diff": difference.sum(),
            "dse": np.sqrt(len(loo)) * pd.Series(difference).std(),
            "p_loo": loo["p_loo"].sum(),
            "pareto_k": loo["pareto_k"].max(),
            "warning": " ".join(notes),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
