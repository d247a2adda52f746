"""The consumer classes: their cost curves, and their shares of a curtailment."""

import math

from gpurel.case.components import ConsumerClass
from gpurel.errors import InputError
from gpurel.readers.files.tables import Notes, Sheet, rows_of
from gpurel.readers.own.components import reference

Curves = dict[str, dict[float, float]]  # by class: a figure for each duration or depth
_SHARE_ROUNDING = 1e-6


def read_costs(sheet: Sheet, notes: Notes) -> Curves:
    curves: Curves = {}
    for row in rows_of(sheet, ("class", "duration_h", "cost_per_mwh"), (), notes)[1]:
        curve = curves.setdefault(row.text("class", required=True), {})
        hours, cost = row.number("duration_h", required=True), row.number("cost_per_mwh", required=True)
        if hours in curve:
            row.report("duration_h", f"'{row.text('class')}' already has a cost at {hours:g} h; keep one")
        elif hours is not None and cost is not None:
            curve[hours] = cost
    return curves


def read_shares(sheet: Sheet, classes: Curves | None, notes: Notes) -> Curves:
    shares: Curves = {}
    known, (table, rows) = len(notes.problems), rows_of(sheet, ("class", "share"), ("from_mw",), notes)
    for row in rows:
        own, depth = shares.setdefault(reference(row, "class", "class", classes), {}), row.number("from_mw") or 0.0
        if depth in own:
            row.report("class", f"'{row.text('class')}' already has a share from {depth:g} MW; keep one")
        own[depth] = row.number("share", high=1, required=True) or 0.0
    for depth in sorted({0.0}.union(*shares.values())) if len(table.problems) == known else ():
        if abs((total := math.fsum(own.get(depth, 0) for own in shares.values())) - 1) > _SHARE_ROUNDING:
            table.problems.append(
                f"{table.source}, column share: the shares from {depth:g} MW add up to {total:.7g}, not 1; "
                "list every class that is cut at that depth"
            )
    return shares


def consumer_classes(costs: Curves, shares: Curves, source: str) -> tuple[ConsumerClass, ...]:
    if len(costs) > 1 and not shares:
        raise InputError(
            f"{source}: is missing; give the share of each of {', '.join(costs)} in the columns class, share"
        )
    shares = shares or {name: {0.0: 1.0} for name in costs}
    depths = sorted({0.0}.union(*shares.values()))
    return tuple(
        ConsumerClass(
            name, tuple(sorted(curve.items())), tuple((mw, shares.get(name, {}).get(mw, 0.0)) for mw in depths)
        )
        for name, curve in costs.items()
    )
