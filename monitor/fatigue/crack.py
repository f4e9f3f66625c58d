"""Grows a crack through a spectrum of stress ranges, by integration. The order of the cycles is ignored."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from numpy.typing import ArrayLike

from monitor.fatigue.crack_geometry import CrackSize, Geometry, crack_geometry
from monitor.fatigue.crack_laws import GrowthLaw, GrowthRate, growth_law

__all__ = ["Crack", "CrackGrowth", "CrackSize", "grow_crack"]

Limit = Literal["critical", "geometry"]

LONGEST_STEP = 0.05  # in the logarithm of the size
SHORTEST_STEP = 1e-7
TOLERANCE = 1e-5  # of one step
# A range that passes the threshold makes the rate jump, and steps are halved to find where. One end of a surface crack
# can stay at the threshold for long, so after so many halvings the steps have a fixed length.
MOST_HALVINGS = 150
FIXED_STEP = 0.01


class CrackGrowth(NamedTuple):
    """Where growth ended, and after how many passes of the spectrum."""

    repeats: float
    depth: float
    half_length: float | None
    limit: Limit | None  # the critical depth, or the longest crack that the geometry's formula holds for

    @property
    def size(self) -> CrackSize:
        return CrackSize(self.depth, self.half_length)


@dataclass(frozen=True)
class Crack:
    """How a crack grows, and up to which depth. It holds no present size: callers keep that."""

    law: GrowthLaw
    geometry: Geometry
    critical: float  # mm

    def __post_init__(self) -> None:
        self.geometry.checked_depth("critical", self.critical)

    def limit(self, size: CrackSize) -> Limit | None:
        """The limit that a crack of this size has reached. It is not grown beyond one."""
        if size.depth >= self.critical:
            return "critical"
        return "geometry" if (size.half_length or 0) >= self.geometry.longest else None

    def smallest_growing_range(self, size: CrackSize) -> float:
        """In MPa: the range at the threshold, at whichever point of the crack's front grows first."""
        deep, surface = self.geometry.factors(size.depth, size.half_length or size.depth)
        return self.law.threshold / (max(deep, surface or 0) * math.sqrt(math.pi * size.depth))

    def grow(self, size: CrackSize, ranges: ArrayLike, counts: ArrayLike, repeats: float = math.inf) -> CrackGrowth:
        """Apply the spectrum `repeats` times, which need not be a whole number, or until the crack reaches a limit.

        Without `repeats`, the result has the passes up to that limit: infinite if the crack does not get there.
        """
        if not repeats >= 0:
            raise ValueError(f"repeats must be 0 or more, not {repeats!r}")
        rate = GrowthRate(self.law, ranges, counts)
        if self.limit(size) or not repeats:
            return CrackGrowth(0.0, *size, self.limit(size))
        depth, length = size.depth, size.half_length or size.depth

        def slopes(deeper: float, longer: float) -> _State | None:
            a, c = depth * math.exp(deeper), length * math.exp(longer)
            deep, surface = self.geometry.factors(a, c)
            root = math.sqrt(math.pi * a)
            down = rate(deep * root) / a
            along = down if surface is None else rate(surface * root) / c
            mean = (down + along) / 2
            return (down / mean, along / mean, 1 / mean) if mean > 1e-200 else None

        ends = math.log(self.critical / depth), math.log(self.geometry.longest / length), repeats
        deeper, longer, passes = _integrate(slopes, ends)
        grown = CrackSize(
            self.critical if deeper == ends[0] else depth * math.exp(deeper),
            size.half_length and (self.geometry.longest if longer == ends[1] else length * math.exp(longer)),
        )
        return CrackGrowth(passes if self.limit(grown) else repeats, *grown, self.limit(grown))


def grow_crack(
    ranges: ArrayLike,
    counts: ArrayLike,
    law: str,
    geometry: str,
    depth: float,
    critical: float,
    *,
    half_length: float | None = None,
    repeats: float = math.inf,
) -> CrackGrowth:
    """Repeat a spectrum (ranges in MPa) until a crack has grown from `depth` to `critical` (mm). Raises ValueError.

    grow_crack([80], [1], "bs7910:air", "edge:width=100", depth=0.5, critical=20).repeats
    grow_crack([80], [1], "bs7910:air", "surface:thickness=25,weld=25", 0.5, 20, repeats=1e5).depth
    """
    crack = Crack(growth_law(law), crack_geometry(geometry), critical)
    size = crack.geometry.size(depth, half_length)
    if depth > critical:
        raise ValueError(f"depth must not be above critical, but {depth:g} mm is above {critical:g} mm")
    return crack.grow(size, ranges, counts, repeats)


# The logarithms of the depth and of the half-length, each over its first value, and the passes. They are integrated
# over the mean of the two logarithms, which keeps steps even however fast the crack grows, or if one end stands still.
_State = tuple[float, float, float]
_Slopes = Callable[[float, float], _State | None]  # None where the crack does not grow


def _integrate(slopes: _Slopes, ends: _State) -> _State:
    """The state when its first part reaches its end, or when the crack stops growing."""
    state, first = (0.0, 0.0, 0.0), slopes(0.0, 0.0)
    step, halvings = LONGEST_STEP, 0
    while first:
        step = min(step, *((end - now) / slope for end, now, slope in zip(ends, state, first, strict=True) if slope))
        after, error = _runge_kutta(slopes, state, first, step)
        following = slopes(after[0], after[1])
        if error == math.inf or not following:
            if step < SHORTEST_STEP:
                break
            step /= 2
        elif error > TOLERANCE and step > (SHORTEST_STEP if halvings < MOST_HALVINGS else FIXED_STEP):
            step, halvings = step / 2, halvings + 1
        elif (share := _share_before(ends, state, after)) < 1 - 1e-6:
            step *= share
        else:
            state, first = after, following
            a, c, n = (end if now >= end * (1 - 1e-10) else now for now, end in zip(state, ends, strict=True))
            if a == ends[0] or c == ends[1] or n == ends[2]:
                return a, c, n
            step = min(2 * step, LONGEST_STEP) if error < TOLERANCE / 8 else step
            step = step if halvings < MOST_HALVINGS else max(step, FIXED_STEP)
    return state


def _share_before(ends: _State, state: _State, after: _State) -> float:
    """How much of a step lies before the first end that it passes."""
    steps = zip(ends, state, after, strict=True)
    return min(((end - now) / (then - now) for end, now, then in steps if then > end), default=1.0)


def _runge_kutta(slopes: _Slopes, state: _State, first: _State, step: float) -> tuple[_State, float]:
    """The state after one classical step, and a measure of its error: infinite if the crack stops within it."""
    stages = [first]
    for part in step / 2, step / 2, step:
        if not (stage := slopes(state[0] + part * stages[-1][0], state[1] + part * stages[-1][1])):
            return state, math.inf
        stages.append(stage)
    parts = list(zip(state, *stages, strict=True))
    a, c, n = (now + step * (k1 + 2 * k2 + 2 * k3 + k4) / 6 for now, k1, k2, k3, k4 in parts)
    shape, _, passes = (abs(k1 - k2 - k3 + k4) for _, k1, k2, k3, k4 in parts)
    return (a, c, n), step * max(shape, passes / max(first[2], state[2]))
