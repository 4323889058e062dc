"""What the models of count tables share, where a row is a year, a grade or both."""

from abc import abstractmethod

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.counts import CountColumns
from pd_models.models.spec import Spec


class CountSpec(Spec):
    counts: CountColumns

    rows_are_obligors = False

    @abstractmethod
    def key_columns(self, rows: pd.DataFrame) -> list[str]:
        """The columns that tell the rows apart."""

    def labelled(self, rows: pd.DataFrame) -> pd.DataFrame:
        keys = self.key_columns(rows)
        table = self.counts.without_totals(rows, keys)
        labels = [columns.column(table, key).to_numpy() for key in keys]
        return table.set_axis(pd.MultiIndex.from_arrays(labels) if labels[1:] else labels[0])

    def obligors_in(self, rows: pd.DataFrame) -> np.ndarray | None:
        if not columns.has_column(rows, self.counts.obligors):
            return None
        return columns.counts(columns.column(rows, self.counts.obligors))
