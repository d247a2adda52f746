"""Settings for a process that makes many small runs."""

import os
from importlib.metadata import version

_QUICK = "cpu_use_fusion_emitters=false", "llvm_disable_expensive_passes=true", "cpu_parallel_codegen_split_count=1"


def compile_quickly():
    """Before JAX starts. XLA's older code generator takes half the time; a flag that a release lacks is fatal."""
    if version("jaxlib").startswith("0.10."):
        os.environ.setdefault("XLA_FLAGS", " ".join(f"--xla_{flag}" for flag in _QUICK))


def keep_to_one_core(worker):
    """Small runs are quicker side by side than each spread over the cores."""
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[worker % len(cores)]})
