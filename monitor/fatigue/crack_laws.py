"""Crack growth laws: the mm that one cycle adds to a crack, from its ΔK in N/mm^1.5."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from monitor.fatigue.crack_keys import build, within

LARGEST_RANGE = 1e12  # MPa; its powers stay finite


@dataclass(frozen=True)
class GrowthLaw:
    """No growth up to the threshold, and above it the smaller of a1 ΔK^m1 and a2 ΔK^m2. Paris's law has both alike."""

    a1: float
    m1: float
    a2: float
    m2: float
    threshold: float

    @property
    def transition(self) -> float:
        """The ΔK at which the second stage takes over."""
        if self.m1 == self.m2:
            return 0.0
        return math.exp(min(math.log(self.a2 / self.a1) / (self.m1 - self.m2), 700))


def _paris(a: float, m: float, threshold: float = 0.0) -> GrowthLaw:
    stage = _stage("", a, m)
    return GrowthLaw(*stage, *stage, _threshold(threshold))


def _two_stage(a1: float, m1: float, a2: float, m2: float, threshold: float = 0.0) -> GrowthLaw:
    law = GrowthLaw(*_stage("1", a1, m1), *_stage("2", a2, m2), _threshold(threshold))
    if m1 <= m2:
        raise ValueError(f"the first stage is the steeper one: m1 must be above m2, not {m1:g} against {m2:g}")
    return law


def _stage(number: str, a: float, m: float) -> tuple[float, float]:
    return within(f"a{number}", a, 1e-40, 1e-3, "(for mm a cycle, and ΔK in N/mm^1.5)"), within(f"m{number}", m, 1, 12)


def _threshold(threshold: float) -> float:
    return within("threshold", threshold, 0, 1000, "N/mm^1.5")


# BS 7910's constants are second-hand: steel, R ≥ 0.5, the mean plus two deviations.
LAWS: dict[str, Callable[..., GrowthLaw]] = {
    "paris": _paris,
    "two-stage": _two_stage,
    "bs7910:air": partial(_two_stage, 2.10e-17, 5.10, 1.29e-12, 2.88, threshold=63.0),
    "bs7910:cp": partial(_two_stage, 2.10e-17, 5.10, 2.02e-11, 2.67, threshold=63.0),
    "bs7910:fc": partial(_two_stage, 1.72e-13, 3.42, 7.48e-7, 1.11, threshold=0.0),
    "bs7910:simple": partial(_paris, 5.21e-13, 3.0, threshold=63.0),
    "bs7910:simple-marine": partial(_paris, 2.3e-12, 3.0, threshold=0.0),
}


def growth_law(spec: str | GrowthLaw) -> GrowthLaw:
    return spec if isinstance(spec, GrowthLaw) else build(spec, LAWS, "paris:a=5.21e-13,m=3")


class GrowthRate:
    """The growth by one pass of a spectrum. Running sums over the sorted ranges apply the threshold and the stage to
    each range, at a cost that hardly depends on their number."""

    def __init__(self, law: GrowthLaw, ranges: ArrayLike, counts: ArrayLike) -> None:
        sizes, numbers = np.asarray(ranges, float), np.asarray(counts, float)
        if sizes.ndim != 1 or sizes.shape != numbers.shape:
            raise ValueError("ranges and counts must be two lists of the same length")
        if not np.all((sizes >= 0) & (sizes <= LARGEST_RANGE) & (numbers >= 0) & (numbers <= 1e30)):
            raise ValueError("ranges (in MPa) and counts must be finite, and 0 or more")
        order = np.argsort(sizes)
        sizes, numbers = sizes[order], numbers[order]
        self._law, self._transition = law, max(law.transition, law.threshold)
        self._ranges = sizes.data  # a memoryview gives plain floats, which are faster than numpy's one at a time
        self._first_below = np.append(0.0, np.cumsum(numbers * sizes**law.m1)).data
        self._second_from = np.append(np.cumsum((numbers * sizes**law.m2)[::-1])[::-1], 0.0).data

    def __call__(self, intensity: float) -> float:
        """In mm, where a range of 1 MPa gives a ΔK of `intensity`."""
        law = self._law
        growing = bisect_right(self._ranges, law.threshold / intensity)
        second = bisect_right(self._ranges, self._transition / intensity, growing)
        first_stage = law.a1 * math.pow(intensity, law.m1) * (self._first_below[second] - self._first_below[growing])
        return first_stage + law.a2 * math.pow(intensity, law.m2) * self._second_from[second]
