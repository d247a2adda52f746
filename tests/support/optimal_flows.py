"""The least AC load shedding, written apart from gpurel: rectangular voltages, a bus admittance matrix, and Ipopt."""

from functools import cache

import casadi
import numpy as np
from scipy.sparse.csgraph import connected_components


class LeastShed:
    """Every control is free. Taps are fixed, and each bus's shunt may be switched within its range."""

    def __init__(self, case):
        self.case = case
        number = {bus.name: at for at, bus in enumerate(case.buses)}
        self.ends = np.array([(number[line.source], number[line.target]) for line in case.lines]).T
        self.at = np.array([number[unit.bus] for unit in case.generators])
        n = len(case.buses)
        m = len(case.lines)
        e, f, p, q, served, shunt = (casadi.SX.sym(name, n) for name in "efpqsb")
        working = casadi.SX.sym("w", m)
        load_p = casadi.SX.sym("P", n)
        load_q = casadi.SX.sym("Q", n)
        size = e**2 + f**2
        active = p - served * load_p - size * casadi.DM([bus.shunt_mw / 100 for bus in case.buses])
        reactive = q - served * load_q + size * shunt
        loading = []
        for index, (line, i, j) in enumerate(zip(case.lines, *self.ends.tolist())):
            y = 1 / complex(line.r_pu, line.x_pu)
            tap = (line.tap or 1) * np.exp(1j * np.radians(line.shift_deg))
            own = y + 0.5j * line.b_pu
            for a, b, first, second in ((i, j, own / abs(tap) ** 2, -y / tap.conjugate()), (j, i, own, -y / tap)):
                real = first.real * e[a] - first.imag * f[a] + second.real * e[b] - second.imag * f[b]
                imaginary = first.real * f[a] + first.imag * e[a] + second.real * f[b] + second.imag * e[b]
                mw = working[index] * (e[a] * real + f[a] * imaginary)
                mvar = working[index] * (f[a] * real - e[a] * imaginary)
                active[a] -= mw
                reactive[a] -= mvar
                loading.append(mw**2 + mvar**2)
        program = {"x": casadi.vertcat(e, f, p, q, served, shunt), "p": casadi.vertcat(working, load_p, load_q)}
        program |= {"f": casadi.dot(1 - served, load_p), "g": casadi.vertcat(active, reactive, size, *loading)}
        self.solver = casadi.nlpsol(
            "truth", "ipopt", program, {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False}
        )
        self.mw = cache(self._mw)

    def _mw(self, row, units, working):
        """`units` counts each plant's units in service. NaN if Ipopt fails."""
        case = self.case
        n = len(self.case.buses)
        working = np.array(working, bool)
        peaks = {area: sum(bus.load_mw for bus in case.buses if bus.area == area) for area in case.areas}
        scale = np.array([case.load_mw[row, case.areas.index(bus.area)] / peaks[bus.area] for bus in case.buses]) / 100
        load_p, load_q = scale * np.array([(bus.load_mw, bus.load_mvar or 0) for bus in case.buses]).T
        figures = (
            np.array([(one.capacity_mw, one.q_min_mvar or 0, one.q_max_mvar) for one in case.generators]).T
            * units
            / 100
        )
        most, low_q, high_q = (np.bincount(self.at, values, n) for values in figures)
        links = np.zeros((n, n))
        links[tuple(self.ends[:, working])] = 1
        island = connected_components(links, directed=False)[1]
        live = ((np.bincount(island, most) > 0) & (np.bincount(island, load_p) > 0))[island]
        turning = np.where(live & ~np.isin(np.arange(n), np.unique(island, return_index=True)[1]), 2.0, 0.0)
        shunts = np.array([bus.shunt_range for bus in case.buses]).T / 100
        volts = np.array([(b.v_min_pu, b.v_max_pu) for b in case.buses]).T
        low = np.concatenate([np.where(live, -2, 1), -turning, 0 * most, low_q * live, 0 * most, shunts[0]])
        high = np.concatenate([np.where(live, 2, 1), turning, most * live, high_q * live, 1.0 * live, shunts[1]])
        idle = np.tile(np.where(live, 0, np.inf), 2)
        ratings = np.repeat([(line.capacity_mw / 100) ** 2 for line in case.lines], 2)
        found = self.solver(
            x0=np.clip(
                np.concatenate([np.ones(n), np.zeros(n), most / 2, np.zeros(n), np.full(n, 0.5), shunts.mean(0)]),
                low,
                high,
            ),
            p=np.concatenate([working & live[self.ends[0]], load_p, load_q]),
            lbx=low,
            ubx=high,
            lbg=np.concatenate([-idle, np.where(live, volts[0], 0) ** 2, np.full(len(ratings), -np.inf)]),
            ubg=np.concatenate([idle, np.where(live, volts[1], 2) ** 2, ratings]),
        )
        return 100 * float(found["f"]) if self.solver.stats()["success"] else np.nan


def stressed_states(case, count, rng, units_out=2, lines_out=30):
    """Units in service by plant, and lines in service, under outage rates that many times higher."""
    units = rng.binomial(
        [one.count for one in case.generators],
        [1 - units_out * one.forced_outage_rate for one in case.generators],
        (count, len(case.generators)),
    )
    return units, rng.random((count, len(case.lines))) >= [lines_out * line.forced_outage_rate for line in case.lines]


def outcomes(model, units, working):
    """gpurel's, in the first row."""
    case = model.grid.case
    count = len(units)
    base = model.read(np.zeros(count, int), np.ones(count), np.tile(model.system.levels - 1, (count, 1)))
    share = units / [one.count for one in case.generators]
    return model.outcomes(base._replace(available=base.available * share, in_service=share, out=~working))
