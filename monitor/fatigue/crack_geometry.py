"""The factor Y of ΔK = Y S √(πa) for a crack under tension, and the sizes in mm for which each formula holds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from monitor.fatigue.crack_keys import build, within

SMALLEST, LARGEST = 0.01, 1e5  # mm
LEAST_ASPECT = 0.01
TOE_DEPTH = 0.15  # mm; M_k at the surface is taken at this depth, since its formula has no limit at 0


class CrackSize(NamedTuple):
    """In mm. Only a surface crack has a half-length."""

    depth: float
    half_length: float | None = None


@dataclass(frozen=True)
class WeldToe:
    """The magnification M_k of Y at the toe of an attachment on a plate under axial load."""

    length: float  # of the attachment, from toe to toe
    thickness: float

    def __call__(self, depth: float) -> float:
        x, length = depth / self.thickness, self.length / self.thickness
        if length > 2:
            factor = 0.615 * x**-0.31 if x <= 0.073 else 0.83 * x**-0.20
        elif x <= 0.05 * length**0.55:
            factor = 0.51 * length**0.27 * x**-0.31
        else:
            factor = 0.83 * x ** (-0.15 * length**0.46)
        return max(1.0, float(factor))


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """A kind of crack in a plate."""

    deepest: float  # the formula holds up to this depth
    longest: float = math.inf  # and this half-length
    toe: WeldToe | None = None

    def size(self, depth: float, half_length: float | None = None) -> CrackSize:
        """Raises ValueError for a size outside the formula's range."""
        if half_length is not None:
            raise ValueError("only a surface crack has a length; leave it out")
        return CrackSize(self.checked_depth("depth", depth))

    def checked_depth(self, name: str, depth: float) -> float:
        return within(name, depth, SMALLEST, self.deepest * (1 + 1e-12), "mm for this geometry")  # 0.6 W is rounded

    def factors(self, depth: float, half_length: float) -> tuple[float, float | None]:
        """Y at the deepest point, and at the surface if the crack grows along it."""
        deep, surface = self._plain_factors(depth, half_length)
        if self.toe is None:
            return deep, surface
        # With less at the surface than below it, a shallow crack would grow deeper than its half-length.
        return deep * self.toe(depth), surface and surface * self.toe(min(depth, TOE_DEPTH))

    def _plain_factors(self, depth: float, half_length: float) -> tuple[float, float | None]:
        raise NotImplementedError


@dataclass(frozen=True)
class Constant(Geometry):
    """A crack whose Y does not change as it grows."""

    y: float

    def _plain_factors(self, depth: float, half_length: float) -> tuple[float, None]:
        return self.y, None


@dataclass(frozen=True)
class Edge(Geometry):
    """A crack with a straight front, which grows from one edge across the width."""

    width: float

    def _plain_factors(self, depth: float, half_length: float) -> tuple[float, None]:
        x = depth / self.width
        return 1.12 + x * (-0.231 + x * (10.55 + x * (-21.72 + x * 30.39))), None


@dataclass(frozen=True)
class Surface(Geometry):
    """A semi-elliptical crack, after Newman and Raju."""

    thickness: float
    width: float
    aspect: float  # depth / half-length, of a crack whose length is not given

    def size(self, depth: float, half_length: float | None = None) -> CrackSize:
        depth = self.checked_depth("depth", depth)
        if half_length is None:
            half_length = depth / self.aspect
        else:
            within("the half-length", half_length, depth, depth / LEAST_ASPECT, "mm at this depth")
        if half_length > self.longest:
            raise ValueError(
                f"the half-length must be at most {self.longest:g} mm, a quarter of the width, not {half_length:g}"
            )
        return CrackSize(depth, float(half_length))

    def _plain_factors(self, depth: float, half_length: float) -> tuple[float, float]:
        r, x = min(depth / half_length, 1.0), depth / self.thickness
        m1, m2, m3 = 1.13 - 0.09 * r, 0.89 / (0.2 + r) - 0.54, 0.5 - 1 / (0.65 + r) + 14 * (1 - r) ** 24
        q, cosine = 1 + 1.464 * r**1.65, math.cos(math.pi * half_length * math.sqrt(x) / self.width)
        deep = (m1 + m2 * x**2 + m3 * x**4) / math.sqrt(q * cosine)
        return deep, deep * (1.1 + 0.35 * x**2) * math.sqrt(r)


def _length(name: str, value: float) -> float:
    return within(name, value, 1, LARGEST, "mm")


def _toe(weld: float | None, thickness: float) -> WeldToe | None:
    return None if weld is None else WeldToe(_length("weld, the length of the attachment,", weld), thickness)


def _constant(y: float, thickness: float | None = None, weld: float | None = None) -> Geometry:
    if weld is not None and thickness is None:
        raise ValueError("a weld toe needs the plate's thickness in mm; add thickness=...")
    deepest = LARGEST if thickness is None else _length("thickness", thickness)
    return Constant(within("y", y, 0.1, 10), deepest=deepest, toe=_toe(weld, deepest))


def _edge(width: float, weld: float | None = None) -> Geometry:
    return Edge(_length("width", width), deepest=0.6 * width, toe=_toe(weld, width))


def _surface(thickness: float, aspect: float = 0.2, width: float | None = None, weld: float | None = None) -> Geometry:
    thickness, width = _length("thickness", thickness), math.inf if width is None else _length("width", width)
    aspect = within("aspect, the depth over the half-length,", aspect, LEAST_ASPECT, 1)
    return Surface(thickness, width, aspect, deepest=0.8 * thickness, longest=width / 4, toe=_toe(weld, thickness))


GEOMETRIES: dict[str, Callable[..., Geometry]] = {"constant": _constant, "edge": _edge, "surface": _surface}


def crack_geometry(spec: str | Geometry) -> Geometry:
    return spec if isinstance(spec, Geometry) else build(spec, GEOMETRIES, "edge:width=100")
