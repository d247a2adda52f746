"""A table of series once it is read: long columns of numbers, labelled by time and scenario."""

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass
class Series:
    """The columns of a table of load or of profiles. All have one entry for each row."""

    source: str  # how messages name the table
    values: dict[str, np.ndarray]  # by column
    labels: dict[str, list[str]]  # by kind: scenario, time, date, year, month, day, period, or clock (time of day)
    rows: np.ndarray  # the number of each row, as a spreadsheet shows it
    headings: dict[str, str] = field(default_factory=dict)  # of the labels, by kind
    texts: dict[str, list[str]] = field(default_factory=dict)  # the columns that may name each row's zone

    def cell(self, row: int, column: str) -> str:
        """Return how a message names a cell. `row` counts from 0."""
        return f"{self.source}, row {self.rows[row]}, column {column}"

    def where(self, kept: np.ndarray) -> "Series":
        """Return the rows at the indices `kept`, in that order."""

        def select(columns: dict[str, list[str]]) -> dict[str, list[str]]:
            return {name: [cells[row] for row in kept.tolist()] for name, cells in columns.items()}

        values = {name: column[kept] for name, column in self.values.items()}
        return replace(self, values=values, labels=select(self.labels), rows=self.rows[kept], texts=select(self.texts))
