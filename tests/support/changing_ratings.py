"""A synthetic system whose ties have ratings that change from step to step."""

from dataclasses import replace

import numpy as np

from support.chains import repairable
from support.systems import system

BASE = repairable(
    system([[4, 17], [19, 3], [12, 16]], [(0, 14, 2, 0.05), (1, 12, 2, 0.1)], [(0, 1, 8, 9, 0.1), (1, 0, 4, 6, 0.2)]),
    4,
    7,
)
SHAPES = {"there": np.array([0.2, 1, 0.5]), "back": np.array([1, 0.3, 0])}
CHANGING = replace(
    BASE, lines=(replace(BASE.lines[0], profile="there", reverse_profile="back"), BASE.lines[1]), profiles=SHAPES
)
