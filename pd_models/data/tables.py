"""Results that show more than one plain table."""

from html import escape

import pandas as pd


class Tables:
    """Base of dataclasses that show each of their tables, in a terminal and in Jupyter."""

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {
            name: value for name, value in vars(self).items() if isinstance(value, pd.DataFrame)
        }

    def __repr__(self) -> str:
        return "\n\n".join(f"{name}\n{table!r}" for name, table in self._shown().items())

    def _repr_html_(self) -> str:
        return "".join(
            f"<h4>{escape(name)}</h4>{table.to_html(max_rows=40, float_format='{:.4g}'.format)}"
            for name, table in self._shown().items()
        )


class Annotated(pd.DataFrame):
    """A table that is shown with ``attrs["note"]`` under it, so that its columns stay numbers."""

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.attrs.get('note') or ''}".rstrip()

    def _repr_html_(self) -> str | None:
        html = super()._repr_html_()
        note = self.attrs.get("note")
        return f"{html}<p>{escape(note)}</p>" if html and note else html
