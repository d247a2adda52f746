"""The declarations of the exciters."""

from gpurel_kernels.declarations.declaration import Checks, Declaration, Parameters, Role, needs_lag

SEXS = Declaration(
    role=Role.EXCITER,
    parameters={
        "TA_TB": "ratio of the lead to the lag time constant",
        "TB": "lag time constant of the lead-lag, s",
        "K": "gain, pu",
        "TE": "exciter time constant, s",
        "EMIN": "lowest field voltage, pu",
        "EMAX": "highest field voltage, pu",
    },
    lags=("TB", "TE"),
    positive=("K",),
)


def _exst1_checks(p: Parameters) -> Checks:
    return {"with KF, TA and TF must be above 0": p.KF != 0 and not (p.TA and p.TF)}


def _exst1_loop_time(p: Parameters) -> float:
    """Return the regulator's time constant as the rate feedback around it shortens it, in seconds."""
    lead_lag_gain = p.TC / p.TB if p.TB else 1
    loop_gain = p.KA * p.KF / (p.TF or 1) * lead_lag_gain
    return float(p.TA / (1 + loop_gain))


EXST1 = Declaration(
    role=Role.EXCITER,
    parameters={
        "TR": "voltage transducer time constant, s",
        "VIMAX": "highest voltage error, pu",
        "VIMIN": "lowest voltage error, pu",
        "TC": "lead time constant, s",
        "TB": "lag time constant, s",
        "KA": "regulator gain, pu",
        "TA": "regulator time constant, s",
        "VRMAX": "highest field voltage per pu of terminal voltage",
        "VRMIN": "lowest field voltage per pu of terminal voltage",
        "KC": "rectifier loading factor, pu",
        "KF": "rate feedback gain, s",
        "TF": "rate feedback time constant, s",
    },
    lags=("TR", "TB", "TA", "TF"),
    positive=("KA",),
    checks=_exst1_checks,
    simulation_checks=lambda p: needs_lag(p, "TC", "TB"),
    inner_time_constant=_exst1_loop_time,
)


def _esac1a_checks(p: Parameters) -> Checks:
    saturates = p.SE1 * p.SE2 > 0
    return {"saturation must rise with the voltage": saturates and (p.E1 - p.E2) * (p.SE1 - p.SE2) <= 0}


ESAC1A = Declaration(
    role=Role.EXCITER,
    parameters={
        "TR": "voltage transducer time constant, s",
        "TB": "lag time constant, s",
        "TC": "lead time constant, s",
        "KA": "regulator gain, pu",
        "TA": "regulator time constant, s",
        "VAMAX": "highest amplifier output, pu",
        "VAMIN": "lowest amplifier output, pu",
        "TE": "alternator time constant, s",
        "KF": "rate feedback gain, s",
        "TF": "rate feedback time constant, s",
        "KC": "rectifier loading factor, pu",
        "KD": "demagnetising factor, pu",
        "KE": "alternator field constant, pu",
        "E1": "alternator voltage at the first point of the saturation curve, pu",
        "SE1": "saturation factor at E1",
        "E2": "alternator voltage at the second point of the saturation curve, pu",
        "SE2": "saturation factor at E2",
        "VRMAX": "highest regulator output, pu",
        "VRMIN": "lowest regulator output, pu",
    },
    lags=("TR", "TB", "TA", "TE", "TF"),
    positive=("KA", "TE"),
    checks=_esac1a_checks,
    simulation_checks=lambda p: needs_lag(p, "TC", "TB") | needs_lag(p, "KF", "TF"),
)
