"""The consumer classes: their interruption costs by duration, and their shares of a curtailment by its depth."""

import math

from gpurel.case.components import ConsumerClass
from gpurel.case.schema import CONSUMER_CLASSES, INTERRUPTION_COSTS, SHARE_ROUNDING
from gpurel.errors import InputError
from gpurel.readers.files.tables import Notes, Sheet, rows_of
from gpurel.readers.own.components import read_number, reference

Curves = dict[str, dict[float, float]]  # by class: a cost for each duration (h), or a share for each depth (MW)


def read_costs(sheet: Sheet, notes: Notes) -> Curves:
    """Each class's cost of a MWh, by the duration of the interruption in hours."""
    _, rows = rows_of(sheet, INTERRUPTION_COSTS.required, INTERRUPTION_COSTS.optional, notes)
    costs: Curves = {}
    for row in rows:
        name = row.text("class", required=True)
        curve = costs.setdefault(name, {})
        hours = read_number(row, INTERRUPTION_COSTS["duration_h"])
        cost = read_number(row, INTERRUPTION_COSTS["cost_per_mwh"])
        if hours in curve:
            row.report("duration_h", f"'{name}' already has a cost at {hours:g} h; keep one")
        elif hours is not None and cost is not None:
            curve[hours] = cost
    return costs


def read_shares(sheet: Sheet, costs: Curves | None, notes: Notes) -> Curves:
    """Each class's share of a curtailment, by the depth in MW from which it holds.

    The classes must be those of `costs`, unless that is None because its table could not be read.
    """
    earlier_problems = len(notes.problems)
    table, rows = rows_of(sheet, CONSUMER_CLASSES.required, CONSUMER_CLASSES.optional, notes)
    shares: Curves = {}
    for row in rows:
        curve = shares.setdefault(reference(row, "class", "class", costs), {})
        depth = read_number(row, CONSUMER_CLASSES["from_mw"]) or 0.0
        if depth in curve:
            row.report("class", f"'{row.text('class')}' already has a share from {depth:g} MW; keep one")
        curve[depth] = read_number(row, CONSUMER_CLASSES["share"]) or 0.0
    if len(table.problems) > earlier_problems:
        return shares  # the sums would only echo the bad cells
    for depth in _depths(shares):
        total = math.fsum(curve.get(depth, 0) for curve in shares.values())
        if abs(total - 1) > SHARE_ROUNDING:
            table.problems.append(
                f"{table.source}, column share: the shares from {depth:g} MW add up to {total:.7g}, not 1; "
                "list every class that is cut at that depth"
            )
    return shares


def _depths(shares: Curves) -> list[float]:
    """0 MW and every depth at which a class has a share, in rising order."""
    return sorted({0.0}.union(*shares.values()))


def consumer_classes(costs: Curves, shares: Curves, source: str) -> tuple[ConsumerClass, ...]:
    """The classes, each with a share at every depth: 0 where the table gives it none.

    A lone class needs no table of shares. `source` names that table, for the message if it is missing.
    """
    if not shares:
        if len(costs) > 1:
            raise InputError(
                f"{source}: is missing; give the share of each of {', '.join(costs)} in the columns class, share"
            )
        shares = {name: {0.0: 1.0} for name in costs}
    depths = _depths(shares)
    classes = []
    for name, cost_curve in costs.items():
        share_curve = shares.get(name, {})
        share_at_depths = tuple((mw, share_curve.get(mw, 0.0)) for mw in depths)
        classes.append(ConsumerClass(name=name, costs=tuple(sorted(cost_curve.items())), shares=share_at_depths))
    return tuple(classes)
