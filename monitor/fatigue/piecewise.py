"""An S-N curve as straight lines on log-log axes, and the ways to build one. Ranges are in MPa."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drivers.arrays import Floats

_ROUNDING = 1e-12  # how far apart, relatively, arithmetic may leave two lines that meet


class Segment(NamedTuple):
    """N = c / range^m, from the range `start` (included) up to the next segment's."""

    start: float
    m: float
    c: float


@dataclass(frozen=True)
class Curve:
    """Segments from the highest ranges to the lowest. Ranges below the last one's start do no damage."""

    segments: tuple[Segment, ...]
    modulus: float | None = None
    """Of a strain-life curve, in MPa. Its ranges are ranges of strain times this."""
    threshold: float | None = field(default=None, compare=False)
    """For infinite life, in MPa, if the family has one. It changes no damage: `describe` and `factored` drop it."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "segments", tuple(Segment(*map(float, each)) for each in self.segments))
        if not self.segments:
            raise ValueError("a curve needs at least one segment")
        for start, m, c in self.segments:
            if not (0 <= start < math.inf and 0 < m < math.inf and 1e-300 < c < 1e300):
                raise ValueError(f"m and c must be finite and above 0, and from at least 0: {m=:g}, {c=:g}, {start=:g}")
            if m > 1000:
                raise ValueError(f"a slope of {m:g} is too large to compute with; it is m of N = c / range^m")
        for upper, lower in pairwise(self.segments):
            knee = upper.start
            if knee <= lower.start:
                raise ValueError("list the segments from the highest stress ranges to the lowest")
            if (lower.m - upper.m) * math.log(knee) - math.log(lower.c) + math.log(upper.c) > _ROUNDING:
                raise ValueError(
                    f"a range just above {knee:g} MPa would do less damage than one just below; "
                    "leave out that segment's 'from', and the knee is put where the two lines meet"
                )

    @property
    def cutoff(self) -> float:
        """The smallest range that does damage, in MPa; 0 where every range does."""
        return self.segments[-1].start

    def damage(self, ranges: ArrayLike) -> Floats:
        """Miner's 1 / N for one cycle of each stress range."""
        stress_range = np.asarray(ranges, dtype=np.float64)
        if not np.all(stress_range >= 0):
            raise ValueError("a stress range is a number of at least 0: the high stress minus the low")
        damage = np.zeros_like(stress_range)
        with np.errstate(over="ignore"):
            for start, m, c in reversed(self.segments):
                damage = np.where(stress_range >= start, stress_range**m / c, damage)
        return damage[()]  # a number for a number

    def life(self, ranges: ArrayLike) -> Floats:
        """The cycles to failure at each stress range; infinite below the cut-off."""
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / self.damage(ranges)

    def strength(self, cycles: ArrayLike) -> Floats:
        """The smallest stress range that fails within each number of cycles; never less than the cut-off."""
        life = np.asarray(cycles, dtype=np.float64)
        if not np.all(life > 0):
            raise ValueError("a life is a number of cycles above 0")
        strength, top = np.full_like(life, math.inf), math.inf
        with np.errstate(over="ignore"):
            for start, m, c in self.segments:
                on_line = np.maximum((c / life) ** (1 / m), start)
                strength, top = np.where(on_line < top, on_line, strength), start
        return strength[()]

    def down_to(self, stress_range: float) -> tuple[Segment, ...]:
        """The segments, cut off at a range. One that only touches that range is left out."""
        *upper, last = self.segments[: 1 + sum(each.start > stress_range * (1 + _ROUNDING) for each in self.segments)]
        at_its_start = math.isclose(last.start, stress_range, rel_tol=_ROUNDING)
        return (*upper, last if at_its_start else last._replace(start=stress_range))

    def require_modulus(self, modulus: float | None) -> None:
        """Refuses a strain-life curve unless its stress is strain times `modulus`; None where it is not from strain."""
        if self.modulus is None:
            return
        if modulus is None:
            raise ValueError("a strain-life curve needs readings in strain, with `unit` and `modulus` and no `scale`")
        if not math.isclose(modulus, self.modulus, rel_tol=1e-9):
            raise ValueError(f"its modulus is {self.modulus:.10g} MPa but `modulus` is {modulus:.10g}; make them equal")

    def factored(self, gamma: float) -> "Curve":
        """This curve with every stress range divided by a partial safety factor: knees and cut-off too."""
        if not 0 < gamma < math.inf:
            raise ValueError(f"a partial safety factor is a finite number above 0, not {gamma!r}")
        try:
            return Curve(tuple(Segment(s / gamma, m, c * gamma**-m) for s, m, c in self.segments), self.modulus)
        except OverflowError:
            raise ValueError(f"a partial safety factor of {gamma:g} is too small to compute with") from None

    def describe(self) -> dict[str, Any]:
        """The table, fit for JSON, from which `curve` makes this very curve again."""
        segments = [{"from": start, "m": m, "c": c} for start, m, c in self.segments]
        return {"segments": segments, **({"modulus": self.modulus} if self.modulus else {})}


def through(
    stress_range: float, cycles: float, slopes: Sequence[float], knees: Sequence[float] = (), cutoff: float = math.inf
) -> Curve:
    """The unbroken curve whose first slope passes through a point. `knees` and `cutoff` are in cycles."""
    if len(knees) != len(slopes) - 1:
        raise ValueError(f"give one knee between each two slopes: there are {len(slopes)} slopes, {len(knees)} knees")
    ends = [*knees, cutoff]
    if ends[0] < cycles or any(later <= earlier for earlier, later in pairwise(ends)):
        raise ValueError(f"knees and cutoff are numbers of cycles, not MPa, and must rise in order from {cycles:g}")
    segments = []
    for m, end in zip(slopes, ends, strict=True):
        c = cycles * stress_range**m
        stress_range, cycles = stress_range * (cycles / end) ** (1 / m), end
        segments.append(Segment(stress_range, m, c))
    return Curve(tuple(segments))


def through_points(ranges: Sequence[float], cycles: Sequence[float]) -> Curve:
    """Straight lines between points given in any order. The first and the last line go on without end."""
    if len(ranges) != len(cycles) or len(ranges) < 2:
        raise ValueError(f"give two points or more, each with its cycles: not {len(ranges)} and {len(cycles)} numbers")
    points = sorted(zip(cycles, ranges, strict=True))
    slopes = []
    for (shorter, higher), (longer, lower) in pairwise(points):
        if lower >= higher or longer == shorter:
            hint = "for an endurance limit, end the points there and give below=none"
            raise ValueError(f"the stress must fall from {shorter:g} to {longer:g} cycles; {hint}")
        slopes.append(math.log(longer / shorter) / math.log(higher / lower))
    return through(points[0][1], points[0][0], slopes, [life for life, _ in points[1:-1]])


def with_knee(curve: Curve, knee: float, m: float | None) -> Curve:
    """The curve down to the range `knee`, and from there on the slope `m`, or no damage."""
    *upper, last = curve.down_to(knee)
    if m == last.m:
        return replace(curve, segments=(*upper, last._replace(start=0)))
    tail = () if m is None else (Segment(0, m, last.c * last.start ** (m - last.m)),)
    return replace(curve, segments=(*upper, last, *tail))


def crossing(upper: Segment, lower: Segment) -> float:
    """The stress range at which the lines of two segments meet."""
    if upper.m == lower.m:
        raise ValueError(f"two segments of slope {upper.m:g} never meet; give the first a 'from', in MPa")
    return math.pow(lower.c / upper.c, 1 / (lower.m - upper.m))
