"""The declarations of WECC's models of a wind or solar plant: the converter and its two levels of control."""

from gpurel_kernels.declarations.declaration import Checks, Declaration, Parameters, Role, band_holds_zero, needs_lag

# REGCA1 sees the terminal voltage through this lag, so that its current depends on its states alone.
REGCA1_VOLTAGE_LAG_S = 0.01


def _regca1_checks(p: Parameters) -> Checks:
    return {"Lvpnt1 must exceed Lvpnt0": p.Lvpnt1 <= p.Lvpnt0, "Iqrmin must be below 0": p.Iqrmin >= 0}


REGCA1 = Declaration(
    role=Role.CONVERTER,
    parameters={
        "Lvplsw": "1 turns the low-voltage power logic (LVPL) on",
        "Tg": "converter time constant, s",
        "Rrpwr": "fastest rise of the active current, pu/s",
        "Brkpt": "voltage below which the LVPL limits the active current, pu",
        "Zerox": "voltage at which the LVPL's limit reaches 0, pu",
        "Lvpl1": "the LVPL's limit at Brkpt, pu",
        "Volim": "voltage above which reactive current is absorbed, pu",
        "Lvpnt1": "voltage above which all the active current is injected, pu",
        "Lvpnt0": "voltage below which no active current is injected, pu",
        "Iolim": "most reactive current absorbed above Volim, pu; its sign is ignored",
        "Tfltr": "time constant of the LVPL's voltage filter, s",
        "Khv": "reactive current absorbed per pu of voltage above Volim",
        "Iqrmax": "fastest rise of the reactive current, pu/s",
        "Iqrmin": "fastest fall of the reactive current, pu/s, below 0",
        "Accel": "acceleration factor of PSS/E's network solution; not used",
    },
    lags=("Tg", "Tfltr"),
    positive=("Tg", "Rrpwr", "Iqrmax"),
    checks=_regca1_checks,
    inner_time_constant=lambda _: REGCA1_VOLTAGE_LAG_S,
)


def _reecb1_checks(p: Parameters) -> Checks:
    return {"a remote bus, BUSR, is not supported": p.BUSR != 0}


def _reecb1_simulation_checks(p: Parameters) -> Checks:
    return band_holds_zero(p, "dbd1", "dbd2", in_use=p.Kqv != 0) | {"Iql1 exceeds Iqh1": p.Iql1 > p.Iqh1}


REECB1 = Declaration(
    role=Role.ELECTRICAL_CONTROL,
    parameters={
        "BUSR": "remote bus; must be 0",
        "PFFLAG": "1 holds the power factor, and 0 follows the plant's reactive order",
        "VFLAG": "1 takes the voltage order from the reactive power control, and 0 from the plant's order",
        "QFLAG": "1 takes the reactive current from the voltage control, and 0 from the reactive order",
        "PQFLAG": "1 gives the active current priority at the limit, and 0 the reactive",
        "Vdip": "voltage below which the controls freeze, pu",
        "Vup": "voltage above which the controls freeze, pu",
        "Trv": "voltage filter time constant, s",
        "dbd1": "lower end of the voltage error's dead band, pu",
        "dbd2": "upper end of the voltage error's dead band, pu",
        "Kqv": "reactive current injected per pu of voltage error",
        "Iqh1": "highest such injection, pu",
        "Iql1": "lowest such injection, pu",
        "Vref0": "voltage reference of that injection, pu; 0 for the initial voltage",
        "Tp": "power filter time constant, s",
        "QMax": "highest reactive order, pu",
        "QMin": "lowest reactive order, pu",
        "VMAX": "highest voltage order, pu",
        "VMIN": "lowest voltage order, pu",
        "Kqp": "proportional gain of the reactive power control, pu",
        "Kqi": "integral gain of the reactive power control, 1/s",
        "Kvp": "proportional gain of the voltage control, pu",
        "Kvi": "integral gain of the voltage control, 1/s",
        "Tiq": "time constant of the reactive current where QFLAG is 0, s",
        "dPmax": "fastest rise of the power order, pu/s",
        "dPmin": "fastest fall of the power order, pu/s",
        "PMAX": "highest power order, pu",
        "PMIN": "lowest power order, pu",
        "Imax": "limit on the magnitude of the current, pu",
        "Tpord": "power order time constant, s",
    },
    lags=("Trv", "Tp", "Tiq", "Tpord"),
    positive=("Imax", "Tpord"),
    checks=_reecb1_checks,
    simulation_checks=_reecb1_simulation_checks,
)


def _repca1_checks(p: Parameters) -> Checks:
    return {"a remote bus or branch, BUSR, FROM or TO, is not supported": any((p.BUSR, p.FROM, p.TO))}


def _repca1_simulation_checks(p: Parameters) -> Checks:
    return {
        **needs_lag(p, "Tft", "Tfv"),
        **band_holds_zero(p, "dbd1", "dbd2"),
        **band_holds_zero(p, "fdbd1", "fdbd2", in_use=p.Fflag == 1),
    }


REPCA1 = Declaration(
    role=Role.PLANT_CONTROL,
    parameters={
        "BUSR": "remote bus; must be 0",
        "FROM": "first bus of a monitored branch; must be 0",
        "TO": "second bus of that branch; must be 0",
        "CIRCUIT": "id of that branch; not used",
        "VCFlag": "1 for line drop compensation, and 0 for reactive droop",
        "RefFlag": "1 regulates the voltage, and 0 the reactive power",
        "Fflag": "1 turns the control of power and frequency on",
        "Tfltr": "time constant of the voltage or reactive power filter, s",
        "Kp": "proportional gain of the reactive control, pu",
        "Ki": "integral gain of the reactive control, 1/s",
        "Tft": "lead time constant of the reactive order, s",
        "Tfv": "lag time constant of the reactive order, s",
        "Vfrz": "voltage below which the reactive control's integral freezes, pu",
        "Rc": "resistance of the line drop compensation, pu",
        "Xc": "reactance of the line drop compensation, pu",
        "Kc": "reactive droop, pu",
        "emax": "highest error of the reactive control, pu",
        "emin": "lowest error of the reactive control, pu",
        "dbd1": "lower end of that error's dead band, pu",
        "dbd2": "upper end of that error's dead band, pu",
        "Qmax": "highest reactive order, pu",
        "Qmin": "lowest reactive order, pu",
        "Kpg": "proportional gain of the power control, pu",
        "Kig": "integral gain of the power control, 1/s",
        "Tp": "power filter time constant, s",
        "fdbd1": "lower end of the frequency error's dead band, pu",
        "fdbd2": "upper end of the frequency error's dead band, pu",
        "femax": "highest power error, pu",
        "femin": "lowest power error, pu",
        "Pmax": "highest power order, pu",
        "Pmin": "lowest power order, pu",
        "Tg": "power order time constant, s",
        "Ddn": "pu power withdrawn per pu of over-frequency",
        "Dup": "pu power added per pu of under-frequency",
    },
    lags=("Tfltr", "Tfv", "Tp", "Tg"),
    checks=_repca1_checks,
    simulation_checks=_repca1_simulation_checks,
)
