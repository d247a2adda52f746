"""The static exciter of IEEE type ST1."""

from gpurel_kernels.blocks import Blocks, Model, Named, Values, around


def start(p: Named, s: Named) -> Values:
    error = s.field / p.KA
    return {"reference": s.size + error, "sensed": s.size, "error": error, "field": s.field, "feedback": s.field}


def diagram(p: Named, s: Named, b: Blocks) -> None:
    error = b.now.reference - b.lag("sensed", s.size, p.TR) - p.KF * b.slope("feedback", b.now.field, p.TF)
    error = b.lead_lag("error", around(error, p.VIMIN, p.VIMAX, b.first.error), p.TC, p.TB)
    low, high = (s.size * limit - p.KC * s.field_current for limit in (p.VRMIN, p.VRMAX))
    # The limits fall with the voltage, and give way only by what the start needs.
    first_low, first_high = (b.first.sensed * limit - p.KC * b.first.field for limit in (p.VRMIN, p.VRMAX))
    lacking = b.first.field - b.first.field.clip(first_low, first_high)
    s.field = b.lag("field", p.KA * error, p.TA).clip(low + lacking.clip(max=0), high + lacking.clip(0))


def quickest(p: Named) -> float:
    return float(p.TA / (1 + p.KA * p.KF / (p.TF or 1) * (p.TC / p.TB if p.TB else 1)))


MODEL = Model(
    "exciter",
    "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF",
    "TR TB TA TF",
    "KA",
    start,
    diagram,
    lambda p: {"with KF, TA and TF must be above 0": p.KF != 0 and not (p.TA and p.TF)},
    quickest,
)
