"""Long columns of numbers, labelled by time and scenario."""

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass
class Series:
    source: str
    values: dict[str, np.ndarray]
    labels: dict[str, list[str]]  # by kind: time, scenario, or a part of the date
    rows: np.ndarray  # as a spreadsheet numbers them
    headings: dict[str, str] = field(default_factory=dict)  # of the labels, by kind
    texts: dict[str, list[str]] = field(default_factory=dict)  # the columns that may name each row's zone

    def cell(self, row: int, column: str) -> str:
        return f"{self.source}, row {self.rows[row]}, column {column}"

    def where(self, kept: np.ndarray) -> "Series":
        def chosen(columns: dict[str, list[str]]) -> dict[str, list[str]]:
            return {name: [cells[row] for row in kept.tolist()] for name, cells in columns.items()}

        values = {name: mw[kept] for name, mw in self.values.items()}
        return replace(self, values=values, labels=chosen(self.labels), rows=self.rows[kept], texts=chosen(self.texts))
