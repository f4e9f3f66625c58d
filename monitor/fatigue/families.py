"""Design curves, with constants from secondary sources, and the strain-life curve. In stress ranges and MPa."""

import math
from bisect import bisect
from collections.abc import Mapping
from functools import partial

import numpy as np

from monitor.fatigue.piecewise import Curve, Segment, crossing, through, with_knee

_MPA_PER_KSI = 6.894757293168
_DNV_REFERENCE_THICKNESS = 25.0  # mm
_STRAIN_LIFE_TOLERANCE = 0.003  # of the life, from one reversal to _LONGEST cycles
_LONGEST, _GRID = 1e15, 4096

_WELDS = ("36", "40", "45", "50", "56", "63", "71", "80", "90", "100", "112", "125")
EN1993 = (*_WELDS, "140", "160")
EN1993_2025 = {  # the slopes and the knees of each kind of detail
    "welded": ((3, 5), (5e6,)),
    "light-notch": ((5, 9), (2e6,)),
    "sharp-notch": ((3, 5), (2e6,)),
    "lattice": ((5, 9), (1e7,)),
    "shear": ((5,), ()),
}
_LATER_KNEE_BELOW = 71  # the category, of a welded detail in 2025
IIW = dict.fromkeys(_WELDS, 3) | {"160": 5, "225": 3}  # the first slope; 160 is parent metal, 225 for notch stress
IIW_ALUMINIUM = dict.fromkeys(("12", "14", "16", "18", "22", "25", "28", "32", "36", "40", "45", "50"), 3) | {"71": 5}
AASHTO = {  # A / 1e8 in ksi³, and the threshold in ksi
    "A": (250, 24),
    "B": (120, 16),
    "B'": (61, 12),
    "C": (44, 10),
    "C'": (44, 12),
    "D": (22, 7),
    "E": (11, 4.5),
    "E'": (3.9, 2.6),
}
BS7608 = {  # m and c
    "B": (4, 1.01e15),
    "C": (3.5, 4.23e13),
    "D": (3, 1.52e12),
    "E": (3, 1.04e12),
    "F": (3, 6.3e11),
    "F2": (3, 4.3e11),
    "G": (3, 2.5e11),
    "W": (3, 1.6e11),
    "T": (3, 1.46e12),
}
BS7608_2014 = {name: BS7608[name] for name in ("D", "E", "F", "F2", "G")} | {"W1": (3, 9.33e10)}
DNV_E301 = {"stud": (3, 1.2e11), "studless": (3, 6.0e10), "stranded": (4, 3.4e14), "spiral": (4.8, 1.7e17)}  # m and c
DNV_ENVIRONMENTS = ("air", "cp", "fc")
DNV = {  # m1, log a1 in air and with CP, log a2, log a in FC, k in air and with CP, k in FC
    "B1": (4, 15.117, 14.917, 17.146, 12.436, 0.00, 0.00),
    "B2": (4, 14.885, 14.685, 16.856, 12.262, 0.00, 0.00),
    "C": (3, 12.592, 12.192, 16.320, 12.115, 0.05, 0.15),
    "C1": (3, 12.449, 12.049, 16.081, 11.972, 0.10, 0.15),
    "C2": (3, 12.301, 11.901, 15.835, 11.824, 0.15, 0.15),
    "D": (3, 12.164, 11.764, 15.606, 11.687, 0.20, 0.20),
    "E": (3, 12.010, 11.610, 15.350, 11.533, 0.20, 0.20),
    "F": (3, 11.855, 11.455, 15.091, 11.378, 0.25, 0.25),
    "F1": (3, 11.699, 11.299, 14.832, 11.222, 0.25, 0.25),
    "F3": (3, 11.546, 11.146, 14.576, 11.068, 0.25, 0.25),
    "G": (3, 11.398, 10.998, 14.330, 10.921, 0.25, 0.25),
    "W1": (3, 11.261, 10.861, 14.101, 10.784, 0.25, 0.25),
    "W2": (3, 11.107, 10.707, 13.845, 10.630, 0.25, 0.25),
    "W3": (3, 10.970, 10.570, 13.617, 10.493, 0.25, 0.25),
}


def en1993(category: str) -> Curve:
    """EN 1993-1-9:2005, direct stress. The category is the range at 2e6 cycles."""
    return through(float(category), 2e6, slopes=(3, 5), knees=(5e6,), cutoff=1e8)


def en1993_2025(category: float, detail: str) -> Curve:
    """EN 1993-1-9:2025. The category is the range at 2e6 cycles."""
    slopes, knees = EN1993_2025[detail]
    if detail == "welded" and category < _LATER_KNEE_BELOW:
        knees = (1e7,)
    return through(category, 2e6, slopes, knees, cutoff=1e8)


def newer_edition(curve: Curve) -> str:
    """What a user of this curve should know about the next edition of its standard. Empty for most curves."""
    for category in EN1993:
        if float(category) < _LATER_KNEE_BELOW and curve == en1993(category):
            new = en1993_2025(float(category), "welded")
            times = float(new.damage(curve.cutoff) / curve.damage(curve.cutoff))
            return (
                f"en1993:{category} is the curve of 2005. For a welded detail, en1993-2025:{category} gives ranges"
                f" below {curve.segments[0].start:.3g} MPa up to {times:.2f} times the damage,"
                f" and its cut-off is {new.cutoff:.3g} MPa, not {curve.cutoff:.3g}"
            )
    return ""


def iiw(category: str, classes: Mapping[str, int] = IIW) -> Curve:
    """The IIW recommendations, under variable amplitude. FAT is the range at 2e6 cycles."""
    m = classes[category]
    return through(float(category), 2e6, slopes=(m, 2 * m - 1), knees=(1e7,))


def aashto(category: str) -> Curve:
    """AASHTO LRFD: N = A / range³ in ksi. Its thresholds are for infinite-life design, and are no cut-offs."""
    a, threshold = AASHTO[category]
    return Curve((Segment(0, 3, a * 1e8 * _MPA_PER_KSI**3),), threshold=threshold * _MPA_PER_KSI)


def bs7608(category: str, classes: Mapping[str, tuple[float, float]] = BS7608, knee: float = 1e7) -> Curve:
    """BS 7608 in air, two standard deviations below the mean. `knee` is in cycles."""
    m, c = classes[category]
    return with_knee(Curve((Segment(0, m, c),)), (c / knee) ** (1 / m), m + 2)


def dnv_e301(category: str) -> Curve:
    """DNV-OS-E301, mooring chain and wire rope in tension."""
    return Curve((Segment(0, *DNV_E301[category]),))


def dnv(category: str, environment: str, thickness: float = _DNV_REFERENCE_THICKNESS) -> Curve:
    """DNV-RP-C203:2016: log N = log a - m log(range (t / 25)^k), with t in mm and no less than 25."""
    m, in_air, protected, below_knee, corroding, k, k_corroding = DNV[category]
    ratio = max(1.0, thickness / _DNV_REFERENCE_THICKNESS)
    if environment == "fc":
        return Curve((Segment(0, 3, 10**corroding),)).factored(ratio**k_corroding)
    upper, lower = Segment(0, m, 10 ** (in_air if environment == "air" else protected)), Segment(0, 5, 10**below_knee)
    # The constants are rounded, so at the nominal knee damage would jump, for some classes downwards.
    return Curve((upper._replace(start=crossing(upper, lower)), lower)).factored(ratio**k)


def strain_life(modulus: float, sf: float, b: float, ef: float, c: float) -> Curve:
    """Coffin–Manson–Basquin, Δε / 2 = sf / E (2N)^b + ef (2N)^c, as straight segments in E Δε. E and sf in MPa."""
    log_reversals = np.linspace(0, math.log(2 * _LONGEST), _GRID)
    log_range = np.logaddexp(math.log(2 * sf) + b * log_reversals, math.log(2 * modulus * ef) + c * log_reversals)
    log_life = log_reversals - math.log(2)

    def slope(first: int, last: int) -> float:
        return float((log_life[last] - log_life[first]) / (log_range[first] - log_range[last]))

    def excess(first: int, last: int) -> float:
        """The most by which the chord between two points of the grid overstates the log life."""
        log_c = log_life[first:last] + slope(first, last) * log_range[first:last]
        return float(log_c[0] - log_c.min())

    # The curve is convex, so every chord errs to one side. Lowering them all by half of that halves the error.
    half = 0.99 * math.log1p(_STRAIN_LIFE_TOLERANCE)
    segments, first = [], 0
    while first < _GRID - 1:
        last = first + 1 + bisect(range(first + 2, _GRID), 2 * half, key=partial(excess, first))
        m = slope(first, last)
        start = math.exp(log_range[last]) if last < _GRID - 1 else 0.0
        segments.append(Segment(start, m, math.exp(log_life[first] - half + m * log_range[first])))
        first = last
    return Curve(tuple(segments), modulus)
