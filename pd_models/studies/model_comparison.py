"""Models side by side, by leave-one-out cross-validation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from pd_models.core.views import LeaveOut
from pd_models.data.errors import InputError, silenced, warn
from pd_models.kernels.batches import row_slices
from pd_models.results.fit import Fit, fitted

RELIABLE_K = 0.7
_FEWEST_DRAWS = 100  # for a tail to which a Pareto distribution can be fitted


def _observed_rows(fit: Fit) -> pd.DataFrame:
    """The fitted rows, less any grade or year that has no obligors and so is no observation."""
    return fit.data[fitted(fit).sample().obligors > 0]


def check_same_data(fits: Mapping[str, Fit]) -> None:
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise InputError("Give a dictionary of fits by name, such as {'II': fit2, 'III': fit3}.")
    counts = {
        name: fitted(fit).sample(_observed_rows(fit)).as_counted()[["obligors", "defaults"]]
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
    ess = float(np.nan_to_num(fit.summary()["ess_bulk"].mean(), nan=1))
    efficiency = min(1.0, ess / draws)
    elpd = np.zeros(len(labels))
    pareto_k = np.zeros(len(labels))
    p_loo = np.zeros(len(labels))
    with silenced(), np.errstate(all="ignore"):  # compare_models names the unreliable units
        for rows in row_slices(len(labels), draws):
            log_likelihood = terms(rows)
            # A unit on which all draws agree needs no weights, and has no tail to smooth.
            elpd[rows] = log_likelihood[:, 0]
            varies = np.ptp(log_likelihood, axis=1) > 1e-12
            if varies.any():
                by_chain = log_likelihood[varies].reshape(-1, *shape)
                units = np.arange(len(labels))[rows][varies]
                smoothed = array_stats.loo(by_chain, r_eff=efficiency)
                elpd[units], pareto_k[units], p_loo[units] = smoothed
    return pd.DataFrame({"elpd": elpd, "pareto_k": pareto_k, "p_loo": p_loo}, labels)


def compare_models(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits to the same data by expected log predictive density (ELPD), best first.

    The unit left out is an obligor, a grade or a year. A year's own factor is integrated out, since
    LOO on the conditional likelihood is unreliable; plain ``az.loo`` does not do this. A grade or
    year with no obligors does not count.

    Parameters
    ----------
    fits
        The fits to compare, by name. All must be of the same rows in the same order, have at least
        100 draws, and not have been calibrated.

    Returns
    -------
    DataFrame
        A row a model: ``elpd`` and its ``se``; ``elpd_diff`` from the best and its ``dse``; the
        effective number of parameters ``p_loo``; the largest ``pareto_k``; and a ``warning`` that
        names the units whose k exceeds 0.7. A difference within two ``dse`` is no evidence either
        way.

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
