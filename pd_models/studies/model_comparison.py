"""Models side by side, by leave-one-out cross-validation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from pd_models.core.schema import ObligorSchema
from pd_models.core.views import LeaveOut, Predictor
from pd_models.data import columns
from pd_models.data.errors import InputError, silenced, warn
from pd_models.kernels.batches import row_slices
from pd_models.results.fit import Fit, fitted

RELIABLE_K = 0.7
_FEWEST_DRAWS = 100  # for a tail to which a Pareto distribution can be fitted


def _schema(fit: Fit) -> ObligorSchema:
    """Of a fit that has weights or borrowers."""
    schema = fitted(fit).schema
    assert schema
    return schema


def _observed_rows(fit: Fit) -> pd.DataFrame:
    """The fitted rows, less any grade or year that has no obligors and so is no observation."""
    return fit.data[fitted(fit).observed().obligors > 0]


def check_same_data(fits: Mapping[str, Fit]) -> None:
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise InputError("Give a dictionary of fits by name, such as {'II': fit2, 'III': fit3}.")
    counts = {
        name: fitted(fit).observed(_observed_rows(fit)).as_counted()[["obligors", "defaults"]]
        for name, fit in fits.items()
    }
    first = next(iter(counts))
    for name, table in counts.items():
        if "calibrated_to" in fits[name].settings:
            raise InputError(f"{name!r} was calibrated, so it is no posterior. Use the original.")
        if not table.equals(counts[first]):
            raise InputError(
                f"{name!r} and {first!r} were fitted to different data, and cannot be compared. "
                "Fit both to the same rows, in the same order, and with one scale of any ratings."
            )


def _check_same_weights(fits: Mapping[str, Fit]) -> None:
    obligors = {name: fitted(fit).observed().outcomes.obligors for name, fit in fits.items()}
    first = next(iter(obligors))
    for name, counts in obligors.items():
        if not np.array_equal(counts[counts > 0], obligors[first][obligors[first] > 0]):
            raise InputError(
                f"{name!r} and {first!r} weigh the rows differently, and cannot be compared. Fit "
                "both with the same weights, or use cross_validate, which scores all alike."
            )


class _Borrowers(NamedTuple):
    numbers: np.ndarray  # by fitted row
    names: np.ndarray  # likewise


def _shared_borrowers(fits: Mapping[str, Fit]) -> _Borrowers | None:
    """The borrowers that any fit knows of. All fits leave out the same ones, or none compare."""
    known = {}
    for name, fit in fits.items():
        if (numbers := fitted(fit).observed().borrowers) is not None:
            column = _schema(fit).obligor or "obligor"
            names = columns.label_keys(columns.column(fit.data, column))
            known[name] = _Borrowers(pd.factorize(numbers)[0], names)
    if not known:
        return None
    first = next(iter(known))
    for name, borrowers in known.items():
        if not np.array_equal(borrowers.numbers, known[first].numbers):
            raise InputError(
                f"{name!r} and {first!r} have different borrowers, and cannot be compared. Fit "
                "both with the same obligor=, or use cross_validate, which scores all alike."
            )
    return known[first]


class _Units(NamedTuple):
    """What is left out at a time. The rows of one unit are next to each other."""

    labels: pd.Index
    copies: np.ndarray  # how many such units there are
    starts: np.ndarray  # each unit's first row, and then the number of rows
    log_likelihoods: Predictor  # by row
    removed: np.ndarray  # by row, how many times its likelihood leaves the posterior
    scored: np.ndarray  # and how many times its prediction counts in the unit's score


def _units(fit: Fit, borrowers: _Borrowers | None) -> _Units:
    terms = fitted(fit).view(LeaveOut).terms
    sample = fitted(fit).observed()
    if sample.weights is None and borrowers is None:
        labels, log_likelihoods = terms(_observed_rows(fit))
        ones = np.ones(len(labels))
        return _Units(labels, ones, np.arange(len(labels) + 1), log_likelihoods, ones, ones)
    rows = np.flatnonzero(sample.outcomes.obligors)
    if borrowers is not None:
        rows = rows[np.argsort(borrowers.numbers[rows], kind="stable")]
    weights = sample.outcomes.obligors[rows]
    labels, log_likelihoods = terms(fit.data.iloc[rows])
    if borrowers is None:
        # One of a row's obligors leaves at a time, or the whole row if it is less than one.
        starts = np.arange(len(rows) + 1)
        removed = np.minimum(weights, 1)
        return _Units(labels, weights, starts, log_likelihoods, removed, np.ones(len(rows)))
    _, firsts = np.unique(borrowers.numbers[rows], return_index=True)
    labels = pd.Index(borrowers.names[rows[firsts]])
    starts = np.append(firsts, len(rows))
    # The fit discounted the rows of repeated borrowers, so only that much can leave it.
    removed = _schema(fit).discounted(sample).outcomes.obligors[rows]
    return _Units(labels, np.ones(len(labels)), starts, log_likelihoods, removed, weights)


def _log_weights(left_out: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """The draws' weights without each unit, given its log likelihoods; and its Pareto k."""
    log_weights = np.full(left_out.shape, -np.log(left_out.shape[1]))
    pareto_k = np.zeros(len(left_out))
    # A unit on which all draws agree needs no weights, and has no tail to smooth.
    varies = np.ptp(left_out, axis=1) > 1e-12
    if varies.any():
        log_weights[varies], pareto_k[varies] = array_stats.psislw(left_out[varies], efficiency)
    return log_weights, pareto_k


def pointwise_loo(fit: Fit, borrowers: _Borrowers | None = None) -> pd.DataFrame:
    """``elpd``, ``p_loo`` and ``pareto_k`` of each unit, by ArviZ's Pareto-smoothed weights.

    A borrower's rows are predicted one by one, by the posterior that lacks them all.
    """
    units = _units(fit, borrowers)
    draws = fit.settings["chains"] * fit.settings["draws"]
    if draws < _FEWEST_DRAWS:
        raise InputError(f"LOO needs at least {_FEWEST_DRAWS} draws, not {draws}. Fit with more.")
    ess = float(np.nan_to_num(fit.summary()["ess_bulk"].mean(), nan=1))
    efficiency = min(1.0, ess / draws)
    count = len(units.labels)
    sizes = np.diff(units.starts)
    elpd = np.zeros(count)
    in_sample = np.zeros(count)
    pareto_k = np.zeros(count)
    with silenced(), np.errstate(all="ignore"):  # compare_models names the unreliable units
        for batch in row_slices(count, draws * round(sizes.mean())):
            rows = slice(units.starts[batch.start], units.starts[batch.stop])
            firsts = units.starts[batch] - rows.start
            terms = units.log_likelihoods(rows)
            left_out = np.add.reduceat(units.removed[rows, None] * terms, firsts)
            log_weights, pareto_k[batch] = _log_weights(left_out, efficiency)
            predicted = logsumexp(terms + np.repeat(log_weights, sizes[batch], axis=0), axis=1)
            as_fitted = logsumexp(terms, axis=1) - np.log(draws)
            elpd[batch] = np.add.reduceat(units.scored[rows] * predicted, firsts)
            in_sample[batch] = np.add.reduceat(units.scored[rows] * as_fitted, firsts)
        p_loo = np.where(elpd == in_sample, 0, in_sample - elpd)
    content = {"elpd": elpd, "pareto_k": pareto_k, "p_loo": p_loo, "copies": units.copies}
    return pd.DataFrame(content, units.labels)


def _standard_error(values: np.ndarray, copies: np.ndarray) -> float:
    """That of the sum over all copies of the units."""
    count = copies.sum()
    if count <= 1:
        return np.nan
    deviations = values - copies @ values / count
    return float(np.sqrt(copies @ deviations**2 * count / (count - 1)))


def compare_models(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits to the same data by expected log predictive density (ELPD), best first.

    The unit left out is an obligor, a grade or a year. A year's own factor is integrated out, since
    LOO on the conditional likelihood is unreliable; plain ``az.loo`` does not do this. A grade or
    year with no obligors does not count.

    A row of weight 3 is three obligors, which are left out one at a time. If any fit knows the
    rows' borrowers, every fit leaves out whole borrowers. An oversampled table is scored as it was
    sampled.

    Parameters
    ----------
    fits
        The fits to compare, by name. All must be of the same rows in the same order and with the
        same weights, have at least 100 draws, and not have been calibrated.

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
    _check_same_weights(fits)
    borrowers = _shared_borrowers(fits)
    loos = {name: pointwise_loo(fit, borrowers) for name, fit in fits.items()}
    ranked = sorted(loos, key=lambda name: -np.dot(loos[name]["copies"], loos[name]["elpd"]))
    remedy = "Refit without each to check it." if borrowers is None else "Use cross_validate."
    rows = {}
    for name in ranked:
        loo = loos[name]
        copies = loo["copies"].to_numpy()
        elpd = loo["elpd"].to_numpy()
        difference = elpd - loos[ranked[0]]["elpd"].to_numpy()
        notes = [] if fits[name].converged else ["Not converged."]
        if len(unreliable := loo.index[loo["pareto_k"] > RELIABLE_K]):
            units = ", ".join(map(str, unreliable[:5])) + (", ..." if len(unreliable) > 5 else "")
            notes.append(f"Pareto k exceeds {RELIABLE_K} for {len(unreliable)} left out ({units}).")
            warn(f"LOO of {name!r} is unreliable. {notes[-1]} {remedy}")
        rows[name] = {
            "elpd": copies @ elpd,
            "se": _standard_error(elpd, copies),
            "elpd_diff": copies @ difference,
            "dse": _standard_error(difference, copies),
            "p_loo": copies @ loo["p_loo"].to_numpy(),
            "pareto_k": loo["pareto_k"].max(),
            "warning": " ".join(notes),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
