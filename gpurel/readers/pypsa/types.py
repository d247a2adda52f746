"""The standard types of line and transformer that a PyPSA network can name, and that its files leave out.

The figures are those of PyPSA 1.4, which has them from pandapower, Oeding and Oswald, and manufacturers' data.
"""

from typing import NamedTuple


class LineType(NamedTuple):
    """The constants of one circuit of a line or cable. The fields have the names of PyPSA's columns."""

    r_per_length: float  # series resistance, in ohms per km
    x_per_length: float  # series reactance, in ohms per km
    c_per_length: float  # shunt capacitance, in nF per km
    f_nom: float = 50.0  # Hz


class TransformerType(NamedTuple):
    """The nameplate of a transformer. The fields have the names of PyPSA's columns."""

    s_nom: float  # MVA
    vsc: float  # the short-circuit voltage, in %
    vscr: float  # its real part, in %
    phase_shift: float  # degrees
    tap_step: float  # the change of ratio for each tap position, in %
    tap_neutral: float = 0.0  # the position at which the ratio is nominal


LINE_TYPES = {
    "149-AL1/24-ST1A 10.0": LineType(r_per_length=0.194, x_per_length=0.315, c_per_length=11.25),
    "149-AL1/24-ST1A 110.0": LineType(r_per_length=0.194, x_per_length=0.41, c_per_length=8.75),
    "149-AL1/24-ST1A 20.0": LineType(r_per_length=0.194, x_per_length=0.337, c_per_length=10.5),
    "15-AL1/3-ST1A 0.4": LineType(r_per_length=1.8769, x_per_length=0.35, c_per_length=11),
    "184-AL1/30-ST1A 110.0": LineType(r_per_length=0.1571, x_per_length=0.4, c_per_length=8.8),
    "184-AL1/30-ST1A 20.0": LineType(r_per_length=0.1571, x_per_length=0.33, c_per_length=10.75),
    "24-AL1/4-ST1A 0.4": LineType(r_per_length=1.2012, x_per_length=0.335, c_per_length=11.25),
    "243-AL1/39-ST1A 110.0": LineType(r_per_length=0.1188, x_per_length=0.39, c_per_length=9),
    "243-AL1/39-ST1A 20.0": LineType(r_per_length=0.1188, x_per_length=0.32, c_per_length=11),
    "305-AL1/39-ST1A 110.0": LineType(r_per_length=0.0949, x_per_length=0.38, c_per_length=9.2),
    "34-AL1/6-ST1A 10.0": LineType(r_per_length=0.8342, x_per_length=0.36, c_per_length=9.7),
    "34-AL1/6-ST1A 20.0": LineType(r_per_length=0.8342, x_per_length=0.382, c_per_length=9.15),
    "48-AL1/8-ST1A 0.4": LineType(r_per_length=0.5939, x_per_length=0.3, c_per_length=12.2),
    "48-AL1/8-ST1A 10.0": LineType(r_per_length=0.5939, x_per_length=0.35, c_per_length=10.1),
    "48-AL1/8-ST1A 20.0": LineType(r_per_length=0.5939, x_per_length=0.372, c_per_length=9.5),
    "48-AL1/8-ST1A 110.0": LineType(r_per_length=0.5939, x_per_length=0.46, c_per_length=8),
    "70-AL1/11-ST1A 10.0": LineType(r_per_length=0.4132, x_per_length=0.339, c_per_length=10.4),
    "70-AL1/11-ST1A 20.0": LineType(r_per_length=0.4132, x_per_length=0.36, c_per_length=9.7),
    "70-AL1/11-ST1A 110.0": LineType(r_per_length=0.4132, x_per_length=0.45, c_per_length=8.4),
    "94-AL1/15-ST1A 0.4": LineType(r_per_length=0.306, x_per_length=0.29, c_per_length=13.2),
    "94-AL1/15-ST1A 10.0": LineType(r_per_length=0.306, x_per_length=0.33, c_per_length=10.75),
    "94-AL1/15-ST1A 20.0": LineType(r_per_length=0.306, x_per_length=0.35, c_per_length=10),
    "94-AL1/15-ST1A 110.0": LineType(r_per_length=0.306, x_per_length=0.44, c_per_length=8.65),
    "122-AL1/20-ST1A 10.0": LineType(r_per_length=0.2376, x_per_length=0.323, c_per_length=11.1),
    "122-AL1/20-ST1A 20.0": LineType(r_per_length=0.2376, x_per_length=0.344, c_per_length=10.3),
    "122-AL1/20-ST1A 110.0": LineType(r_per_length=0.2376, x_per_length=0.43, c_per_length=8.5),
    "490-AL1/64-ST1A 220.0": LineType(r_per_length=0.059, x_per_length=0.285, c_per_length=10),
    "490-AL1/64-ST1A 380.0": LineType(r_per_length=0.059, x_per_length=0.253, c_per_length=11),
    "490-AL1/64-ST1A 110.0": LineType(r_per_length=0.059, x_per_length=0.37, c_per_length=9.75),
    "679-AL1/86-ST1A 110.0": LineType(r_per_length=0.042, x_per_length=0.36, c_per_length=9.95),
    "679-AL1/86-ST1A 220.0": LineType(r_per_length=0.042, x_per_length=0.275, c_per_length=11.7),
    "679-AL1/86-ST1A 380.0": LineType(r_per_length=0.042, x_per_length=0.25, c_per_length=14.6),
    "N2XS(FL)2Y 1x120 RM/35 64/110 kV": LineType(r_per_length=0.153, x_per_length=0.166, c_per_length=112),
    "N2XS(FL)2Y 1x185 RM/35 64/110 kV": LineType(r_per_length=0.099, x_per_length=0.156, c_per_length=125),
    "N2XS(FL)2Y 1x240 RM/35 64/110 kV": LineType(r_per_length=0.075, x_per_length=0.149, c_per_length=135),
    "N2XS(FL)2Y 1x300 RM/35 64/110 kV": LineType(r_per_length=0.06, x_per_length=0.144, c_per_length=144),
    "NA2XS2Y 1x95 RM/25 6/10 kV": LineType(r_per_length=0.313, x_per_length=0.123, c_per_length=315),
    "NA2XS2Y 1x185 RM/25 6/10 kV": LineType(r_per_length=0.161, x_per_length=0.11, c_per_length=406),
    "NA2XS2Y 1x240 RM/25 6/10 kV": LineType(r_per_length=0.122, x_per_length=0.105, c_per_length=456),
    "NA2XS2Y 1x150 RM/25 12/20 kV": LineType(r_per_length=0.206, x_per_length=0.116, c_per_length=250),
    "NA2XS2Y 1x185 RM/25 12/20 kV": LineType(r_per_length=0.161, x_per_length=0.117, c_per_length=273),
    "NA2XS2Y 1x240 RM/25 12/20 kV": LineType(r_per_length=0.122, x_per_length=0.112, c_per_length=304),
    "NA2XS2Y 1x120 RM/25 12/20 kV": LineType(r_per_length=0.253, x_per_length=0.119, c_per_length=230),
    "NA2XS2Y 1x70 RM/25 12/20 kV": LineType(r_per_length=0.443, x_per_length=0.132, c_per_length=190),
    "NA2XS2Y 1x95 RM/25 12/20 kV": LineType(r_per_length=0.313, x_per_length=0.132, c_per_length=216),
    "NA2XS2Y 1x150 RM/25 6/10 kV": LineType(r_per_length=0.206, x_per_length=0.11, c_per_length=360),
    "NA2XS2Y 1x120 RM/25 6/10 kV": LineType(r_per_length=0.253, x_per_length=0.113, c_per_length=340),
    "NA2XS2Y 1x70 RM/25 6/10 kV": LineType(r_per_length=0.443, x_per_length=0.123, c_per_length=280),
    "NAYY 4x120 SE": LineType(r_per_length=0.225, x_per_length=0.08, c_per_length=264),
    "NAYY 4x150 SE": LineType(r_per_length=0.208, x_per_length=0.08, c_per_length=261),
    "NAYY 4x50 SE": LineType(r_per_length=0.642, x_per_length=0.083, c_per_length=210),
    "Al/St 240/40 2-bundle 220.0": LineType(r_per_length=0.06, x_per_length=0.301, c_per_length=12.5),
    "Al/St 240/40 3-bundle 300.0": LineType(r_per_length=0.04, x_per_length=0.265, c_per_length=13.2),
    "Al/St 240/40 4-bundle 380.0": LineType(r_per_length=0.03, x_per_length=0.246, c_per_length=13.8),
    "Al/St 490/64 4-bundle 380.0": LineType(r_per_length=0.015, x_per_length=0.16, c_per_length=16.5),
    "HTLS 4-bundle 380.0": LineType(r_per_length=0.02, x_per_length=0.26, c_per_length=13.9),
    "Al/St 560/50 4-bundle 750.0": LineType(r_per_length=0.013, x_per_length=0.276, c_per_length=13.13),
    "HVDC XLPE 1000": LineType(r_per_length=0.0022, x_per_length=1e-06, c_per_length=10000, f_nom=0),
    "HVDC Oil filled 1400": LineType(r_per_length=0.00264, x_per_length=1e-06, c_per_length=10000, f_nom=0),
}
TRANSFORMER_TYPES = {
    "0.25 MVA 10/0.4 kV": TransformerType(s_nom=0.25, vsc=4, vscr=1.2, phase_shift=150, tap_step=2.5),
    "0.25 MVA 20/0.4 kV": TransformerType(s_nom=0.25, vsc=6, vscr=1.44, phase_shift=150, tap_step=2.5),
    "0.4 MVA 10/0.4 kV": TransformerType(s_nom=0.4, vsc=4, vscr=1.325, phase_shift=150, tap_step=2.5),
    "0.4 MVA 20/0.4 kV": TransformerType(s_nom=0.4, vsc=6, vscr=1.425, phase_shift=150, tap_step=2.5),
    "0.63 MVA 10/0.4 kV": TransformerType(s_nom=0.63, vsc=4, vscr=1.0794, phase_shift=150, tap_step=2.5),
    "0.63 MVA 20/0.4 kV": TransformerType(s_nom=0.63, vsc=6, vscr=1.206, phase_shift=150, tap_step=2.5),
    "100 MVA 220/110 kV": TransformerType(s_nom=100, vsc=12, vscr=0.26, phase_shift=0, tap_step=1.5),
    "160 MVA 380/110 kV": TransformerType(s_nom=160, vsc=12.2, vscr=0.25, phase_shift=0, tap_step=1.5),
    "25 MVA 110/10 kV": TransformerType(s_nom=25, vsc=10.04, vscr=0.276, phase_shift=150, tap_step=1.5),
    "25 MVA 110/20 kV": TransformerType(s_nom=25, vsc=11.2, vscr=0.282, phase_shift=150, tap_step=1.5),
    "40 MVA 110/10 kV": TransformerType(s_nom=40, vsc=10.04, vscr=0.295, phase_shift=150, tap_step=1.5),
    "40 MVA 110/20 kV": TransformerType(s_nom=40, vsc=11.2, vscr=0.302, phase_shift=150, tap_step=1.5),
    "63 MVA 110/10 kV": TransformerType(s_nom=63, vsc=10.04, vscr=0.31, phase_shift=150, tap_step=1.5),
    "63 MVA 110/20 kV": TransformerType(s_nom=63, vsc=11.2, vscr=0.322, phase_shift=150, tap_step=1.5),
}
