"""The declarations of the turbines and their governors, and the constants that they share with their equations."""

from gpurel_kernels.declarations.declaration import Checks, Declaration, Parameters, Role, needs_lag

# In pu. A shut gate has no finite head, so HYGOV's gate is padded up to this opening, and its flow by as much.
HYGOV_LEAST_GATE = 0.02
# GGOV1 remembers its last fuel order through this lag, so that the acceleration control does not depend on the step.
GGOV1_ORDER_LAG_S = 0.01

TGOV1 = Declaration(
    role=Role.GOVERNOR,
    parameters={
        "R": "droop, pu speed per pu power",
        "T1": "valve time constant, s",
        "VMAX": "widest valve position, pu",
        "VMIN": "narrowest valve position, pu",
        "T2": "lead time constant of the turbine, s",
        "T3": "reheater time constant, s",
        "Dt": "turbine damping, pu power per pu speed",
    },
    lags=("T1", "T3"),
    positive=("R",),
    simulation_checks=lambda p: needs_lag(p, "T2", "T3"),
)


def _hygov_water_time(p: Parameters) -> float:
    """Return the time constant of the water column at the narrowest gate, where it is shortest, in seconds."""
    return p.TW * max(HYGOV_LEAST_GATE, p.GMIN) / 2


HYGOV = Declaration(
    role=Role.GOVERNOR,
    parameters={
        "R": "permanent droop, pu",
        "r": "temporary droop, pu",
        "Tr": "governor time constant, s",
        "Tf": "filter time constant, s",
        "Tg": "gate servo time constant, s",
        "VELM": "highest gate velocity, pu/s",
        "GMAX": "widest gate, pu",
        "GMIN": "narrowest gate, pu",
        "TW": "water time constant, s",
        "At": "turbine gain, pu",
        "Dturb": "turbine damping, pu",
        "qNL": "flow at no load, pu",
    },
    lags=("Tf", "Tg"),
    positive=("r", "Tr", "Tf", "TW", "At"),
    simulation_checks=lambda p: {"VELM must not be below 0": p.VELM < 0},
    inner_time_constant=_hygov_water_time,
)


def _ggov1_checks(p: Parameters) -> Checks:
    return {
        "Rselect must be 1, 0, -1 or -2": p.Rselect not in (1, 0, -1, -2),
        "Rclose must be below 0": p.Rclose >= 0,
        "an engine's delay, Teng, is not supported": p.Teng != 0,
    }


def _ggov1_simulation_checks(p: Parameters) -> Checks:
    has_load_limiter = p.Kpload > 0
    has_rate_limit = has_load_limiter and any(0 < abs(rate) < 1 for rate in (p.Rup, p.Rdown))
    return {
        **needs_lag(p, "Kdgov", "Tdgov"),
        **needs_lag(p, "Ka", "Ta"),
        **needs_lag(p, "Tc", "Tb"),
        **needs_lag(p, "Tsa", "Tsb", in_use=has_load_limiter),
        "db must not be below 0": p.db < 0,
        "a rate limit on the load limiter, Rup or Rdown within 1, is not supported; give 99 and -99": has_rate_limit,
    }


GGOV1 = Declaration(
    role=Role.GOVERNOR,
    parameters={
        "Rselect": "droop signal: 1 electrical power, 0 none, -1 valve position, -2 fuel order",
        "Flag": "1 if the fuel flow is proportional to speed",
        "R": "permanent droop, pu",
        "Tpelec": "power transducer time constant, s",
        "maxerr": "highest speed error, pu",
        "minerr": "lowest speed error, pu",
        "Kpgov": "proportional gain of the speed control, pu",
        "Kigov": "integral gain of the speed control, 1/s",
        "Kdgov": "derivative gain of the speed control, s",
        "Tdgov": "time constant of that derivative, s",
        "vmax": "widest valve position, pu",
        "vmin": "narrowest valve position, pu",
        "Tact": "actuator time constant, s",
        "Kturb": "turbine gain, pu",
        "Wfnl": "fuel flow at no load, pu",
        "Tb": "turbine lag time constant, s",
        "Tc": "turbine lead time constant, s",
        "Teng": "transport delay of a diesel engine, s; must be 0",
        "Tfload": "load limiter time constant, s",
        "Kpload": "proportional gain of the load limiter, pu; 0 turns it off",
        "Kiload": "integral gain of the load limiter, 1/s",
        "Ldref": "load limit, pu",
        "Dm": "above 0, mechanical damping in pu; below 0, the exponent of speed in the load limit",
        "Ropen": "fastest opening of the valve, pu/s",
        "Rclose": "fastest closing of the valve, pu/s, below 0",
        "Kimw": "integral gain of the supervisory power control, 1/s",
        "Aset": "acceleration limit, pu/s",
        "Ka": "gain of the acceleration control, pu; 0 turns it off",
        "Ta": "time constant of the acceleration control, s",
        "Trate": "turbine rating, MW; 0 for the machine's MVA",
        "db": "dead band on each side of the speed error, pu",
        "Tsa": "lead time constant of the temperature detection, s",
        "Tsb": "lag time constant of the temperature detection, s",
        "Rup": "fastest rise of the load limit, pu/s; not modelled",
        "Rdown": "fastest fall of the load limit, pu/s; not modelled",
    },
    lags=("Tpelec", "Tdgov", "Tact", "Tb", "Tfload", "Ta", "Tsb"),
    positive=("Kpgov", "Tact", "Kturb", "Ropen"),
    checks=_ggov1_checks,
    simulation_checks=_ggov1_simulation_checks,
    inner_time_constant=lambda _: GGOV1_ORDER_LAG_S,
)
