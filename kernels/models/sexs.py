"""The simplified exciter."""

from gpurel_kernels.blocks import Blocks, Model, Named, Values


def start(p: Named, s: Named) -> Values:
    return {"reference": s.size + s.field / p.K, "error": s.field / p.K, "field": s.field}


def diagram(p: Named, s: Named, b: Blocks) -> None:
    error = b.lead_lag("error", b.now.reference - s.size, p.TA_TB * p.TB, p.TB)
    s.field = b.lag("field", p.K * error, p.TE, p.EMIN, p.EMAX)


MODEL = Model("exciter", "TA_TB TB K TE EMIN EMAX", "TB TE", "K", start, diagram)
