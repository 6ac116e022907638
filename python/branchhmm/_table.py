"""Tables that pandas and polars take as they are."""

import html
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

_MOST_SHOWN = 40


def _column(values: list[Any]) -> Any:
    if any(isinstance(value, str | list) for value in values):
        return values
    return np.array(values, dtype=float if None in values else None)


def _shown(value: object) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.1f}" if abs(value) >= 1e4 else f"{value:.5g}"
    return ", ".join(map(str, value)) if isinstance(value, list) else "" if value is None else str(value)


class Table(dict[str, Any]):
    """Columns by name. Numbers are NumPy arrays, with NaN where there is none, and texts are lists.

    ``pandas.DataFrame(table)`` and ``polars.DataFrame(table)`` both take it.
    """

    @classmethod
    def from_rows(cls, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> Self:
        """A table of these rows, with the named ``columns``, or else with all that they have."""
        names = columns or list(dict.fromkeys(name for row in rows for name in row))
        return cls({name: _column([row.get(name) for row in rows]) for name in names})

    def _cells(self) -> list[list[str]]:
        rows = [[_shown(value) for value in row] for row in zip(*(c[:_MOST_SHOWN] for c in self.values()), strict=True)]
        rest = max(map(len, self.values()), default=0) - len(rows)
        return rows + ([[f"{rest} more"] + [""] * (len(self) - 1)] if rest else [])

    def __repr__(self) -> str:
        rows = [list(self), *self._cells()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(line("td", row) for row in self._cells())
        return f"<table><thead>{line('th', list(self))}</thead><tbody>{body}</tbody></table>"
