"""The declarations of the synchronous machines."""

from gpurel_kernels.declarations.declaration import Checks, Declaration, Parameters, Role

_MEANINGS = {
    "Td0p": "d-axis transient open-circuit time constant, s",
    "Td0pp": "d-axis subtransient open-circuit time constant, s",
    "Tq0p": "q-axis transient open-circuit time constant, s",
    "Tq0pp": "q-axis subtransient open-circuit time constant, s",
    "H": "inertia constant, s",
    "D": "damping, pu power per pu speed",
    "Xd": "d-axis synchronous reactance, pu",
    "Xq": "q-axis synchronous reactance, pu",
    "Xdp": "d-axis transient reactance, pu",
    "Xqp": "q-axis transient reactance, pu",
    "Xdpp": "subtransient reactance of both axes, pu",
    "Xl": "stator leakage reactance, pu",
    "S10": "saturation factor at 1.0 pu",
    "S12": "saturation factor at 1.2 pu",
    "Ra": "armature resistance, pu",
}


def _described(names: str) -> dict[str, str]:
    """Return the meaning of each of the blank-separated `names`, in their order."""
    return {name: _MEANINGS[name] for name in names.split()}


def _direct_axis_checks(p: Parameters) -> Checks:
    return {
        "it needs Xd >= Xdp >= Xdpp > Xl >= 0": not p.Xd >= p.Xdp >= p.Xdpp > p.Xl >= 0,
        "S12 must exceed S10": 0 < p.S12 <= p.S10,
    }


def _genrou_checks(p: Parameters) -> Checks:
    return _direct_axis_checks(p) | {"it needs Xq >= Xqp >= Xdpp": not p.Xq >= p.Xqp >= p.Xdpp}


def _genrou_short_circuit_time(p: Parameters) -> float:
    """Return the time constant of the fastest rotor winding with the terminals short-circuited, in seconds."""
    return p.Xdpp * min(p.Td0pp / p.Xdp, p.Tq0pp / p.Xqp, p.Tq0p / p.Xq)


def _gensal_checks(p: Parameters) -> Checks:
    return _direct_axis_checks(p) | {"it needs Xq >= Xdpp": p.Xq < p.Xdpp}


def _gensal_short_circuit_time(p: Parameters) -> float:
    """Return the time constant of the faster damper winding with the terminals short-circuited, in seconds."""
    return p.Xdpp * min(p.Td0pp / p.Xdp, p.Tq0pp / p.Xq)


GENCLS = Declaration(
    role=Role.MACHINE,
    parameters=_described("H D"),
    raw_parameters=_described("Ra Xdp"),
    positive=("Xdp",),
)

GENROU = Declaration(
    role=Role.MACHINE,
    parameters=_described("Td0p Td0pp Tq0p Tq0pp H D Xd Xq Xdp Xqp Xdpp Xl S10 S12"),
    raw_parameters=_described("Ra"),
    positive=("Td0p", "Td0pp", "Tq0p", "Tq0pp", "H"),
    checks=_genrou_checks,
    inner_time_constant=_genrou_short_circuit_time,
)

GENSAL = Declaration(
    role=Role.MACHINE,
    parameters=_described("Td0p Td0pp Tq0pp H D Xd Xq Xdp Xdpp Xl S10 S12"),
    raw_parameters=_described("Ra"),
    positive=("Td0p", "Td0pp", "Tq0pp", "H"),
    checks=_gensal_checks,
    inner_time_constant=_gensal_short_circuit_time,
)
