"""The types in which `gpurel.case.schema` describes the tables of the case format."""

import dataclasses
import math
from dataclasses import MISSING, dataclass
from enum import Enum
from functools import cached_property
from numbers import Real
from typing import Literal, NamedTuple


class Range(NamedTuple):
    """The numbers from `low` to `high`, both included."""

    low: float = 0.0
    high: float = math.inf
    may_be_infinite: bool = False

    def allows(self, value: object) -> bool:
        """Whether `value` is a number, and not a bool, within the range."""
        if not isinstance(value, Real) or isinstance(value, bool):
            return False
        number = float(value)
        return self.low <= number <= self.high and (math.isfinite(number) or self.may_be_infinite)

    def refusal(self, value: object) -> str:
        """The words that follow a field's name when the range does not allow its value."""
        if self.high < math.inf:
            return f"is {value!r}; give a number from {self.low:g} to {self.high:g}"
        if self.low > -math.inf:
            return f"is {value!r}; give a finite number of {self.low:g} or more"
        return f"is {value!r}; give a finite number"


ANY_NUMBER = Range(-math.inf)
NON_NEGATIVE = Range(0.0)
NON_NEGATIVE_OR_INFINITE = Range(0.0, may_be_infinite=True)
FRACTION = Range(0.0, 1.0)


class CellType(Enum):
    """What a column's cells hold. The values are the words that the manual uses."""

    NUMBER = "number"
    RATING = "number or `unlimited`"
    COUNT = "whole number"
    NUMBERS = "numbers"  # separated by |
    NAME = "name"
    NAMES = "names"  # separated by |
    PROFILE = "profile"  # the name of a column of the profiles table
    LABEL = "label"  # optional text that is kept as it is
    TEXT = "text"  # with a syntax of its own
    STEP = "step or date"


@dataclass(frozen=True)
class Column:
    """One column of a table.

    Attributes:
        name: The heading.
        type: What the cells hold.
        meaning: The manual's description, in Markdown.
        unit: That of the numbers; empty if they have none.
        range: The values that a numeric cell may have.
        field: The component's field that the column fills. Left out, it is the column's name. It is None for a
            column that fills none itself, such as `mttf_h`, which only serves to find the outage rate.
        required: Whether the header must have the column.
        default: What a blank cell means, in the manual's words. Left out, it is the default of the field.
        network: The network model that reads the column, if the area model does not. `check_case` checks such a
            column only for an electrical study.
        write_default: Whether the writers fill the cell even if the field has its default.
        profile_column: For a quantity of a store, the column that names a profile to multiply it by.
        sign: -1 if the field holds the negative of the cell.
    """

    name: str
    type: CellType
    meaning: str
    unit: str = ""
    range: Range = NON_NEGATIVE
    field: str | None = ""
    required: bool = False
    default: str = ""
    network: Literal["dc", "ac"] | None = None
    write_default: bool = False
    profile_column: str | None = None
    sign: int = 1

    def __post_init__(self) -> None:
        if self.field == "":
            object.__setattr__(self, "field", self.name)

    @property
    def field_range(self) -> Range:
        """The values that the field may have."""
        if self.sign < 0:
            return Range(-self.range.high, -self.range.low)
        return self.range


@dataclass(frozen=True)
class TableSchema:
    """One table of the format. Its columns are in the order in which they are written.

    `component` is the class of which the rows make instances, or None for a table with a row for each step.
    """

    name: str
    component: type | None
    columns: tuple[Column, ...]

    def __getitem__(self, name: str) -> Column:
        return self._by_name[name]

    @cached_property
    def _by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    @property
    def required(self) -> tuple[str, ...]:
        """The names of the columns that the header must have."""
        return tuple(column.name for column in self.columns if column.required)

    @property
    def optional(self) -> tuple[str, ...]:
        """The names of the other columns."""
        return tuple(column.name for column in self.columns if not column.required)

    @cached_property
    def defaults(self) -> dict[str, object]:
        """The default of each of the component's fields that has one."""
        if dataclasses.is_dataclass(self.component):
            fields = dataclasses.fields(self.component)
            return {field.name: field.default for field in fields if field.default is not MISSING}
        return dict(getattr(self.component, "_field_defaults", {}))

    def by_field(self, *types: CellType) -> dict[str, Column]:
        """The columns of those types that fill a field, by the field's name."""
        return {column.field: column for column in self.columns if column.field and column.type in types}
