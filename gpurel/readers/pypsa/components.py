"""The tables of a PyPSA network, in one form whatever they were read from.

PyPSA has a table for each kind of component. An attribute is either static, with one value for each component, or a
series, with one value for each component and snapshot. The tables here record which attributes have been read, so
that the reader can warn about the rest.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpurel.case.limits import check_limit
from gpurel.errors import InputError

# PyPSA's names for its tables.
KINDS = (
    "buses",
    "generators",
    "loads",
    "lines",
    "transformers",
    "links",
    "storage_units",
    "stores",
    "line_types",
    "transformer_types",
    "carriers",
    "shunt_impedances",
    "global_constraints",
    "processes",
    "shapes",
    "sub_networks",
    "investment_periods",
    "scenarios",
)
_BOOLEANS = {"true": 1.0, "false": 0.0}
_MISSING_VALUES = ("nan", "<NA>")  # as NumPy and pandas print them
_LARGEST_NUMBER = 1e15  # for an attribute without a range of its own

SeriesByName = dict[str, np.ndarray]  # one attribute's values, [snapshots], by the name of the component


@dataclass
class ComponentTable:
    """All the components of one kind. Iterating over it gives each as a `Component`.

    A series is loaded when it is first used, because a solved network holds many that are never needed.
    """

    source: str  # where the table comes from, for messages
    names: list[str] = field(default_factory=list)
    static: dict[str, Sequence[object]] = field(default_factory=dict)  # by attribute, one cell for each name
    series_loaders: dict[str, Callable[[], SeriesByName]] = field(default_factory=dict)  # by attribute
    used_attributes: set[str] = field(default_factory=set)  # those that have been read for any component
    _loaded_series: dict[str, SeriesByName] = field(default_factory=dict)

    def __iter__(self) -> Iterator["Component"]:
        return (Component(table=self, row=row, name=name) for row, name in enumerate(self.names))

    def series(self, attribute: str) -> SeriesByName:
        """Return the series of `attribute`, for those components that have one."""
        if attribute not in self._loaded_series:
            load = self.series_loaders.get(attribute)
            self._loaded_series[attribute] = load() if load else {}
        return self._loaded_series[attribute]


class Component(NamedTuple):
    """One row of a `ComponentTable`. Reading an attribute marks it as used for the whole table."""

    table: ComponentTable
    row: int
    name: str

    def error(self, attribute: str, problem: str) -> InputError:
        """Return an error that names the table, this component and its attribute."""
        return InputError(f"{self.table.source}, '{self.name}', {attribute}: {problem}")

    def text(self, attribute: str) -> str:
        """Return a static attribute as text, which is empty if the column or the value is missing."""
        self.table.used_attributes.add(attribute)
        if attribute not in self.table.static:
            return ""
        cell = self.table.static[attribute][self.row]
        if cell is None or str(cell) in _MISSING_VALUES:
            return ""
        return str(cell).strip()

    def number(
        self, attribute: str, default: float, low: float = -_LARGEST_NUMBER, high: float = _LARGEST_NUMBER
    ) -> float:
        """Return a static attribute as a number from `low` to `high`, or `default` if it is missing.

        True is read as 1 and false as 0.
        """
        text = self.text(attribute)
        if not text:
            return default
        try:
            value = _BOOLEANS[text.lower()] if text.lower() in _BOOLEANS else float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise self.error(attribute, f"is '{text[:40]}'; give a number from {low:g} to {high:g}")
        return value

    def by_snapshot(
        self, attribute: str, default: float, low: float = -_LARGEST_NUMBER, high: float = _LARGEST_NUMBER
    ) -> np.ndarray:
        """Return an attribute that may vary in time, with every value from `low` to `high`.

        The shape is [snapshots] if this component has a series. Otherwise it is [1], and holds the static value.
        """
        self.table.used_attributes.add(attribute)
        values = self.table.series(attribute).get(self.name)
        if values is None:
            return np.array([self.number(attribute, default, low, high)])
        in_range = (low <= values) & (values <= high)
        if not in_range.all():
            snapshot = int(in_range.argmin())
            raise self.error(
                attribute, f"is {values[snapshot]:g} in snapshot {snapshot + 1}; give a number from {low:g} to {high:g}"
            )
        return values


class NetworkTables(NamedTuple):
    """Everything that a PyPSA network holds, before any of it is interpreted."""

    source: str  # where the network comes from, for messages
    name: str
    snapshots: ComponentTable  # its static attributes are the weightings
    times: np.ndarray | None  # datetime64, [snapshots]; None if the snapshots are not labelled with times
    tables: dict[str, ComponentTable]  # one for each of `KINDS`, possibly empty
    unrecognised: list[str]  # the files or datasets that belong to no table


def check_tables(network: NetworkTables) -> None:
    """Refuse a network with investment periods or scenarios, or whose tables are malformed."""
    snapshots = network.snapshots
    indexed_by_period = "period" in snapshots.static or "timestep" in snapshots.static
    if indexed_by_period or network.tables["investment_periods"].names:
        raise InputError(f"{network.source}: has investment periods; export a network of one period, with its assets")
    if network.tables["scenarios"].names:
        raise InputError(f"{network.source}: has scenarios; export one of them, as from network.get_scenario(name)")

    times_match = network.times is None or network.times.shape == (len(snapshots.names),)
    if not snapshots.names or not times_match:
        raise InputError(f"{snapshots.source}: needs at least one, and a time for each if any has one")
    _check_column_lengths(snapshots)

    for table in network.tables.values():
        check_limit(table.source, "rows of components", len(table.names))
        if "" in table.names or len(set(table.names)) < len(table.names):
            raise InputError(f"{table.source}: a name is blank or there twice; give each component its own")
        _check_column_lengths(table)


def _check_column_lengths(table: ComponentTable) -> None:
    for attribute, cells in table.static.items():
        if not isinstance(cells, list) or len(cells) != len(table.names):
            raise InputError(f"{table.source}, {attribute}: needs one value for each of {len(table.names):,} names")
