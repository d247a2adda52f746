"""What must not be in a kernel that is lowered for CUDA."""

import re

import jax

# A GPU factorises with its own libraries.
LIBRARIES = r"cusolver_|cublas_|cu_lu_pivots"


def faults(kernel, *arguments):
    text = jax.export.export(kernel, platforms=["cuda"])(*arguments).mlir_module()
    found = re.findall(rf"custom_call @(?!{LIBRARIES}).*|callback|\bb?f16\b", text)
    return found + [line for line in text.splitlines() if "dot_general %" in line and "[HIGHEST, HIGHEST]" not in line]
