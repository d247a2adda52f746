"""The objectives of `gpurel transfer`: what each means, and whether it takes a source and a sink."""

# What each one finds, and which of --from and --to it needs (True), may have (None) or has no use for (False).
OBJECTIVES: dict[str, tuple[str, bool | None, bool | None]] = {
    "transfer": ("the most MW that can be transferred", True, None),
    "wheeling": ("the most MW that can be wheeled on top of the load", True, True),
    "injection": ("the most MW that can be injected", True, False),
    "loadability": ("the most MW of load that can be added", False, None),
    "reactive": ("the least Mvar that must be added", False, None),
    "cost": ("the least cost of an hour's generation", False, False),
}
