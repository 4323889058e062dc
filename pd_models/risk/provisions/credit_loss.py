"""The table of a provision: a row for each loan, with totals that reconcile with the input."""

from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.core.book import Book, Grouping
from pd_models.data import columns
from pd_models.data.errors import InputError, warn
from pd_models.data.loan_names import remember_loans
from pd_models.data.tables import Annotated
from pd_models.kernels.threads import in_waves
from pd_models.results.summaries import COLUMNS, summarise
from pd_models.results.workers import DaskClient, on_workers
from pd_models.risk.provisions.loan_losses import LoanLosses
from pd_models.risk.provisions.provision import Provision
from pd_models.sampling.progress import progress_bar

_HORIZONS = ["twelve_month", "lifetime"]
_FURTHER = ["stage", "exposure", "loans", "coverage"]


class CreditLoss(Annotated):
    """The result of `expected_credit_loss`: a row a loan, with the ``totals`` beside it."""

    _metadata = ["_totals", "reconciliation"]  # noqa: RUF012
    reconciliation: pd.DataFrame

    @property
    def totals(self) -> pd.DataFrame:
        """The losses of the whole book and of each group, as they were computed."""
        if "mean" in self and not np.isclose(self["mean"].sum(), self._totals["mean"].iloc[0]):
            warn("The loans' losses were changed after these totals were computed. Sum them anew.")
        return self._totals

    @totals.setter
    def totals(self, totals: pd.DataFrame) -> None:
        self._totals = totals  # as in the pickles of 0.2.0


def tabulate(
    provision: Provision, prob: float, progressbar: bool, executor: Executor | DaskClient | None
) -> CreditLoss:
    book = provision.book
    scenarios = provision.scenarios
    if clash := {*scenarios.names} & {*COLUMNS, *_HORIZONS, *_FURTHER}:
        raise InputError(f"A scenario is named {clash.pop()!r}, as a column of the result is.")
    groups = book.groups(provision.by)
    names = [*COLUMNS, *_HORIZONS, *scenarios.shown]
    by_loan, by_group = _summaries(provision, groups, prob, progressbar, executor)
    table = CreditLoss(by_loan[:, : len(names)], book.index, names)
    table["stage"] = provision.stages
    balances = np.column_stack([each.values[:, 0] for each in provision.exposures])
    is_agreed = np.ptp(balances, axis=1) == 0  # so that weights do not round a balance
    table["exposure"] = np.where(is_agreed, balances[:, 0], balances @ scenarios.weights)

    sums = table[names].assign(loans=1, exposure=table["exposure"].to_numpy())
    totals = groups.with_total(sums.groupby(groups.of_row).sum().to_numpy())
    totals = totals.set_axis(sums.columns, axis=1).astype({"loans": int})
    totals[COLUMNS] = summarise(groups.with_total(by_group).to_numpy(), prob)
    totals["coverage"] = totals["mean"] / totals["exposure"].where(totals["exposure"] > 0)
    if provision.losses and provision.losses.schedule.lives is None:
        table["lifetime"] = totals["lifetime"] = np.nan

    totals.attrs = {"left_out": book.reasons()}
    table._totals = totals
    table.reconciliation = _reconciliation(book, provision.exposure, table["exposure"].sum())
    table.attrs = {
        "note": _total_in_words(totals.iloc[0], provision) + assumptions(provision),
        "left_out": book.reasons(),
        "as_of": None if book.date is None else str(book.date),
    }
    remember_loans(table, book.rows)
    return table


class _Found(NamedTuple):
    """What is kept of some performing loans' draws."""

    loans: np.ndarray  # their positions among the performing ones
    by_loan: np.ndarray
    groups: np.ndarray  # the distinct ones
    by_group: np.ndarray  # the draws of their sums


def _of_batch(
    losses: LoanLosses, group_of_loan: np.ndarray, prob: float, loans: np.ndarray
) -> _Found:
    found = losses.of(loans)
    by_loan = np.hstack([summarise(found.draws, prob), found.by_horizon, found.by_scenario])
    groups, position = np.unique(group_of_loan[loans], return_inverse=True)
    sums = [found.draws[position == i].sum(axis=0) for i in range(len(groups))]
    return _Found(loans, by_loan, groups, np.array(sums))


def _of_share(
    losses: LoanLosses, group_of_loan: np.ndarray, prob: float, loans: np.ndarray
) -> _Found:
    """A worker's task. Its ``losses`` and groups are those of these ``loans`` alone."""
    groups, position = np.unique(group_of_loan, return_inverse=True)
    by_group = np.zeros((len(groups), losses.draws))
    order = []
    by_loan = []
    for batch in losses.batches():
        found = _of_batch(losses, position, prob, batch)
        by_group[found.groups] += found.by_group
        order.append(loans[batch])
        by_loan.append(found.by_loan)
    return _Found(np.concatenate(order), np.vstack(by_loan), groups, by_group)


def _summaries(
    provision: Provision,
    groups: Grouping,
    prob: float,
    progressbar: bool,
    executor: Executor | DaskClient | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each loan's figures, and the draws of each group's sum, as [group, draw]."""
    losses = provision.losses
    is_defaulted = provision.stages == 3
    pairs = zip(provision.exposures, provision.lgds)
    at_default = np.column_stack([owed.values[:, 0] * lgd.values[:, 0] for owed, lgd in pairs])
    certain = at_default @ np.c_[provision.scenarios.weights]
    # The performing loans' rows are overwritten below.
    by_loan = np.hstack([summarise(certain, prob), certain, certain, at_default])
    by_group = np.zeros((groups.of_row.max() + 1, losses.draws if losses else 1))
    by_group += np.c_[np.bincount(groups.of_row, certain[:, 0] * is_defaulted)]
    if losses is None:
        return by_loan, by_group
    performing = np.flatnonzero(~is_defaulted)
    group_of_loan = groups.of_row[performing]
    if executor is None:
        parts = in_waves(partial(_of_batch, losses, group_of_loan, prob), zip(losses.batches()))
    else:
        tasks = (
            partial(_of_share, losses.of_loans(loans), group_of_loan[loans], prob, loans)
            for loans in losses.shares()
        )
        parts = on_workers(tasks, executor)
    shown = progressbar and losses.draws > 1
    with progress_bar("Forecasting the book", len(performing), shown) as update:
        for found in parts:
            by_loan[performing[found.loans]] = found.by_loan
            by_group[found.groups] += found.by_group
            update(advance=len(found.loans))
    return by_loan, by_group


def _reconciliation(book: Book, exposure: object, provided: float) -> pd.DataFrame:
    """The exposure of the rows that are left out is known if it is one of their columns."""
    lines = {"provided for": (len(book), provided)}
    for table, reasons in book.left_out:
        amounts = np.full(len(table), np.nan)
        if isinstance(exposure, str):
            amounts = pd.to_numeric(columns.column(table, exposure), errors="coerce").to_numpy()
        for reason, own in pd.Series(amounts, dtype=float).groupby(reasons, observed=True):
            lines[str(reason)] = (len(own), own.sum(min_count=1))
    result = pd.DataFrame.from_dict(lines, orient="index", columns=["rows", "exposure"])
    result.loc["all rows"] = result.sum(skipna=isinstance(exposure, str))
    return result.astype({"rows": int}).rename_axis("reason")


def _total_in_words(total: pd.Series, provision: Provision) -> str:
    words = f"Total {total['mean']:,.2f}"
    if total["sd"]:
        words += f", from {total['lower']:,.2f} to {total['upper']:,.2f}"
    words += f", in stage {' or '.join(map(str, np.unique(provision.stages)))}"
    if provision.losses is None:
        return f"{words}."
    schedule = provision.losses.schedule
    if schedule.lives is not None:
        words += f", over lives of up to {schedule.lives.max():,.4g} {schedule.frequency}s"
    discounting = "discounted from its end" if schedule.rate.any() else "not discounted"
    return f"{words}. Each {schedule.frequency}'s loss is {discounting}."


def assumptions(provision: Provision) -> str:
    """The date, the rows left out and what the forecast takes for granted, each after a space."""
    book = provision.book
    paths = provision.losses.scenarios[0].paths if provision.losses else None
    sentences = []
    if book.date is not None:
        sentences.append(f"The reporting date is {book.date}.")
    elif paths and paths.is_dated:
        sentences.append(f"The forecast starts in {paths.first_label}.")
    if reasons := book.reasons():
        counts = "; ".join(f"{reason}, {count:,}" for reason, count in reasons.items())
        sentences.append(f"Rows left out: {counts}.")
    if paths and paths.note:
        sentences.append(paths.note)
    return "".join(f" {sentence}" for sentence in sentences)
