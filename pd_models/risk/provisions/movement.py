"""The change in a provision between two reporting dates, as IFRS 7, paragraph 35H, asks for it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pd_models.core.book import Book
from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.data.frames import takes_tables
from pd_models.data.loan_names import loan_keys, loan_names, warn_if_unmatched
from pd_models.data.tables import Annotated
from pd_models.risk.provisions.stage_labels import read_stages

_STAGES = (1, 2, 3)


class ProvisionMovement(Annotated):
    """The result of `provision_movement`, with the ``exposure`` and the ``loans`` beside it."""

    _metadata = ["exposure", "loans"]  # noqa: RUF012
    exposure: pd.DataFrame
    loans: pd.DataFrame


@dataclass(frozen=True)
class _Position:
    """The loans at one date."""

    names: pd.Index
    table: pd.DataFrame  # with the columns stage, loss and exposure, by each loan's key

    @classmethod
    def of(cls, name: str, result: pd.DataFrame) -> "_Position":
        columns.check_table(result)
        prefix = "loss_" if columns.has_column(result, "loss_mean") else ""
        if not all(columns.has_column(result, prefix + each) for each in ("mean", "stage")):
            raise InputError(
                f"{name} must be a result of expected_credit_loss, with each loan's 'mean' and "
                "'stage'. One from release 0.2.0 has no stages: work it out again."
            )
        book = Book(result)
        content = {
            "stage": read_stages(book, f"{prefix}stage"),
            "loss": book.amounts("loss", f"{prefix}mean"),
            "exposure": book.amounts("exposure", f"{prefix}exposure"),
        }
        names = loan_names(result)
        return cls(names, pd.DataFrame(content, loan_keys(name, names)))


@takes_tables
def provision_movement(before: pd.DataFrame, after: pd.DataFrame) -> ProvisionMovement:
    """Explain the change in a provision between two reporting dates, stage by stage.

    A loan that changes its stage is transferred at its opening amount, so transfers add up to zero
    over the stages. The rest of its change is remeasurement, in its new stage.

    Parameters
    ----------
    before
        The result of `expected_credit_loss` at the earlier date, or the sheet ``Loans`` of the
        workbook that ``pd-models loss`` wrote.
    after
        The same at the later date. Loans are matched by name. That is the book's index if the index
        has a name; or else its column ``loan``, or one such as ``loan_id``; or else the index.

    Returns
    -------
    ProvisionMovement
        A DataFrame with the columns ``stage 1``, ``stage 2``, ``stage 3`` and ``total``. Its rows
        are ``opening``, ``new loans``, ``closed loans``, ``transfers to stage 1``, 2 and 3,
        ``remeasurement of transfers``, ``other remeasurement`` and ``closing``. In each column, the
        last row is the sum of the others.

        Its ``exposure`` is the same table for the balances. Its ``loans`` has a row for each loan
        of either date, with its ``movement`` in words, and its ``stage``, ``loss`` and ``exposure``
        before and after.

    Examples
    --------
    >>> before = pdm.risk.expected_credit_loss(0.01, {"a": 100, "b": 200}, 0.5, stage=1)
    >>> after = pdm.risk.expected_credit_loss(0.01, {"b": 200, "c": 600}, 0.5, stage=[3, 1])
    >>> pdm.risk.provision_movement(before, after)["total"].round(6).tolist()
    [1.5, 3.0, -0.5, 0.0, 0.0, 0.0, 99.0, 0.0, 103.0]
    """
    opening = _Position.of("before", before)
    closing = _Position.of("after", after)
    first, last = (result.attrs.get("as_of") for result in (before, after))
    if first and last and first > last:
        raise InputError(f"before is of {first}, which is later than after, of {last}. Swap them.")
    warn_if_unmatched(opening.names, closing.names)

    is_new = ~closing.table.index.isin(opening.table.index)
    keys = opening.table.index.append(closing.table.index[is_new])
    sides = {"before": opening.table, "after": closing.table}
    loans = pd.concat([t.reindex(keys).add_suffix(f"_{when}") for when, t in sides.items()], axis=1)
    loans = loans.fillna(0).set_axis(opening.names.append(closing.names[is_new]))

    table = ProvisionMovement(_movements(loans, "loss"))
    table.exposure = _movements(loans, "exposure").rename(_OF_BALANCES)
    table.loans = _described(loans)
    if first and last:
        table.attrs = {"note": f"From {first} to {last}."}
    return table


_OF_BALANCES = {
    "remeasurement of transfers": "change in transferred balances",
    "other remeasurement": "change in other balances",
}


def _movements(loans: pd.DataFrame, amount: str) -> pd.DataFrame:
    """Where a loan is not on the books, its stage and its amounts are 0."""
    old_stage = loans["stage_before"].to_numpy(np.int64)
    new_stage = loans["stage_after"].to_numpy(np.int64)
    old = loans[f"{amount}_before"].to_numpy()
    new = loans[f"{amount}_after"].to_numpy()
    moves = (old_stage > 0) & (new_stage > 0) & (old_stage != new_stage)

    def by_stage(stage: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(stage, amounts, len(_STAGES) + 1)[1:]

    lines = {
        "opening": by_stage(old_stage, old),
        "new loans": by_stage(new_stage, new * (old_stage == 0)),
        "closed loans": by_stage(old_stage, -old * (new_stage == 0)),
    }
    transfers = []
    for stage in _STAGES:
        moved = old * (moves & (new_stage == stage))
        transfers.append(f"transfers to stage {stage}")
        lines[transfers[-1]] = by_stage(new_stage, moved) - by_stage(old_stage, moved)
    lines["remeasurement of transfers"] = by_stage(new_stage, (new - old) * moves)
    lines["other remeasurement"] = by_stage(new_stage, (new - old) * (old_stage == new_stage))
    lines["closing"] = by_stage(new_stage, new)
    table = pd.DataFrame.from_dict(lines, orient="index", columns=[f"stage {n}" for n in _STAGES])
    table["total"] = table.sum(axis=1)
    table.loc[transfers, "total"] = 0.0  # and not what rounding leaves
    return table.rename_axis("movement")


def _described(loans: pd.DataFrame) -> pd.DataFrame:
    old_stage = loans["stage_before"].astype("Int64")
    new_stage = loans["stage_after"].astype("Int64")
    transfer = "stage " + old_stage.astype(str) + " to " + new_stage.astype(str)
    cases = [old_stage == 0, new_stage == 0, old_stage == new_stage]
    words = np.select([case.to_numpy(bool) for case in cases], ["new", "closed", "same stage"], "")
    described = loans.assign(
        stage_before=old_stage.mask(old_stage == 0), stage_after=new_stage.mask(new_stage == 0)
    )
    described.insert(0, "movement", transfer.where(words == "", words))
    return described
