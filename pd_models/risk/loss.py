"""A portfolio's one-year loss distribution, with parameter uncertainty."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, check_count, check_fraction, resolve_seed, warn
from pd_models.data.frames import takes_tables
from pd_models.data.tables import Tables
from pd_models.likelihoods.vasicek import conditional_pd
from pd_models.results.summaries import row_slices
from pd_models.results.threads import in_waves
from pd_models.risk.economy import Case, Economy
from pd_models.risk.recovery import frye_jacobs, is_linked
from pd_models.risk.sources import Source, with_total
from pd_models.sampling.progress import progress_bar


@dataclass(frozen=True, repr=False)
class PortfolioLoss(Tables):
    """The result of `portfolio_loss`: its ``summary``, and the ``losses``, a row a scenario."""

    summary: pd.DataFrame
    losses: pd.DataFrame
    confidence: float
    period: str = "year"

    def _shown(self) -> dict[str, pd.DataFrame]:
        heading = f"Loss at {100 * self.confidence:g}% over {len(self.losses):,} scenarios"
        heading += f", each of one {self.period}"
        return {heading: self.summary}


def _tail(losses: np.ndarray, confidence: float) -> dict[str, float]:
    count, spread = len(losses), np.sqrt(confidence * (1 - confidence) / len(losses))
    levels = np.clip(confidence + spread * np.array([-2, 0, 2]), 0, 1)
    low, var, high = np.quantile(losses, levels, method="inverted_cdf")
    excess = np.maximum(losses - var, 0) / (1 - confidence)  # right also where losses tie
    return {
        "expected_loss": losses.mean(),
        "expected_loss_mcse": losses.std() / np.sqrt(count),
        "value_at_risk": var,
        "value_at_risk_mcse": (high - low) / 4,
        "expected_shortfall": var + excess.mean(),
        "expected_shortfall_mcse": excess.std() / np.sqrt(count),
    }


@takes_tables
def portfolio_loss(
    pds: Any,
    exposure: Any,
    lgd: Any = 0.45,
    *,
    rows: pd.DataFrame | None = None,
    obligors: Any = None,
    by: Any = None,
    rho: Any = None,
    point_in_time: bool = False,
    confidence: float = 0.999,
    scenarios: int = 50_000,
    random_seed: int | None = None,
    progressbar: bool = True,
    macro: pd.DataFrame | None = None,
    lgd_model: str = "fixed",
) -> PortfolioLoss:
    """Simulate next year's loss: parameters jointly, then one Gaussian factor, then defaults.

    Exposures are taken as known. Monte Carlo errors are given the posterior draws.

    Parameters
    ----------
    pds, rows, lgd
        As for `risk_weight`.
    exposure, obligors
        A row's whole exposure, and the number of obligors that share it equally: by default the
        rows' own count of obligors if they have one, and else 1.
    by
        Groups, such as sectors or grades. Their tail measures are stand-alone, and do not add up.
    rho
        The asset correlation. By default the fit's, if it has one, else ``"basel"`` for corporates.
    point_in_time
        For a cohort fit: start from the last year's factor, not from the long-run distribution.
    macro
        A path of the fit's drivers, as for ``Fit.forecast``. It implies ``point_in_time``.
    lgd_model
        ``"frye_jacobs"`` makes the LGD rise with the year's default rate, by Frye and Jacobs's
        function, around a long-run ``lgd``. By default it is ``"fixed"``.
    confidence, scenarios
        The level of the value at risk, and the number of years to simulate.
    random_seed, progressbar
        The seed, and whether to show progress.

    Returns
    -------
    PortfolioLoss
        Its ``summary`` has a row for the total and for each group: ``expected_loss``,
        ``value_at_risk`` and ``expected_shortfall``, each with its Monte Carlo error, as
        ``expected_loss_mcse``. ``plug_in_value_at_risk`` and ``plug_in_expected_shortfall`` fix the
        PDs and correlations at their posterior means, and ``parameter_share`` is the share of
        expected shortfall that this removes.

    References
    ----------
    Vasicek, "The distribution of loan portfolio value".

    Examples
    --------
    >>> loss = pdm.risk.portfolio_loss(cohorts_fit, 1e9, obligors=500, random_seed=1)
    >>> bool(loss.summary.loc["total", "parameter_share"] > 0)
    True
    """
    source = Source.of(pds, rows, exposure, lgd, obligors, by, rho)
    if obligors is None and source.fit:
        if rows is None and source.fit.spec.rows.obligors_in(source.rows) is None:
            raise InputError("Say how many obligors share each exposure, with obligors=.")
        obligors = source.fit.obligors_in(source.rows)
    elif obligors is None:
        obligors = "obligors" if columns.has_column(source.rows, "obligors") else 1
    sizes = columns.counts(source.series("obligors", obligors))
    lgds, linked = source.fractions("lgd", lgd), is_linked(lgd_model)
    at_risk = source.amounts("exposure", exposure) * lgds
    if np.any((sizes == 0) & (at_risk > 0)):
        raise InputError("A row has exposure but no obligors.")
    severity, (group, labels) = at_risk / np.maximum(sizes, 1), source.groups(by)
    confidence = check_fraction("confidence", confidence)
    scenarios = check_count("scenarios", scenarios)
    if scenarios * (1 - confidence) < 9.99:
        warn(f"Fewer than 10 of {scenarios:,} scenarios lie beyond the value at risk. Use more.")
    draws_of = long_run = source.with_correlations(rho)
    if point_in_time or macro is not None:
        if not source.fit or rho is not None:
            raise InputError(
                "point_in_time and macro need a cohort fit, and use its own correlation."
            )
        cycle, grade = source.cycle()
        coming = cycle.given_neighbours(macro=macro)
        coming_pds, coming_rhos = coming.long_run_pd, coming.rho

        def draws_of(part: slice) -> tuple[np.ndarray, np.ndarray]:
            return coming_pds[grade[part]], coming_rhos[grade[part]]

    seed = np.random.SeedSequence(resolve_seed(random_seed))
    rng = np.random.default_rng(seed)
    draw = rng.permutation(np.arange(max(scenarios, source.draws)) % source.draws)[:scenarios]
    economy = Economy(rng.standard_normal(scenarios), draw)

    def simulate(part: slice, chunk_seed: np.random.SeedSequence) -> tuple[np.ndarray, np.ndarray]:
        """The groups in these rows, and their losses as [uncertain or known, group, scenario]."""
        p, r = np.broadcast_arrays(*draws_of(part))
        means = p.mean(axis=1, keepdims=True), r.mean(axis=1, keepdims=True)
        cases, chunk_rng = (
            [(p, r), means][: 1 + (source.draws > 1)],
            np.random.default_rng(chunk_seed),
        )
        present, members = np.unique(group[part], return_inverse=True)
        usual = np.broadcast_arrays(*long_run(part)) if linked else (p, r)

        def lost(case: Case, i: np.ndarray, j: np.ndarray) -> np.ndarray:
            """At one default of row i in scenario j."""
            if not linked:
                return severity[part][i]
            known = case[0].shape[1] == 1
            at = i, 0 if known else draw[j]
            centre, spread = ((v.mean(axis=1, keepdims=True) if known else v)[at] for v in usual)
            rate, lgd = conditional_pd(case[0][at], case[1][at], economy.factor[j]), lgds[part][i]
            return (
                severity[part][i] * frye_jacobs(rate, centre, lgd, spread) / np.where(lgd, lgd, 1)
            )

        if np.all(sizes[part] == 1):
            losses = [
                np.bincount(members[i] * scenarios + j, lost(case, i, j), len(present) * scenarios)
                for case, (i, j) in zip(cases, economy.single_defaults(cases, chunk_rng))
            ]
        else:
            weights, cells = (
                members == np.arange(len(present))[:, None],
                np.ogrid[: len(members), :scenarios],
            )
            losses = [
                weights @ (lost(case, *cells) * economy.defaults(*case, sizes[part], chunk_rng))
                for case in cases
            ]
        return present, np.reshape(losses, (len(cases), len(present), scenarios))

    parts = list(row_slices(len(group), max(scenarios // 4, source.draws)))
    totals = np.zeros((2, group.max() + 1, scenarios))
    with progress_bar("Portfolio loss", len(group), progressbar) as update:
        for part, (present, losses) in zip(
            parts, in_waves(simulate, zip(parts, seed.spawn(len(parts)))), strict=True
        ):
            totals[:, present] += losses
            update(completed=part.stop)
    return _report(
        with_total(totals[0], labels), with_total(totals[1], labels), confidence, source.period
    )


def _report(
    uncertain: pd.DataFrame, known: pd.DataFrame, confidence: float, period: str
) -> PortfolioLoss:
    summary, fixed = (
        pd.DataFrame([_tail(row, confidence) for row in losses.to_numpy()], losses.index)
        for losses in (uncertain, known)
    )
    summary = summary.join(fixed[["value_at_risk", "expected_shortfall"]].add_prefix("plug_in_"))
    remaining = fixed["expected_shortfall"] / summary["expected_shortfall"]
    summary["parameter_share"] = (1 - remaining).fillna(0)
    return PortfolioLoss(summary, uncertain.T.rename_axis("scenario"), confidence, period)
