"""A result as flat tables, for CSV files and DataFrames."""

from dataclasses import astuple
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from gpurel.results.run import Result

NAMES = ("indices", "causes", "shortfall", "periods", "distributions", "network")
NETWORK_TABLES = ("buses", "shed_by_cause", "circuits", "shed_above", "duals", "contingencies")


class Flat(NamedTuple):
    header: list[str]
    rows: list[tuple[Any, ...]]


def frame_of(table: Flat) -> Any:
    import pandas as pd

    return pd.DataFrame(table.rows, columns=table.header)


def flat_tables(result: "Result") -> dict[str, Flat]:
    places = [("", result.indices), *result.areas.items()]
    indices = [(area, name, *astuple(index)) for area, table in places for name, index in table.items()]
    causes = [(cause.description, *astuple(cause.lolp)[:2], *astuple(cause.epns_mw)[:2]) for cause in result.causes]
    curve = zip(result.shortfall.thresholds_mw, result.shortfall.exceedance) if result.shortfall else ()
    periods = [
        (key.removeprefix("by_"), period, name, *astuple(index))
        for key, by_period in vars(result).items()
        if key.startswith("by_") and by_period
        for period, table in by_period.items()
        for name, index in table.items()
    ]
    distributions = [
        (name, value, *astuple(chance)[:2])
        for name, one in (result.distributions or {}).items()
        for value, chance in zip(one.thresholds, one.exceedance)
    ]
    network = [
        (key, row, name, *astuple(index))
        for key in NETWORK_TABLES
        for row, table in (getattr(result, key) or {}).items()
        for name, index in table.items()
    ]
    network += [
        (key, "", name, *astuple(index))
        for key in ("adequacy", "dynamics", "screen")
        for name, index in (getattr(result, key) or {}).items()
    ]
    tables = (
        ("area,index,value,std_error,lower_bound,upper_bound", indices),
        ("cause,lolp,lolp_std_error,epns_mw,epns_mw_std_error", causes),
        ("shortfall_above_mw,probability,std_error", [(mw, *astuple(chance)[:2]) for mw, chance in curve]),
        ("by,period,index,value,std_error,lower_bound,upper_bound", periods),
        ("figure,above,probability,std_error", distributions),
        ("table,name,index,value,std_error,lower_bound,upper_bound", network),
    )
    return {name: Flat(header.split(","), rows) for name, (header, rows) in zip(NAMES, tables)}
