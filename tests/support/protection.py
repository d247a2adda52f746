"""A synthetic station with protection, and its indices from whole histories, followed one event at a time."""

from functools import cache

import numpy as np

from gpurel import replay

from support.machines import station

LOADS = 60, 125, 125, 60, 125
CASE = station(LOADS)
UNIT, LINE = CASE.generators[0], CASE.lines[0]
BRIEF = {"simulated_seconds": 3}


@cache
def protection_sheds(row, units_out, line_out, trip):
    out = [UNIT.name] * units_out + [LINE.name] * line_out
    # The line's faults are all alike here: it takes its bus with it, and no relay minds five cycles.
    return replay(CASE, trip, already_out=out, row=row + 1, **BRIEF).shed_mw


def inadequacy(row, units_out, line_out):
    return max(LOADS[row] - 50 * (4 - units_out), 0.1 * LOADS[row] * line_out, 0)


@cache
def truth(restoration=1.0, threshold=0.0, count=30_000):
    """Hours, MWh and events, with dynamics and without: their means and errors."""
    rng, totals = np.random.default_rng(0), np.zeros((count, 2, 3))
    out, repair = np.array([(one.forced_outage_rate, 1 / one.mttr_h) for one in (*[UNIT] * 4, LINE)]).T
    for total in totals:
        down, time, restored, off, before = rng.random(5) < out, 0.0, 0.0, 0.0, (0, 0)
        while time < len(LOADS):
            state, rates = (int(time), int(down[:4].sum()), bool(down[4])), np.where(down, 1, out / (1 - out)) * repair
            waits = rng.exponential(1 / rates)
            end = min(time + waits.min(), int(time) + 1, restored if restored > time else np.inf)
            now = max(inadequacy(*state), off * (time < restored)), inadequacy(*state)
            total += [((mw > 0) * (end - time), mw * (end - time), mw > 0 == was) for mw, was in zip(now, before)]
            if end == time + waits.min():
                part, same = waits.argmin(), (LOADS.index(LOADS[state[0]]), *state[1:])
                if not down[part] and (mw := protection_sheds(*same, (LINE if part == 4 else UNIT).name)):
                    if mw > threshold:
                        off, restored = mw + now[1], end + restoration
                down[part] ^= True
            time, before = end, now
    return totals.mean(0), totals.std(0) / count**0.5
