"""A synthetic station with protection, and its indices from whole histories, followed one event at a time."""

from functools import cache

import numpy as np

from gpurel import replay

from support.machines import station

LOADS = 60, 125, 125, 60, 125  # MW in each hour
CASE = station(LOADS)
UNIT = CASE.generators[0]
LINE = CASE.lines[0]
BRIEF = {"simulated_seconds": 3}

_UNITS = 4
_UNIT_MW = 50
_REMOTE_SHARE = 0.1  # of the load, at the end of the line
_COMPONENTS = (*[UNIT] * _UNITS, LINE)
_OUTAGE_RATES = np.array([component.forced_outage_rate for component in _COMPONENTS])
_REPAIR_RATES = np.array([1 / component.mttr_h for component in _COMPONENTS])


@cache
def protection_sheds(row, units_out, line_out, trip):
    """Return the MW that protection sheds when the component named `trip` fails in that state."""
    already_out = [UNIT.name] * units_out
    if line_out:
        already_out.append(LINE.name)
    # The line's faults are all alike here: it takes its bus with it, and no relay minds five cycles.
    return replay(CASE, trip, already_out=already_out, row=row + 1, **BRIEF).shed_mw


def inadequacy(row, units_out, line_out):
    """Return the MW that cannot be served in a steady state."""
    cut_off = _REMOTE_SHARE * LOADS[row] if line_out else 0
    return max(LOADS[row] - _UNIT_MW * (_UNITS - units_out), cut_off, 0)


def _history(rng, restoration, threshold):
    """Return [2, 3]: one history's hours, MWh and events of lost load, with dynamics and without."""
    totals = np.zeros((2, 3))
    down = rng.random(len(_COMPONENTS)) < _OUTAGE_RATES
    time = 0.0
    restored_at = 0.0
    interrupted_mw = 0.0  # off until `restored_at`
    previous_losses = (0, 0)
    while time < len(LOADS):
        row = int(time)
        units_out = int(down[:_UNITS].sum())
        line_out = bool(down[_UNITS])
        transition_rates = np.where(down, 1, _OUTAGE_RATES / (1 - _OUTAGE_RATES)) * _REPAIR_RATES
        waits = rng.exponential(1 / transition_rates)
        next_transition = time + waits.min()
        adequacy_loss = inadequacy(row, units_out, line_out)
        if time < restored_at:
            end = min(next_transition, row + 1, restored_at)
            losses = (max(adequacy_loss, interrupted_mw), adequacy_loss)
        else:
            end = min(next_transition, row + 1)
            losses = (adequacy_loss, adequacy_loss)

        for total, mw, previous_mw in zip(totals, losses, previous_losses):
            if mw > 0:
                starts_event = previous_mw == 0
                total += (end - time, mw * (end - time), starts_event)

        if end == next_transition:
            component = waits.argmin()
            if not down[component]:
                first_row_alike = LOADS.index(LOADS[row])  # so that rows of equal load share a simulation
                shed_mw = protection_sheds(first_row_alike, units_out, line_out, _COMPONENTS[component].name)
                if shed_mw and shed_mw > threshold:
                    interrupted_mw = shed_mw + adequacy_loss
                    restored_at = end + restoration
            down[component] = not down[component]
        time = end
        previous_losses = losses
    return totals


@cache
def truth(restoration=1.0, threshold=0.0, count=30_000):
    """Return the means over `count` histories, and their standard errors.

    Each is [2, 3]: hours, MWh and events, with dynamics and without. A contingency that sheds more than `threshold` MW
    keeps that load off for `restoration` hours.
    """
    rng = np.random.default_rng(0)
    totals = np.array([_history(rng, restoration, threshold) for _ in range(count)])
    return totals.mean(0), totals.std(0) / count**0.5
