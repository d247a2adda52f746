"""States needed for 1 % on both LOLP and EPNS of RTS-96, training included."""

import gpurel

VARIANTS = {"as published": (1.0, 1.0), "ties x 0.2": (0.2, 1.0), "2,000 MW peaks": (1.0, 2000 / 2850)}


def main() -> None:
    case = gpurel.load_case("rts96")
    for name, (ties, load) in VARIANTS.items():
        for sampler, resolution in (("cuts", "units"), ("cuts", "totals"), ("ce", "units")):
            result = gpurel.assess(case, sampler=sampler, resolution=resolution, tie_scale=ties, load_scale=load)
            lolp = result.indices["lolp"].value
            crude = (1 - lolp) / lolp / 0.01**2
            print(f"{name}, {sampler} by {resolution}: {result.samples:,}; LOLP {lolp:.4g}; crude needs {crude:.1e}")


if __name__ == "__main__":
    main()
