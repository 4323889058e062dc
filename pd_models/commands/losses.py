"""The command for provisions: from a loan file to a workbook."""

import sys
from argparse import Namespace
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import pd_models as pdm
from pd_models.commands.files import beside, check_workbook, labels_of, read_rows
from pd_models.commands.loan_terms import loan_terms, scenario_weights, staging_rules
from pd_models.core.book import Book
from pd_models.core.views import LoanHistories
from pd_models.data import columns
from pd_models.data.errors import InputError, collecting_warnings, warn
from pd_models.data.reading.table import read_with_labels
from pd_models.data.reporting_dates import in_months, reporting_date
from pd_models.data.writing import write_workbook
from pd_models.results.fit import Fit, fitted
from pd_models.risk.books import rows_at_date
from pd_models.risk.provisions import CreditLoss
from pd_models.risk.provisions.stage_labels import impaired_rows

_DATE = "reporting date"
_FILES = ["fit", "file", "macro", "previous"]
_SETTINGS = """
    exposure lgd rate stage maturity maturity_unit amortisation lgd_model frequency by prob weights
    loan pd_at_origination ratio rise days_past_due stage_2_flags stage_3_flags probation_months"""


@dataclass(frozen=True)
class _Run:
    """One reporting date's work."""

    options: Namespace
    fit: Fit
    rows: pd.DataFrame

    @cached_property
    def _forecast(self) -> dict[str, Any]:
        """What the lifetime PDs and the losses share."""
        names = ("as_of", "maturity_unit", "frequency", "prob")
        macro = self.options.macro and pdm.read_table(self.options.macro)
        return {name: getattr(self.options, name) for name in names} | {"macro": macro}

    @cached_property
    def _rules(self) -> dict[str, Any] | None:
        return staging_rules(self.options)

    def _stage_without_pds(self, book: Book) -> Any:
        """Enough to tell which rows are in stage 3."""
        if self._rules is None:
            return loan_terms(self.options, book.rows).get("stage", 2)
        of_default = {
            k: v for k, v in self._rules.items() if k in ("days_past_due", "stage_3_flags")
        }
        return pdm.risk.stages(0, 0, ratio=1, rows=book.rows, **of_default)["stage"]

    @cached_property
    def book(self) -> Book:
        fit = fitted(self.fit)
        with collecting_warnings():  # the losses raise the same ones
            given = rows_at_date(self.rows, self.options.as_of, fit)
            return fit.spec.rows.book(given, impaired_rows(given, self._stage_without_pds(given)))

    @cached_property
    def lifetime_pds(self) -> pd.DataFrame | None:
        maturity = loan_terms(self.options, self.book.rows).get("maturity")
        if maturity is None:
            return None
        weights = scenario_weights(self.options) if self.options.macro else None
        defaulted = impaired_rows(self.book, self._stage_without_pds(self.book))
        with collecting_warnings():
            return pdm.risk.lifetime_pd(
                self.fit,
                self.rows,  # and not the book's, which no longer say how old their features are
                maturity,
                defaulted=pd.Series(defaulted, self.book.index),
                scenario_weights=weights,
                **self._forecast,
            )

    @cached_property
    def stages(self) -> pd.DataFrame | None:
        if self._rules is None or self.lifetime_pds is None:
            return None
        past = {}
        if "probation_months" in self._rules and self.previous is not None:
            earlier = self.previous.attrs["as_of"]
            if earlier is None or self.book.date is None:
                raise InputError("Probation needs both reporting dates. Give each run as_of=.")
            months = np.round(in_months(self.book.date) - in_months(reporting_date(earlier)))
            if months < 0:
                raise InputError(f"--previous is of {earlier}, which is after {self.book.date}.")
            table = self.previous.assign(stage=self.previous["loss_stage"])
            past = {"previous": table, "months_passed": float(months)}
        rows = self._by_name(self.book.rows)
        pds = self.lifetime_pds["mean"].to_numpy()
        return pdm.risk.stages(pds, rows=rows, **self._rules, **past).set_axis(self.book.index)

    @cached_property
    def losses(self) -> CreditLoss:
        terms = loan_terms(self.options, self.book.rows)
        if self.stages is not None:
            terms["stage"] = self.stages["stage"]
        terms |= {name: getattr(self.options, name) for name in ("amortisation", "lgd_model", "by")}
        weights = scenario_weights(self.options)
        return pdm.risk.expected_credit_loss(
            self.fit, rows=self.rows, scenario_weights=weights, **terms, **self._forecast
        )

    @cached_property
    def loans(self) -> pd.DataFrame:
        results = pd.DataFrame(self.losses).add_prefix("loss_")
        if self.lifetime_pds is not None:
            results["pd_to_maturity"] = self.lifetime_pds["mean"]
        if self.stages is not None:
            results["stage_reason"] = self.stages["reason"]
            results = results.join(self.stages.filter(like="months_since_stage"))
        loans = beside(self.book.rows, results)
        loans.attrs = {"as_of": self.losses.attrs["as_of"]}
        return loans.reset_index() if loans.index.name else loans

    @property
    def _loan_column(self) -> str | None:
        histories = fitted(self.fit).find(LoanHistories)
        own = histories.names.loan if histories else None
        return self.options.loan or (own if own and columns.has_column(self.rows, own) else None)

    def _by_name(self, loans: pd.DataFrame) -> pd.DataFrame:
        if self._loan_column in (None, loans.index.name):
            return loans
        return loans.set_index(columns.column(loans, self._loan_column).name)

    @cached_property
    def previous(self) -> pd.DataFrame | None:
        """The loans in an earlier date's workbook."""
        if (path := self.options.previous) is None:
            return None
        loans = read_with_labels(path, [self._loan_column or "loan"], sheet="Loans")
        if "loss_stage" not in loans:
            raise InputError(f"{path} has no stages. Write it again with pd-models loss.")
        loans = self._by_name(loans)
        settings = pd.read_excel(path, "Assumptions", dtype=str).set_index("setting")["value"]
        loans.attrs = {"as_of": settings.get(_DATE)}
        return loans

    def movement_sheets(self) -> dict[str, pd.DataFrame]:
        if self.previous is None:
            return {}
        movement = pdm.risk.provision_movement(self.previous, self._by_name(self.loans))
        return {
            "Movement": movement.reset_index(),
            "Movement of exposure": movement.exposure.reset_index(),
            "Movement by loan": movement.loans.rename_axis("loan").reset_index(),
        }


def _by_stage(losses: CreditLoss) -> pd.DataFrame:
    sums = {"loans": ("mean", "size"), "exposure": ("exposure", "sum"), "mean": ("mean", "sum")}
    table = losses.groupby("stage").agg(**sums)
    return table.assign(coverage=table["mean"] / table["exposure"]).reset_index()


def _assumptions(options: Namespace, losses: CreditLoss, doubts: list[str]) -> pd.DataFrame:
    notes = [(name, path.name) for name in _FILES if (path := getattr(options, name))]
    notes += [(_DATE, losses.attrs["as_of"])]
    given = {name: getattr(options, name) for name in _SETTINGS.split()}
    notes += (given | {"weights": scenario_weights(options)}).items()
    notes += [("result", losses.attrs["note"]), *(("warning", text) for text in doubts)]
    shown = [(name, str(value)) for name, value in notes if value is not None]
    return pd.DataFrame(shown, columns=["setting", "value"])


def loss(options: Namespace) -> bool:
    check_workbook(options, options.macro, options.previous)
    result = pdm.load(options.fit)
    labels = [*labels_of(result), *([options.loan] if options.loan else [])]
    run = _Run(options, result, read_rows(options.file, options, labels))
    with collecting_warnings() as raised:
        losses = run.losses
        movement = run.movement_sheets()
    doubts = list(dict.fromkeys(message for _, message in raised))
    sheets = {
        "Totals": losses.totals.reset_index(names="group"),
        "Loans": run.loans,
        "Assumptions": _assumptions(options, losses, result.problems + doubts),
        "Stages": _by_stage(losses),
        "Reconciliation": losses.reconciliation.reset_index(),
    }
    write_workbook(sheets | movement, options.output)
    for message in doubts:
        warn(message)
    print(losses.totals.round(2).assign(coverage=losses.totals["coverage"].round(4)).to_string())
    print(f"Wrote {options.output}", file=sys.stderr)
    return result.converged
