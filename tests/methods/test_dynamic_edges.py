"""Dynamic models at the edges of their parameters, and the run over contingencies without its simulator."""

import pickle
from dataclasses import replace

import jax
import numpy as np
import pytest

from gpurel import InputError, load_case, save_case
from gpurel.methods.security import sampling
from gpurel.methods.security.evaluation import NOT_SIMULATED, SecurityEvaluation, SecurityEvaluator
from gpurel.networks.transient.plants import check_dynamic_data
from gpurel.options import Options
from gpurel_kernels.blocks import Blocks
from gpurel_kernels.declarations.declaration import Parameters
from gpurel_kernels.models import EQUATIONS
from gpurel_kernels.models.interface import Signals

from support.machines import device
from support.protection import CASE, LOADS

RTS = load_case("rts79-dynamic")
ESAC1A = device("U20-1", "ESAC1A", "0.01 0.1 0 200 0.05 7 -7 1.333 0.02 0.8 0 0 1 0 0 0 0 10 -10")
STEP_S = 0.005


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def changed_device(model, **changes):
    """Return the first such model of rts79-dynamic, with some parameters changed."""
    original = next(candidate for candidate in (*RTS.devices, ESAC1A) if candidate.model == model)
    return original._replace(parameters=tuple((dict(original.parameters) | changes).items()))


def rts_with(model, **changes):
    changed = changed_device(model, **changes)
    replaced = (changed.generator, "SEXS" if model == "ESAC1A" else model)
    return replace(
        RTS, devices=tuple(changed if (old.generator, old.model) == replaced else old for old in RTS.devices)
    )


@pytest.mark.parametrize("lag_s", [0.0, 0.01])
def test_a_voltage_dip_freezes_the_reactive_current_at_its_last_value(lag_s):
    p = Parameters(**dict(changed_device("REECB1", Tiq=lag_s, Kqv=0.0, Trv=0.0).parameters))
    signals = Signals(
        voltage_magnitude=1.0,
        active_power=0.5,
        reactive_power=0.1,
        available_power=1.0,
        active_current_order=0.5,
        reactive_current_order=0.1,
    )
    initial = EQUATIONS["REECB1"].initialise(p, signals)

    def euler_step(states):
        blocks = Blocks(states, initial, STEP_S)
        EQUATIONS["REECB1"].diagram(p, signals, blocks)
        return states | {name: states[name] + STEP_S * rate for name, rate in blocks.rates.items()}

    def run(states, steps):
        for _ in range(steps):
            after_two = euler_step(euler_step(states))
            states = {name: (states[name] + after_two[name]) / 2 for name in states}
        return states

    signals.reactive_order = 0.3
    euler_step(initial)
    assert signals.reactive_current_order == pytest.approx(0.1 if lag_s else 0.3)
    settled = run(initial, 40)
    signals.voltage_magnitude = 0.5
    run(settled, 5)
    assert signals.reactive_current_order == pytest.approx(0.3)  # Qext / V before the dip


@pytest.mark.parametrize(
    "model, changes, named",
    [
        ("ESAC1A", {"TF": 0.0}, "KF"),
        ("ESAC1A", {"TC": 1.0, "TB": 0.0}, "TC"),
        ("EXST1", {"TB": 0.0}, "TC"),
        ("TGOV1", {"T3": 0.0}, "T2"),
        ("HYGOV", {"VELM": -0.1}, "VELM"),
        ("GGOV1", {"Kdgov": 1.0, "Tdgov": 0.0}, "Kdgov"),
        ("GGOV1", {"Ta": 0.0}, "Ka"),
        ("GGOV1", {"Tc": 0.1, "Tb": 0.0}, "Tc"),
        ("GGOV1", {"Tsb": 0.0}, "Tsa"),
        ("GGOV1", {"Rup": 0.5, "Rdown": 0.0}, "Rup"),
        ("GGOV1", {"Rup": 0.0, "Rdown": -0.5}, "Rdown"),
        ("GGOV1", {"db": -0.001}, "db"),
        ("REECB1", {"dbd1": 0.1, "dbd2": -0.1}, "dbd1"),
        ("REECB1", {"dbd1": 0.1, "dbd2": 0.0}, "dbd1"),
        ("REECB1", {"Iql1": 1.0, "Iqh1": -1.0}, "Iql1"),
        ("REPCA1", {"dbd1": 0.1, "dbd2": -0.1}, "dbd1"),
        ("REPCA1", {"fdbd1": 0.0006}, "fdbd1"),
        ("REPCA1", {"Tft": 0.1, "Tfv": 0.0}, "Tft"),
    ],
    ids=str,
)
def test_parameters_that_would_be_misread_load_but_are_not_simulated(model, changes, named, tmp_path):
    save_case(rts_with(model, **changes), tmp_path / "case")
    case = load_case(tmp_path / "case")
    with pytest.raises(InputError, match=f"{model} of .*{named}"):
        check_dynamic_data(case)


@pytest.mark.parametrize(
    "model, changes",
    [
        ("ESAC1A", {"KF": 0.0, "TF": 0.0, "TB": 0.0}),
        ("GGOV1", {"Tdgov": 0.0, "Ka": 0.0, "Ta": 0.0, "Tb": 0.0, "Rup": 0.0, "Rdown": 0.0}),
        ("GGOV1", {"Kpload": 0.0, "Tsb": 0.0, "Rup": 0.5, "Rdown": 0.0}),
        ("REECB1", {"Kqv": 0.0, "dbd1": 0.1, "dbd2": -0.1}),
        ("REPCA1", {"Fflag": 0.0, "fdbd1": 0.0006, "Tfv": 0.0}),
    ],
    ids=str,
)
def test_a_block_that_is_off_needs_no_parameters(model, changes):
    check_dynamic_data(rts_with(model, **changes))


@pytest.fixture
def no_simulation(monkeypatch):
    """Have training see shed load in the second row alone, and have the run prune everything."""

    def prune_all(self, failures, rng):
        count = len(failures.kind)
        outcome = np.full(count, NOT_SIMULATED)
        return SecurityEvaluation(pruned=np.ones(count, bool), outcome=outcome, insecure=np.arange(0), aftermath=None)

    monkeypatch.setattr(SecurityEvaluator, "shed_mw", lambda self, failures: 10.0 * (failures.row == 1))
    monkeypatch.setattr(SecurityEvaluator, "evaluate", prune_all)


def contingency_job(**options):
    return sampling.ContingencyJob(CASE, Options().changed(network="dynamic", **options), adequacy=None)


@pytest.mark.parametrize(
    "options, highest_factor",
    [({}, 1), ({"load_uncertainty": 0.05}, 1.15), ({"load_uncertainty": 0.05, "load_distribution": "normal"}, 1.5)],
    ids=str,
)
def test_an_unseen_blackout_sheds_the_highest_load(options, highest_factor):
    added = contingency_job(sampler="crude", **options)._totals.added_to_system(drawn=1000)
    assert added.mwh.std_error / added.hours.std_error == pytest.approx(max(LOADS) * highest_factor)


@pytest.mark.parametrize("sampler, cut_short", [("ce", True), ("ce", False), ("crude", False)])
def test_a_worker_draws_the_blocks_of_its_host(sampler, cut_short, no_simulation, monkeypatch):
    with monkeypatch.context() as on_host:
        on_host.setattr(sampling, "training_is_overdue", lambda: cut_short)
        host = contingency_job(sampler=sampler)
    worker = pickle.loads(pickle.dumps(host.for_workers()))()
    np.testing.assert_array_equal(next(worker.draw(3, 64)), next(host.draw(3, 64)))
