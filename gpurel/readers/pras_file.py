"""Checked access to the contents of a PRAS file, versions 0.5 to 0.8.

The file is HDF5. Its attributes give the time steps and the units. It has a group for each kind of entity, such as
regions or generators. In a group, the table `_core` names the entities, and every other dataset holds one parameter
with the shape [steps, entities], or [entities] for an initial value.
"""

import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpurel.case.limits import LIMITS, check_limit, check_series_size
from gpurel.errors import InputError
from gpurel.readers.files.hdf import array_in, member_of
from gpurel.readers.own.workbook import cell_text

if TYPE_CHECKING:
    import h5py

LARGEST_VALUE = 1e19
_GROUPS = ("regions", "generators", "storages", "generatorstorages", "demandresponses", "interfaces", "lines")
_SUPPORTED_VERSION = re.compile(r"v0\.[5-8]\.")
_POSITIVE_INTEGER = re.compile(r"[1-9]\d{0,17}(\.0)?")
_HOURS_IN = {"sec": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0, "y": 8760.0}
_MW_IN = {"kW": 1e-3, "MW": 1.0, "GW": 1e3, "TW": 1e6}
_MWH_IN = {"kWh": 1e-3, "MWh": 1.0, "GWh": 1e3, "TWh": 1e6}
_BYTES_PER_VALUE = 8  # as `array_in` counts them

CoreRow = dict[str, str]  # one entity's cells in a `_core` table, by column


class PrasFile:
    """An open PRAS file. Creating it reads and checks the attributes and the regions.

    Attributes:
        steps, step_hours, start: the number of time steps, their length in hours, and the time of the first.
        regions: the names of the regions.
        categories: the category of each entity read so far that has one, by its group and name.
    """

    def __init__(self, path: Path, hdf: "h5py.File") -> None:
        self.path = path
        self._hdf = hdf
        self._used_datasets: set[tuple[str, str]] = set()
        self.categories: dict[tuple[str, str], str] = {}

        version = self._attribute("pras_dataversion")
        if not _SUPPORTED_VERSION.match(version):
            raise InputError(f"{path}, pras_dataversion: is {version}; this release reads v0.5 to v0.8")
        self.steps = self._positive_integer("timestep_count")
        step_length = self._positive_integer("timestep_length")
        check_limit(path, "rows of series", self.steps)
        self.step_hours = step_length * self._unit_factor("timestep_unit", _HOURS_IN)
        self._mw_per_unit = self._unit_factor("power_unit", _MW_IN)
        self._mwh_per_unit = self._unit_factor("energy_unit", _MWH_IN)
        try:
            self.start = datetime.fromisoformat(self._attribute("start_timestamp"))
        except ValueError as error:
            raise InputError(f"{path}, start_timestamp: is not an ISO time ({error})") from None

        self.regions = tuple(row["name"] for row in self.core("regions", "name"))
        check_limit(path, "areas", len(self.regions))
        if not self.regions:
            raise InputError(f"{path}, regions: is missing or empty; a system needs a region")

    def in_mw(self, power: np.ndarray) -> np.ndarray:
        """Convert from the file's unit of power."""
        return _scaled(power, self._mw_per_unit)

    def in_mwh(self, energy: np.ndarray) -> np.ndarray:
        """Convert from the file's unit of energy."""
        return _scaled(energy, self._mwh_per_unit)

    def core(self, group: str, *columns: str) -> list[CoreRow]:
        """Return these columns of a group's `_core` table, and record its categories. A missing group has no rows."""
        if group not in self._hdf:
            return []
        where = f"{self.path}, {group}/_core"
        members = member_of(self.path, self._hdf, group)
        check_limit(where, "rows of components", member_of(self.path, members, "_core").size)
        table = array_in(self.path, members, "_core", LIMITS["bytes in a table of components"] // _BYTES_PER_VALUE)
        headings = table.dtype.names or ()
        for column in columns:
            if column not in headings:
                raise InputError(f"{where}: has no column {column}")

        rows = [{column: _as_text(record[column]) for column in columns} for record in table]
        self._check_entities(where, rows)
        if "name" in headings and "category" in headings:
            for row, category in zip(rows, table["category"]):
                text = category.decode(errors="replace") if isinstance(category, bytes) else str(category)
                self.categories[group, row.get("name", "")] = text
        return rows

    def series(
        self,
        group: str,
        name: str,
        count: int,
        low: float = 0,
        high: float = LARGEST_VALUE,
        default: float | None = None,
    ) -> np.ndarray:
        """Return a parameter of the `count` entities in a group, [entities, steps], in the file's units.

        Every value must be from `low` to `high`. With a `default`, the dataset may be missing. One whose name starts
        with "initial" may hold one value for each entity, and the result is then [entities, 1].
        """
        self._used_datasets.add((group, name))
        if not count or (default is not None and name not in self._hdf[group]):
            return np.broadcast_to(default or 0.0, (count, self.steps))

        where = f"{self.path}, {group}/{name}"
        dataset = member_of(self.path, self._hdf[group], name)
        check_series_size(where, self.steps, min(count, LIMITS["columns"]))
        valid_shapes: list[tuple[int, ...]] = [(self.steps, count)]
        if name.startswith("initial"):
            valid_shapes.append((count,))
        if dataset.shape not in valid_shapes or dataset.dtype.kind not in "iuf":
            raise InputError(
                f"{where}: has the shape {dataset.shape}; it needs numbers for {self.steps} steps and {count} entities"
            )

        values = array_in(self.path, self._hdf[group], name, LIMITS["values in a table of series"]).reshape(-1, count)
        if not low <= values.min() <= values.max() <= high:
            in_range = (values >= low) & (values <= high)
            step, entity = np.argwhere(~in_range)[0]
            raise InputError(
                f"{where}, step {step + 1}, entity {entity + 1}: is {values[step, entity]}; "
                f"give a number from {low:g} to {high:g}"
            )
        return np.ascontiguousarray(values.T, float)

    def warnings_of_unused_data(self) -> list[str]:
        """Return a warning for each unknown group, and then for each dataset that has not been asked for."""
        unused = [name for name in self._hdf if name not in _GROUPS]
        for group in _GROUPS:
            if group not in self._hdf:
                continue
            for name in self._hdf[group]:
                if name != "_core" and (group, name) not in self._used_datasets:
                    unused.append(f"{group}/{name}")
        return [f"{self.path}, {name}: is unknown and not used" for name in unused]

    def _attribute(self, name: str) -> str:
        if name not in self._hdf.attrs:
            raise InputError(f"{self.path}: has no attribute {name}, so it is not a PRAS system")
        return _as_text(self._hdf.attrs[name])

    def _positive_integer(self, attribute: str) -> int:
        text = self._attribute(attribute)
        if not _POSITIVE_INTEGER.fullmatch(text):
            raise InputError(f"{self.path}, {attribute}: is {text}; give a whole number above 0")
        return int(text.removesuffix(".0"))

    def _unit_factor(self, attribute: str, factors: dict[str, float]) -> float:
        """Return the factor of the unit that an attribute names."""
        unit = self._attribute(attribute)
        if unit not in factors:
            raise InputError(f"{self.path}, {attribute}: is {unit}; use one of {', '.join(factors)}")
        return factors[unit]

    def _check_entities(self, where: str, rows: Sequence[CoreRow]) -> None:
        """Check that the rows' regions exist, that a link's two ends differ, and that no entity is there twice."""
        seen = set()
        for number, row in enumerate(rows, start=1):
            regions = [cell for column, cell in row.items() if column.startswith("region")]
            for region in regions:
                if region not in self.regions:
                    raise InputError(f"{where}, row {number}: '{region}' is no region; use one of regions/_core")
            identity = row.get("name", frozenset(regions))  # an interface has no name
            is_loop = len(set(regions)) < len(regions)
            if not identity or identity in seen or is_loop:
                raise InputError(
                    f"{where}, row {number}: needs a name or a pair of regions of its own, and two different ends"
                )
            seen.add(identity)


def _as_text(value: object) -> str:
    """Return an attribute or a cell as text. It may be wrapped in an array, and bytes end at the first NUL."""
    if isinstance(value, np.ndarray):
        value = np.ravel(value)[0]
    if isinstance(value, bytes):
        return cell_text(value.partition(b"\0")[0].decode())
    return cell_text(str(value))


def _scaled(values: np.ndarray, factor: float) -> np.ndarray:
    """Multiply by a power of ten. A factor such as 0.001 is not exact in binary, so it is applied by division."""
    return values * factor if factor >= 1 else values / round(1 / factor)
