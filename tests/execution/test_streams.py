"""No two uses of random numbers share an address."""

import re
from pathlib import Path

import gpurel
from gpurel.execution import streams

ONLY_IN_KERNELS = {"FIRST_COMPLETION_STAGE"}


def named(suffix):
    return {name: value for name, value in vars(streams).items() if name.endswith(suffix)}


def test_the_stages_of_the_host_differ():
    numbers = [value for name, value in named("_STAGE").items() if name not in ONLY_IN_KERNELS]
    assert len(numbers) > 10
    assert len(set(numbers)) == len(numbers)


def test_only_the_owner_of_the_streams_seeds_a_generator_for_samples():
    """A generator with the seed 0 only warms a kernel up, or makes a fixed probe."""
    seeding = [
        file.name
        for file in Path(gpurel.__file__).parent.rglob("*.py")
        if re.search(r"default_rng\((?!0\))|random\.key\(", file.read_text())
    ]
    assert seeding == ["streams.py"]
