"""The side tables of generators and of lines, which add outage data and profiles to a network from another tool.

A row applies to one component by its name, or to all the components of a class. A row with both a name and a class
puts that component in that class. A row for a whole class counts only if the network has that class or some row
puts a component in it, and otherwise gets a warning.

What a component's own row gives overrides what the row of its class gives. The outage rate and the repair time go
together: a row that gives only the rate clears the repair time.
"""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from gpurel.case.components import Generator, Line, Store
from gpurel.errors import listed
from gpurel.readers.files.tables import Notes, Row, Sheet, rows_of
from gpurel.readers.own.components import OUTAGE_COLUMNS, read_outage_data, reference, refuse_ambiguous_line_rate

Component = TypeVar("Component", bound=Generator | Store | Line)
Changes = dict[str, Any]  # new values for fields of a component


class _SideTable(NamedTuple):
    """The changes that the rows of a side table ask for."""

    by_name: dict[str, Changes]
    by_class: dict[str, Changes]  # by the case-folded name of the class

    def changes_for(self, component: Generator | Store | Line) -> Changes:
        """Return the changes for the component's class, which its own row may set, overridden by those of that row."""
        own_changes = self.by_name.get(component.name, {})
        resource_class = own_changes.get("resource_class") or component.resource_class or ""
        return self.by_class.get(resource_class.casefold(), {}) | own_changes


def _changes_in(row: Row, profiles: tuple[str, ...] | None) -> Changes:
    changes: Changes = {}
    if any(row.text(column) for column in OUTAGE_COLUMNS):
        changes["forced_outage_rate"], changes["mttr_h"] = read_outage_data(row, required=True)
    if row.text("profile"):
        changes["profile"] = reference(row, "profile", "profile", profiles)
    return changes


def _unknown_class_warning(row: Row, kind: str, classes: list[str]) -> str:
    hint = f"its classes are {listed(classes)}" if classes else "give the name, as none has one"
    place = f"{row.table.source}, row {row.position}"
    return f"{place}: is not used, as the case has no {kind} of the class '{row.text('class')}'; {hint}"


def _read_side_table(
    sheet: Sheet,
    kind: str,
    components: list[Component],
    out_of_service: set[str],
    profiles: tuple[str, ...] | None,
    notes: Notes,
) -> _SideTable:
    """Read and check the rows of a side table. The arguments are those of `apply_side_table`."""
    names = list(dict.fromkeys(component.name for component in components))
    known_names = out_of_service.union(names)
    classes = {
        component.resource_class.casefold(): component.resource_class
        for component in components
        if component.resource_class
    }
    columns: tuple[str, ...] = ("name", "class", *OUTAGE_COLUMNS)
    if kind == "units":
        columns += ("profile",)
    _, rows = rows_of(sheet, (), columns, notes)
    for row in rows:  # the row of a class may come before those that put components in it
        if row.text("name") and row.text("class"):
            classes.setdefault(row.text("class").casefold(), row.text("class"))

    table = _SideTable(by_name={}, by_class={})
    for row in rows:
        name = row.text("name")
        resource_class = row.text("class")
        if name.isdigit() and name not in known_names:  # the number of a row in a MATPOWER case
            name = f"G{name}" if kind == "units" else f"L{name}"
        if kind == "lines":
            refuse_ambiguous_line_rate(row)
        changes = _changes_in(row, profiles)

        if name:
            if name not in known_names:
                row.report("name", f"the case has no '{name}'; its {kind} are {listed(names)}")
            elif name in table.by_name:
                row.report("name", f"'{name}' is in an earlier row too; keep one")
            else:
                if resource_class:
                    changes["resource_class"] = resource_class
                table.by_name[name] = changes
        elif not resource_class:
            row.report("name", "is blank; give a name, or a class")
        elif resource_class.casefold() not in classes:
            notes.warnings.append(_unknown_class_warning(row, kind, list(classes.values())))
        elif resource_class.casefold() in table.by_class:
            row.report("class", f"'{resource_class}' is in an earlier row too; keep one")
        else:
            table.by_class[resource_class.casefold()] = changes
    return table


def apply_side_table(
    sheet: Sheet,
    kind: str,
    components: list[Component],
    out_of_service: set[str],
    profiles: tuple[str, ...] | None,
    notes: Notes,
) -> list[Component]:
    """Return the components with the changes that a side table asks for. Its problems and warnings go to `notes`.

    `kind` is "units", which takes in the stores, or "lines". A row may name a component in `out_of_service`, and then
    has no effect. `profiles` names the case's profiles, or is None if they could not be read.
    """
    table = _read_side_table(sheet, kind, components, out_of_service, profiles, notes)
    changed = []
    for component in components:
        changes = table.changes_for(component)
        if "profile" in changes and (isinstance(component, Store) or component.profile):
            notes.problems.append(
                f"side tables: '{component.name}' is a store or has a profile already; clear its profile"
            )
            changed.append(component)
        else:
            changed.append(replace(component, **changes))
    return changed
