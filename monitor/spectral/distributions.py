"""The mean Miner damage of one cycle whose stress range is random, on any piecewise S-N curve. Ranges are in MPa."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from drivers.arrays import Floats
from monitor.fatigue.piecewise import Curve
from monitor.fatigue.quadrature import gauss_legendre

_CONVERGED = 1e-15
_MAX_TERMS = 100_000


def rayleigh(curve: Curve, rms: float) -> float:
    """The ranges of a narrow-band signal with this root mean square."""
    return weibull(curve, math.sqrt(8) * rms, 2)


def half_normal(curve: Curve, rms: float) -> float:
    """Twice the magnitude of a normal variable with this root mean square."""
    return weibull(curve, math.sqrt(8) * rms, 2, order=0.5)


def weibull(curve: Curve, scale: float, shape: float, order: float = 1) -> float:
    """P(range > S) = exp(−(S/scale)^shape); in general, (range/scale)^shape has the gamma distribution of `order`."""
    if scale <= 0:
        return 0.0
    damage = 0.0
    for low, high, m, c in _spans(curve):
        a = order + m / shape
        below_low, above_low = _gamma_shares(a, _power(low / scale, shape))
        below_high, above_high = _gamma_shares(a, _power(high / scale, shape))
        share = below_high - below_low if below_high < 0.5 else above_low - above_high  # whichever is more precise
        if share > 0:
            damage += math.exp(
                m * math.log(scale) - math.log(c) + math.lgamma(a) - math.lgamma(order) + math.log(share)
            )
    return damage


def weighted_rayleigh(curve: Curve, rms: float, weight: Callable[[Floats], Floats]) -> float:
    """Rayleigh's density times a smooth `weight` of z = amplitude / rms, by Gauss's rule on each segment."""
    damage, (nodes, weights) = 0.0, gauss_legendre(12)
    for low, high, m, c in _spans(curve):
        first = low / (2 * rms)
        last = min(high / (2 * rms), max(first, math.sqrt(m + 1)) + 9)  # 9 past the integrand's peak, nothing is left
        if first < last:
            # Panels are narrower towards the lower end, where a weight turns sharply and a far tail falls fastest.
            edges = first + (last - first) * np.linspace(0, 1, 25)[:, np.newaxis] ** 3
            half = np.diff(edges, axis=0) / 2
            z = edges[:-1] + half * (nodes + 1)
            with np.errstate(over="ignore"):
                integrand = np.exp(m * np.log(2 * rms * z) - math.log(c) - z**2 / 2) * z * weight(z)
                damage += float(np.sum(integrand * half * weights))
    return damage


def _spans(curve: Curve) -> Iterator[tuple[float, float, float, float]]:
    """Each segment's lowest and highest range, m and c."""
    high = math.inf
    for low, m, c in curve.segments:
        yield low, high, m, c
        high = low


def _power(base: float, exponent: float) -> float:
    return math.inf if base > 1e100 else math.pow(base, exponent)


def _gamma_shares(a: float, x: float) -> tuple[float, float]:
    """The regularised incomplete gamma functions P(a, x) and Q(a, x): Abramowitz and Stegun, 6.5.29 and 6.5.31."""
    if x == 0:
        return 0.0, 1.0
    if x == math.inf:
        return 1.0, 0.0
    front = math.exp(a * math.log(x) - x - math.lgamma(a))
    if x < a + 1:
        term = total = 1 / a
        for n in range(1, _MAX_TERMS):
            term *= x / (a + n)
            total += term
            if term < total * _CONVERGED:
                break
        return front * total, 1 - front * total
    fraction = 0.0
    for n in range(100 + int(math.sqrt(a)) * 10, 0, -1):  # from its far end, which is deep enough for any x ≥ a + 1
        fraction = n * (n - a) / (x + 2 * n + 1 - a - fraction)
    above = front / (x + 1 - a - fraction)
    return 1 - above, above
