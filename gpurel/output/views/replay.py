"""How the result of `gpurel replay` is shown: a summary, the relays' actions, and the traces over time."""

from collections.abc import Iterator, Mapping

import numpy as np

from gpurel.output.drawing import COLOURS, GREY, ReportFigure, new_figure, safe_label
from gpurel.output.formatting import Table
from gpurel.output.views.base import Block, Detail, RecordedView, ReportTables, with_titles
from gpurel.results.replay import Replay

_MOST_NAMED_TRACES = len(COLOURS) - 1  # the last colour, grey, marks the relays' actions


class ReplayView(RecordedView[Replay]):
    """The course of one contingency. Its traces are only in the report."""

    title = "Contingency"

    def outcome(self) -> str:
        return f"Outcome: {self.result.outcome.replace('_', ' ')}; {self.result.shed_mw:,.1f} MW are shed."

    def terminal_blocks(self, detail: Detail) -> Iterator[Block]:
        return with_titles(_tables(self.result))

    def report_tables(self) -> ReportTables:
        return ReportTables(leading=_tables(self.result))

    def figures(self) -> list[ReportFigure]:
        replay = self.result
        frequencies = _as_arrays(replay.frequency_hz)
        voltages = _as_arrays(replay.voltage_pu)
        return [
            _traces_figure(replay, frequencies, name="frequency", title="Frequency at the buses", unit="Hz"),
            _angles_figure(replay),
            _traces_figure(replay, voltages, name="voltages", title="Voltage at the buses", unit="pu"),
        ]


def _summary_table(replay: Replay) -> Table:
    frequencies = (value for trace in replay.frequency_hz.values() for value in trace if value is not None)
    rows = [
        ["Contingency", replay.contingency],
        ["Load", f"{replay.load_mw:,.1f} MW, in row {replay.row:,}"],
        ["Lowest frequency", f"{min(frequencies, default=0):.3f} Hz"],
    ]
    return Table(title="Summary", headings=["", "Value"], rows=rows)


def _actions_table(replay: Replay) -> Table:
    rows = [
        [f"{action.time_s:.3f}", action.action, action.name, f"{action.shed_mw:.1f}" if action.shed_mw else ""]
        for action in replay.actions
    ]
    return Table(title="Relay actions", headings=["Seconds", "Action", "Bus or plant", "MW shed"], rows=rows)


def _tables(replay: Replay) -> list[Table]:
    tables = [_summary_table(replay)]
    if replay.actions:
        tables.append(_actions_table(replay))
    return tables


def _as_arrays(traces: Mapping[str, list[float | None]]) -> dict[str, np.ndarray]:
    """Return the traces with NaN in place of None."""
    return {name: np.array(trace, float) for name, trace in traces.items()}


def _traces_figure(replay: Replay, traces: Mapping[str, np.ndarray], name: str, title: str, unit: str) -> ReportFigure:
    """Draw every trace in light grey, and those that move furthest from their start in colour."""
    trace_names = list(traces)
    values = np.array(list(traces.values()))  # (traces, moments)
    swing = np.nan_to_num(np.abs(values - values[:, :1])).max(1)
    widest = np.argsort(-swing)[:_MOST_NAMED_TRACES]

    figure, (panel,) = new_figure(1)
    panel.plot(replay.time_s, values.T, color="#cccccc", linewidth=0.6)
    lines = []
    for trace, colour in zip(widest, COLOURS):
        lines += panel.plot(replay.time_s, values[trace], color=colour, linewidth=1.1)
    for time_s in {action.time_s for action in replay.actions}:
        panel.axvline(time_s, color=GREY, linewidth=0.5, linestyle=":")
    figure.legend(lines, [safe_label(trace_names[trace]) for trace in widest], loc="outside right upper")
    panel.set(xlabel="Seconds", ylabel=unit)
    caption = "Those that move most are named. Dotted lines mark the actions of relays."
    return ReportFigure(name=name, title=title, caption=caption, figure=figure)


def _angles_figure(replay: Replay) -> ReportFigure:
    """Draw the rotor angles. With three machines or more, their common drift is taken out, as their median."""
    angles = np.array(list(replay.angle_deg.values()), float)  # (machines, moments)
    unit = "Degrees"
    if len(angles) > 2:
        angles = angles - np.ma.median(np.ma.masked_invalid(angles), 0).filled(np.nan)
        unit = "Degrees from the median"
    return _traces_figure(replay, dict(zip(replay.angle_deg, angles)), name="angles", title="Rotor angles", unit=unit)
