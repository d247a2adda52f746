"""The kernels' random numbers are fixed, whatever JAX's own generator does."""

import numpy as np
import pytest

from gpurel.execution.devices import on_device
from gpurel.execution.streams import address
from gpurel_kernels import philox
from gpurel_kernels.states import draw_words

ALL_ONES = 0xFFFFFFFF


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [
        ((0, 0), (0, 0, 0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((ALL_ONES,) * 2, (ALL_ONES,) * 4, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0xA4093822, 0x299F31D0),
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_the_known_answers_of_philox_4x32_10(key, counter, expected):
    with on_device("cpu"):
        outputs = philox.scramble(philox.Key(*np.array(key, np.uint32)), tuple(np.array(counter, np.uint32)))
    assert tuple(map(int, outputs)) == expected


def test_an_address_gives_the_words_of_the_first_release():
    """Those of JAX 0.10.2's Philox, which saved checkpoints go on from."""
    with on_device("cpu"):
        words = draw_words(address(2**63 - 5, 1 << 24, 7), np.array([0, 3_000_000_000], np.uint32), 2)
    assert np.asarray(words).tolist() == [
        [2856318825315368567, 1860429869182075925],
        [2368204067192184581, 9824764902386155063],
    ]
