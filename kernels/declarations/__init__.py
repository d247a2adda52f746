"""The declaration of every dynamic model: its role in a plant, its parameters, and the checks on their values.

Cases are read and checked with these, so this package imports no JAX. Each model's equations are in
`gpurel_kernels.models`, under the same name.
"""

from gpurel_kernels.declarations.converters import REECB1, REGCA1, REPCA1
from gpurel_kernels.declarations.declaration import Declaration
from gpurel_kernels.declarations.exciters import ESAC1A, EXST1, SEXS
from gpurel_kernels.declarations.governors import GGOV1, HYGOV, TGOV1
from gpurel_kernels.declarations.machines import GENCLS, GENROU, GENSAL

# By PSS/E's name. Error messages list the models in this order.
MODELS: dict[str, Declaration] = {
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
