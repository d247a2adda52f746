"""Peak memory of whole commands, which should not grow with the number of samples."""

from measure import command

RUNS = {
    "rts96 --sampler crude --samples": (10**7, 10**9),
    "rts79 --method sequential --sampler crude --samples": (10**4, 10**6),
    "rts79-dynamic --network dynamic --cov": (0.05,),
}


def main() -> None:
    for line, sizes in RUNS.items():
        for size in sizes:
            print(f"{line} {size}: {1024 * command('run', *line.split(), size).peak_gb:,.0f} MB", flush=True)


if __name__ == "__main__":
    main()
