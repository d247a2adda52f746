"""MATPOWER's names for the columns of its matrices, and for the codes that some of those columns hold."""

# The codes in BUS_TYPE.
PQ_BUS = 1
PV_BUS = 2
REFERENCE_BUS = 3
ISOLATED_BUS = 4

# The codes in MODEL, the first column of `gencost`.
PIECEWISE_LINEAR_COST = 1
POLYNOMIAL_COST = 2


def column_numbers(names: str, first: int = 1) -> dict[str, int]:
    """Number consecutive columns, whose names are separated by blanks. MATLAB counts from 1."""
    return {name: number for number, name in enumerate(names.split(), first)}


# What each of MATPOWER's idx_* functions returns. A file may take these values by position, so they are in the order
# in which the function returns them, which is not always that of the columns.
IDX_BUS = {
    "PQ": PQ_BUS,
    "PV": PV_BUS,
    "REF": REFERENCE_BUS,
    "NONE": ISOLATED_BUS,
    **column_numbers("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
}
IDX_BRCH = {
    **column_numbers("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"),
    **column_numbers("PF QF PT QT MU_SF MU_ST", first=14),
    **column_numbers("ANGMIN ANGMAX", first=12),
    **column_numbers("MU_ANGMIN MU_ANGMAX", first=20),
}
IDX_GEN = {
    **column_numbers("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"),
    **column_numbers("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", first=22),
    **column_numbers("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", first=11),
}
IDX_COST = {
    "PW_LINEAR": PIECEWISE_LINEAR_COST,
    "POLYNOMIAL": POLYNOMIAL_COST,
    **column_numbers("MODEL STARTUP SHUTDOWN NCOST COST"),
}
INDEX_FUNCTIONS = {"idx_bus": IDX_BUS, "idx_brch": IDX_BRCH, "idx_gen": IDX_GEN, "idx_cost": IDX_COST}
