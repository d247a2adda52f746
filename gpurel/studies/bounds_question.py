"""The options that `gpurel bounds` takes."""

OPTIONS = (
    "network",
    "load_scale",
    "load_add",
    "generation_scale",
    "tie_scale",
    "outage_scale",
    "peak",
    "load_uncertainty",
    "load_distribution",
    "strata",
    "storage",
)
