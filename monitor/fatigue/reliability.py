"""The probability of fatigue failure, also after inspections that found nothing.

A detail fails when its damage reaches its capacity. The capacity is lognormal: the scatter of the S-N curve and of
Miner's rule. The error of the stress is lognormal too, but acts through the curve's knees and cut-off. So damage is
here an array, with a value for each stress error, and the probability is integrated over them. Such arrays add and
scale as damage does.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drivers.arrays import Floats
from monitor.fatigue import keys
from monitor.fatigue.mean_stress import MeanStress
from monitor.fatigue.piecewise import Curve
from monitor.fatigue.quadrature import gauss_legendre

__all__ = ["METHODS", "Detection", "Inspection", "Reliability", "Scatter", "detection", "reliability"]

INITIAL_DEPTH, FINAL_DEPTH = 0.15, 25.0  # mm; an S-N curve has no crack, so one is assumed to grow between these

# Stress errors, in standard deviations: close enough to resolve a cut-off, and far enough for a tiny probability.
_ERRORS = np.concatenate([np.arange(-80, -20) / 10, np.arange(-100, 400) / 50, np.arange(40, 201) / 5])
_LOG_WEIGHTS = np.log(np.gradient(_ERRORS)) - _ERRORS**2 / 2
_NO_ERROR = int(np.flatnonzero(_ERRORS == 0)[0])
_MEAN_ERRORS = np.concatenate([[-8, -5, -3], np.arange(-4, 13) / 2, [8, 12, 20, 40]])  # a mean-stress model is smooth
_TAIL = 7.0  # standard deviations of the capacity that are integrated


def within(name: str, value: object, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise ValueError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
    return float(value)


SLOPES = 1.0, 100.0
RANGES = {
    "probability": (1e-9, 0.5),
    "stress_cov": (0.0, 0.5),
    "k": (0.0, 5.0),
    "s": (0.05, 1.0),
    "miner_cov": (0.0, 1.0),
}


class Reliability(NamedTuple):
    """The probability of failure, and the reliability index: probability = Φ(−beta)."""

    probability: float
    beta: float


class Detection(NamedTuple):
    """An inspection method. It finds a crack of depth a with the probability 1 − 1 / (1 + (a / x0)^b), in mm."""

    x0: float
    b: float

    def log_missed(self, life_used: Floats) -> Floats:
        """The log of the probability that the crack is missed. It grows by Paris' law with m = 3."""
        first, last = INITIAL_DEPTH**-0.5, FINAL_DEPTH**-0.5
        depth = (first - life_used * (first - last)) ** -2
        return np.asarray(-np.log1p((depth / self.x0) ** self.b))


_SURFACE = {"": Detection(0.45, 0.90), ":ground": Detection(0.40, 1.43), ":underwater": Detection(1.16, 0.90)}
METHODS = {
    **{name + access: each for name in ("eddy-current", "magnetic-particle") for access, each in _SURFACE.items()},
    "standing": Detection(math.inf, 1.0),  # finds no crack, and shows only that the detail has not failed
}
_ALIASES = {
    "good": "eddy-current:ground",
    "normal": "eddy-current",
    "poor": "eddy-current:underwater",
    "none": "standing",
}


def detection(method: str | Detection) -> Detection:
    """The method of a name in METHODS, or of "custom:x0=0.4,b=1.4". Raises ValueError."""
    if isinstance(method, Detection):
        return method
    name = str(method).strip().lower()
    spelled = "-".join(name.replace("_", " ").split()).replace("particles", "particle")
    if found := METHODS.get(_ALIASES.get(spelled, spelled)):
        return found
    kind, _, rest = name.partition(":")
    if kind != "custom":
        hint = f"choose from {', '.join(METHODS)}, or give your own as custom:x0=0.4,b=1.4"
        raise ValueError(f"unknown inspection method {method!r}{keys.suggestion(name, METHODS)}; {hint}")
    table = keys.parse(rest, ())
    if table.keys() != {"x0", "b"}:
        raise ValueError("a custom method needs x0, the depth in mm that it finds half the time, and the exponent b")
    return Detection(within("x0 (in mm)", table["x0"], 0.01, 1000), within("b", table["b"], 0.1, 10))


class Inspection(NamedTuple):
    """An inspection that found nothing, and the damage until then."""

    damage: Floats
    method: str | Detection


@dataclass(frozen=True)
class Scatter:
    """What is uncertain. The S-N curve lies `k` deviations of `s` in log N below the mean curve."""

    stress_cov: float = 0.1
    k: float = 2.0
    s: float = 0.2
    miner_cov: float = 0.3

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            within(name, value, *RANGES[name])

    def damage_of_total(self, damage: float, slope: float) -> Floats:
        """At each stress error, of a damage whose cycles are not known, such as an initial damage."""
        growth = np.minimum(within("slope", slope, *SLOPES) * self._log_errors(_ERRORS), 300)
        return np.asarray(within("damage", damage, 0, 1e100) * np.exp(growth))

    def damage_of_cycles(
        self,
        curve: Curve,
        counts: ArrayLike,
        ranges: ArrayLike,
        means: ArrayLike = 0.0,
        mean_stress: MeanStress | None = None,
    ) -> Floats:
        """At each stress error. `curve` is without safety factors. The error acts on the means too."""
        given = np.broadcast_arrays(*(np.asarray(each, np.float64).ravel() for each in (counts, ranges, means)))
        count, stress_range, mean = given
        if not (np.isfinite(given).all() and (count >= 0).all() and (stress_range >= 0).all()):
            raise ValueError("counts and ranges are finite numbers of at least 0, and means are finite numbers")
        errors = np.exp(self._log_errors(_ERRORS))
        if mean_stress is None:
            return _miner_sums(curve, count, stress_range, errors)
        damage = np.zeros(len(errors))
        for error, unit in zip(np.exp(self._log_errors(_MEAN_ERRORS)), np.eye(len(_MEAN_ERRORS)), strict=True):
            share = np.interp(_ERRORS, _MEAN_ERRORS, unit)
            equivalent = mean_stress.equivalent_range(stress_range * error, mean * error) / error
            damage[share > 0] += share[share > 0] * _miner_sums(curve, count, equivalent, errors[share > 0])
        return damage

    @staticmethod
    def nominal(damage: Floats) -> float:
        """The damage if the stress is as measured."""
        return float(damage[_NO_ERROR])

    def reliability(self, damage: Floats, inspections: Sequence[Inspection] = ()) -> Reliability:
        """Of failure by `damage`, given that the detail stood and showed no crack at each inspection."""
        stood = np.max([np.zeros_like(damage), *(each.damage for each in inspections)], axis=0)
        low, high = self._deviations(stood), self._deviations(np.maximum(damage, stood))
        failed = self._log_mass(low, high, inspections)
        stands = self._log_mass(high, np.full_like(high, np.inf), inspections)
        total = float(np.logaddexp(failed, stands))
        beta = _index(failed - total) if failed < stands else -_index(stands - total)
        return Reliability(math.exp(failed - total), beta)

    def service_until(
        self, probability: float, damage: Floats, further: Floats, inspections: Sequence[Inspection] = ()
    ) -> float:
        """How many times `further` can be added to `damage` until `probability` is reached: 0 to infinity.

        With the damage of one second as `further`, the result is in seconds.
        """
        target = -NormalDist().inv_cdf(within("probability", probability, *RANGES["probability"]))

        def margin(times: float) -> float:
            return self.reliability(damage + times * further, inspections).beta - target

        if margin(0) <= 0:
            return 0.0
        low, high = -70.0, 70.0  # of the logarithm
        if margin(math.exp(high)) > 0:
            return math.inf
        while high - low > 1e-6:
            middle = (low + high) / 2
            low, high = (middle, high) if margin(math.exp(middle)) > 0 else (low, middle)
        return math.exp(high)

    @property
    def _capacity(self) -> tuple[float, float]:
        """The mean and the deviation of its logarithm."""
        deviation = self.s * math.log(10)
        return self.k * deviation, math.sqrt(math.log1p(self.miner_cov**2) + deviation**2)

    def _log_errors(self, deviations: Floats) -> Floats:
        return deviations * math.sqrt(math.log1p(self.stress_cov**2))

    def _deviations(self, damage: Floats) -> Floats:
        mean, deviation = self._capacity
        with np.errstate(divide="ignore"):
            return np.asarray((np.log(damage) - mean) / deviation)

    def _log_mass(self, low: Floats, high: Floats, inspections: Sequence[Inspection]) -> float:
        """The log of the probability, but for a constant, of a capacity between the limits and no crack found."""
        rows = low < high
        if not rows.any():
            return -math.inf
        likeliest = np.clip(0, low[rows], high[rows])
        reach = np.hypot(likeliest, _TAIL)
        start, end = np.maximum(low[rows], -reach)[:, None], np.minimum(high[rows], reach)[:, None]
        nodes, weights = gauss_legendre(40)
        capacity = start + (end - start) * (nodes + 1) / 2
        terms = _LOG_WEIGHTS[rows, None] + np.log(end - start) + np.log(weights) - capacity**2 / 2
        for damage, method in inspections:
            life_used = np.exp((self._deviations(damage[rows])[:, None] - capacity) * self._capacity[1])
            terms += detection(method).log_missed(life_used)
        return float(terms.max() + np.log(np.exp(terms - terms.max()).sum()))


def _miner_sums(curve: Curve, count: Floats, ranges: Floats, factors: Floats) -> Floats:
    """The damage of the cycles with their ranges times each factor. Sorted, each segment has one run of them."""
    order = np.argsort(ranges)
    order = order[count[order] > 0]
    count, ranges = count[order], ranges[order]
    damage, end = np.zeros(len(factors)), np.full(len(factors), len(ranges))
    with np.errstate(over="ignore", under="ignore"):
        for start, m, c in curve.segments:
            sums = np.append(0.0, np.cumsum(count * np.minimum(ranges**m / c, 1e100)))
            first = np.searchsorted(ranges, start / factors)
            damage += (sums[end] - sums[first]) * np.minimum(factors**m, 1e100)
            end = first
    return damage


def _index(log_probability: float) -> float:
    """−Φ⁻¹ of a probability, also of one too small for a float."""
    if log_probability > -700:
        return -NormalDist().inv_cdf(math.exp(log_probability))
    if log_probability == -math.inf:
        return math.inf
    return math.sqrt(-2 * log_probability - math.log(-4 * math.pi * log_probability))


def reliability(
    damage: float,
    slope: float = 3.0,
    stress_cov: float = 0.1,
    *,
    k: float = 2.0,
    s: float = 0.2,
    miner_cov: float = 0.3,
    inspections: Iterable[tuple[float, str]] = (),
) -> Reliability:
    """For a damage without safety factors, on a design curve of one slope. For other curves, use `Scatter`.

    Each inspection found nothing, and is the damage at its time and its method. Raises ValueError.

    reliability(0.5, slope=3, stress_cov=0.1).beta                       # 2.592
    reliability(1.0, inspections=[(0.5, "eddy-current")]).probability    # 0.0362
    """
    scatter = Scatter(stress_cov, k, s, miner_cov)
    now = scatter.damage_of_total(damage, slope)
    done = [
        Inspection(
            scatter.damage_of_total(within("the damage at an inspection", then, 0, damage), slope), detection(by)
        )
        for then, by in inspections
    ]
    return scatter.reliability(now, done)
