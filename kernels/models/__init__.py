"""The equations of the dynamic models, one module a model. `interface.py` says what each must provide.

A model's parameters, with their meanings and units, are declared under the same name in `gpurel_kernels.declarations`.
"""

from gpurel_kernels.models.esac1a import ESAC1A
from gpurel_kernels.models.exst1 import EXST1
from gpurel_kernels.models.gencls import GENCLS
from gpurel_kernels.models.genrou import GENROU
from gpurel_kernels.models.gensal import GENSAL
from gpurel_kernels.models.ggov1 import GGOV1
from gpurel_kernels.models.hygov import HYGOV
from gpurel_kernels.models.interface import Equations, NortonSource
from gpurel_kernels.models.reecb1 import REECB1
from gpurel_kernels.models.regca1 import REGCA1
from gpurel_kernels.models.repca1 import REPCA1
from gpurel_kernels.models.sexs import SEXS
from gpurel_kernels.models.tgov1 import TGOV1

EQUATIONS: dict[str, Equations] = {
    "ESAC1A": ESAC1A,
    "EXST1": EXST1,
    "GENCLS": GENCLS,
    "GENROU": GENROU,
    "GENSAL": GENSAL,
    "GGOV1": GGOV1,
    "HYGOV": HYGOV,
    "REECB1": REECB1,
    "REGCA1": REGCA1,
    "REPCA1": REPCA1,
    "SEXS": SEXS,
    "TGOV1": TGOV1,
}


def source_of(model: str) -> NortonSource:
    """Return how the machine or converter named `model` meets the network."""
    source = EQUATIONS[model].source
    assert source is not None, f"{model} is neither a machine nor a converter"
    return source
