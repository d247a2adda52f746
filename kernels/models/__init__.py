"""The dynamic models. Each module here defines `MODEL`, and is named after it."""

from importlib import import_module
from pkgutil import iter_modules

from gpurel_kernels.blocks import Model

MODELS: dict[str, Model] = {
    one.name.upper(): import_module(f"{__name__}.{one.name}").MODEL for one in iter_modules(__path__)
}
