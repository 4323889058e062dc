"""A portfolio's one-year loss distribution, with parameter uncertainty.

In each scenario, the loss is the sum over the rows of

    defaults × LGD × exposure / obligors

It is simulated in two cases: with the posterior draws of the PDs and correlations, and with both
fixed at their means (the plug-in case). At a confidence q, the tail measures of the loss L are

    value at risk = the q-quantile of L
    expected shortfall = value at risk + E[max(L − value at risk, 0)] / (1 − q)

That form of the expected shortfall is also right where many scenarios have the same loss.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, check_count, check_fraction, resolve_seed, warn
from pd_models.data.frames import takes_tables
from pd_models.data.tables import Tables
from pd_models.data.types import LabelsByRow, NumbersByRow
from pd_models.kernels.batches import row_slices
from pd_models.kernels.threads import in_waves
from pd_models.kernels.vasicek import conditional_pd
from pd_models.risk.long_run import LongRunPDs, ParametersByRow, VasicekParameters
from pd_models.risk.recovery import frye_jacobs, is_linked
from pd_models.risk.regulatory.economy import Cells, Economy
from pd_models.risk.types import PDs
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


@takes_tables
def portfolio_loss(
    pds: PDs,
    exposure: NumbersByRow,
    lgd: NumbersByRow = 0.45,
    *,
    rows: pd.DataFrame | None = None,
    obligors: NumbersByRow | None = None,
    by: LabelsByRow | None = None,
    rho: NumbersByRow | None = None,
    point_in_time: bool = False,
    confidence: float = 0.999,
    scenarios: int = 50_000,
    random_seed: int | None = None,
    progressbar: bool = True,
    macro: pd.DataFrame | None = None,
    lgd_model: str = "fixed",
) -> PortfolioLoss:
    """Simulate the distribution of a portfolio's loss in the coming year.

    Each scenario takes one posterior draw of all the parameters, then one Gaussian factor that all
    obligors share, and then the defaults. Exposures are taken as known. For a quarterly or monthly
    fit, the loss is that of one such period.

    Parameters
    ----------
    pds
        Long-run PDs, as fractions: plain numbers, the name of a column of ``rows``, a `Fit`, or
        draws as [row, draw].
    exposure
        Each row's whole exposure at default, in any one currency, which its obligors share equally.
        Give one value, one for each row, or the name of a column of ``rows``.
    lgd
        The loss given default, as a fraction of exposure. Give one value, one for each row, or the
        name of a column of ``rows``.
    rows
        The table whose columns other arguments may name. For a fit, these are the obligors or
        grades to predict, by default those that it was fitted to.
    obligors
        The number of obligors in each row. Give one value, one for each row, or the name of a
        column of ``rows``. By default it is the rows' own column of obligors, or the fit's column
        of weights rounded to at least 1, and otherwise 1. A cohort fit without ``rows`` has no such
        count, and needs this argument.
    by
        Each row's group, such as its sector or grade, or the name of a column of ``rows`` that
        holds it. The groups' tail measures are stand-alone, and do not add up to the total's.
    rho
        The asset correlation, from 0 to below 1: one value, one for each row, or the name of a
        column of ``rows``. ``"basel"`` takes Basel's formula for corporates. By default it is the
        fit's own if it has one, and otherwise Basel's.
    point_in_time
        Whether the factor of a cohort or migration fit starts from that of the last fitted year. By
        default it is drawn from its long-run distribution. This uses the fit's own correlation, so
        leave ``rho`` out.
    confidence
        The level of the value at risk and of the expected shortfall, as a fraction.
    scenarios
        The number of years to simulate. A warning is raised if fewer than 10 of them lie beyond the
        value at risk.
    random_seed
        A seed that makes the result repeat exactly. By default each call takes a fresh one.
    progressbar
        Whether to show progress.
    macro
        The coming values of such a fit's macro drivers, with a row for each period. It implies
        ``point_in_time``.
    lgd_model
        With ``"fixed"``, the LGD is the same in every scenario. With ``"frye_jacobs"`` it rises
        with the year's default rate, by Frye and Jacobs's function, and ``lgd`` is its long-run
        value.

    Returns
    -------
    PortfolioLoss
        Its ``summary`` has a row for the total and for each group, in the currency of ``exposure``.
        The columns are ``expected_loss``, ``value_at_risk`` and ``expected_shortfall``, each with
        its Monte Carlo error given the posterior draws, such as ``expected_loss_mcse``.
        ``plug_in_value_at_risk`` and ``plug_in_expected_shortfall`` fix the PDs and correlations at
        their posterior means, and ``parameter_share`` is the share of the expected shortfall that
        this removes.

        Its ``losses`` has a row for each scenario, and a column for the total and for each group.

    References
    ----------
    Vasicek, "The distribution of loan portfolio value".

    Examples
    --------
    >>> loss = pdm.risk.portfolio_loss(cohorts_fit, 1e9, obligors=500, random_seed=1)
    >>> bool(loss.summary.loc["total", "parameter_share"] > 0)
    True
    """
    source = LongRunPDs.of(pds, rows, exposure, lgd, obligors, by, rho)
    sizes = _obligor_counts(source, obligors, has_rows=rows is not None)
    lgds = source.book.fractions("lgd", lgd)
    linked = is_linked(lgd_model)
    loss_if_all_default = source.exposures(exposure) * lgds
    if np.any((sizes == 0) & (loss_if_all_default > 0)):
        raise InputError("A row has exposure but no obligors.")
    groups = source.book.groups(by)
    confidence = check_fraction("confidence", confidence)
    scenarios = check_count("scenarios", scenarios)
    if scenarios * (1 - confidence) < 9.99:
        warn(f"Fewer than 10 of {scenarios:,} scenarios lie beyond the value at risk. Use more.")

    long_run = source.with_correlations(rho)
    parameters = long_run
    if point_in_time or macro is not None:
        if not source.fit or rho is not None:
            raise InputError(
                "point_in_time and macro need a cohort fit, and use its own correlation."
            )
        parameters = _in_the_coming_year(source, macro)

    seed = np.random.SeedSequence(resolve_seed(random_seed))
    simulation = _Simulation(
        economy=Economy.simulate(scenarios, source.draws, np.random.default_rng(seed)),
        parameters=parameters,
        draws=source.draws,
        obligors=sizes,
        severity=loss_if_all_default / np.maximum(sizes, 1),
        group=groups.of_row,
        lgd=lgds,
        long_run=long_run if linked else None,
    )
    posterior, plug_in = simulation.run(seed, progressbar)
    return _summarised(
        groups.with_total(posterior), groups.with_total(plug_in), confidence, source.frequency.value
    )


def _obligor_counts(
    source: LongRunPDs, obligors: NumbersByRow | None, has_rows: bool
) -> np.ndarray:
    """How many obligors share each row's exposure: as given, or else as the rows say."""
    rows = source.book.rows
    if obligors is None and (weights := source.weights()) is not None:
        obligors = np.maximum(np.round(weights), 1)  # defaults come in whole numbers
    elif obligors is None and source.fit:
        if not has_rows and source.fit.spec.rows.obligors_in(rows) is None:
            raise InputError("Say how many obligors share each exposure, with obligors=.")
        obligors = source.fit.obligors_in(rows)
    elif obligors is None:
        obligors = "obligors" if columns.has_column(rows, "obligors") else 1
    return columns.counts(source.book.series("obligors", obligors))


def _in_the_coming_year(source: LongRunPDs, macro: pd.DataFrame | None) -> ParametersByRow:
    """A cohort fit's PDs and correlations, given the last year's factor and the drivers."""
    cycle, grade = source.cycle()
    coming = cycle.given_neighbours(macro=macro)
    pds = coming.long_run_pd
    rhos = coming.rho
    return lambda part: VasicekParameters(pds[grade[part]], rhos[grade[part]])


class _GroupLosses(NamedTuple):
    """The losses of a batch of rows."""

    groups: np.ndarray  # the groups that have rows in the batch
    losses: np.ndarray  # as [case, group, scenario]; plain PDs have only one case


@dataclass(frozen=True, kw_only=True)
class _Simulation:
    """A portfolio in a simulated economy. Each array has an element for each row."""

    economy: Economy
    parameters: ParametersByRow
    draws: int
    obligors: np.ndarray
    severity: np.ndarray  # the loss from one default, at the given LGD
    group: np.ndarray
    lgd: np.ndarray
    # If the LGD rises with the default rate, these are the parameters at which it averages `lgd`.
    long_run: ParametersByRow | None

    @property
    def scenarios(self) -> int:
        return len(self.economy.factor)

    def run(self, seed: np.random.SeedSequence, progressbar: bool) -> np.ndarray:
        """The losses as [case, group, scenario]: with the posterior draws, and then plugged in."""
        row_count = len(self.group)
        parts = list(row_slices(row_count, max(self.scenarios // 4, self.draws)))
        totals = np.zeros((2, self.group.max() + 1, self.scenarios))
        with progress_bar("Portfolio loss", row_count, progressbar) as update:
            batches = in_waves(self._batch, zip(parts, seed.spawn(len(parts))))
            for part, batch in zip(parts, batches, strict=True):
                totals[:, batch.groups] += batch.losses
                update(completed=part.stop)
        return totals

    def _batch(self, part: slice, seed: np.random.SeedSequence) -> _GroupLosses:
        """Simulate the defaults of some rows, and add up their losses by group."""
        rng = np.random.default_rng(seed)
        posterior = self.parameters(part).broadcast()
        cases = [posterior, posterior.at_means()] if self.draws > 1 else [posterior]
        groups, group_of_row = np.unique(self.group[part], return_inverse=True)
        obligors = self.obligors[part]
        long_run = self.long_run(part).broadcast() if self.long_run else None
        losses = []
        if np.all(obligors == 1):
            for case, defaults in zip(cases, self.economy.single_defaults(cases, rng)):
                flat = group_of_row[defaults.rows] * self.scenarios + defaults.scenarios
                amounts = self._loss_per_default(part, case, long_run, defaults)
                losses.append(np.bincount(flat, amounts, len(groups) * self.scenarios))
        else:
            is_member = group_of_row == np.arange(len(groups))[:, None]
            every_cell = Cells(*np.ogrid[: len(obligors), : self.scenarios])
            for case in cases:
                amounts = self._loss_per_default(part, case, long_run, every_cell)
                counts = self.economy.default_counts(case, obligors, rng)
                losses.append(is_member @ (amounts * counts))
        return _GroupLosses(groups, np.reshape(losses, (len(cases), len(groups), self.scenarios)))

    def _loss_per_default(
        self, part: slice, case: VasicekParameters, long_run: VasicekParameters | None, cells: Cells
    ) -> np.ndarray:
        """The loss from one default in each cell, whose row is counted within ``part``."""
        severity = self.severity[part][cells.rows]
        if long_run is None:
            return severity
        if case.are_fixed:
            long_run = long_run.at_means()
        at = (cells.rows, 0 if case.are_fixed else self.economy.draw[cells.scenarios])
        factor = self.economy.factor[cells.scenarios]
        default_rate = conditional_pd(case.pds[at], case.rhos[at], factor)
        given_lgd = self.lgd[part][cells.rows]
        linked_lgd = frye_jacobs(default_rate, long_run.pds[at], given_lgd, long_run.rhos[at])
        return severity * linked_lgd / np.where(given_lgd, given_lgd, 1)


def _risk_measures(losses: np.ndarray, confidence: float) -> dict[str, float]:
    """The measures of one group's simulated losses, each with its Monte Carlo standard error.

    The error of the value at risk is a quarter of the distance between the quantiles that lie two
    binomial standard errors below and above the confidence.
    """
    count = len(losses)
    binomial_se = np.sqrt(confidence * (1 - confidence) / count)
    levels = np.clip(confidence + binomial_se * np.array([-2, 0, 2]), 0, 1)
    low, value_at_risk, high = np.quantile(losses, levels, method="inverted_cdf")
    excess = np.maximum(losses - value_at_risk, 0) / (1 - confidence)
    return {
        "expected_loss": losses.mean(),
        "expected_loss_mcse": losses.std() / np.sqrt(count),
        "value_at_risk": value_at_risk,
        "value_at_risk_mcse": (high - low) / 4,
        "expected_shortfall": value_at_risk + excess.mean(),
        "expected_shortfall_mcse": excess.std() / np.sqrt(count),
    }


def _summarised(
    posterior: pd.DataFrame, plug_in: pd.DataFrame, confidence: float, period: str
) -> PortfolioLoss:
    """The result, from each case's losses with a row for each group and a column a scenario."""

    def measures(losses: pd.DataFrame) -> pd.DataFrame:
        by_group = [_risk_measures(row, confidence) for row in losses.to_numpy()]
        return pd.DataFrame(by_group, losses.index)

    summary = measures(posterior)
    fixed = measures(plug_in)
    summary = summary.join(fixed[["value_at_risk", "expected_shortfall"]].add_prefix("plug_in_"))
    remaining = fixed["expected_shortfall"] / summary["expected_shortfall"]
    summary["parameter_share"] = (1 - remaining).fillna(0)
    return PortfolioLoss(summary, posterior.T.rename_axis("scenario"), confidence, period)
