"""The equations that all mean-stress models reduce to. counting/mean_stress.h is the same in C."""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from drivers.arrays import Flags, Floats

STEP, MAX_STEPS, HALVINGS = 1.125, 200, 48  # of the root search


class Family(IntEnum):
    """The form of a model's equation. The values are those of the enum in C."""

    RATIO = 1
    ROOT = 2
    EXPONENTIAL = 3
    PEAK = 4
    LINEAR = 5
    LOGARITHMIC = 6
    HYPERBOLIC = 7
    FKM = 8


class Law(NamedTuple):
    """A family with its constants. It holds for means between `lowest` and `highest`, in MPa."""

    family: Family
    constants: tuple[float, ...]
    lowest: float = -math.inf
    highest: float = math.inf
    below: float = 1.0  # the weight of a compressive mean


def _over(amplitude: Floats, rest: Floats, power: float) -> Floats:
    return np.where(rest > 0, amplitude / rest**power, np.inf)


def _ratio(a: Floats, s: Floats, per_mpa: float, p: float, q: float, power: float, rise: float) -> Floats:
    x = s * per_mpa
    return _over(a * (1 + rise * x), 1 - x * (p + q * x), power)


def _root(a: Floats, s: Floats, per_mpa: float, n: float, sign: float, power: float) -> Floats:
    return _over(a, 1 - np.where(s < 0, sign, 1) * np.abs(s * per_mpa) ** n, power)


def _exponential(a: Floats, s: Floats, per_mpa: float) -> Floats:
    return a * np.exp(s * per_mpa)


def _peak(a: Floats, s: Floats, k: float, gamma: float) -> Floats:
    peak = np.maximum(a + k * s, 0)
    return np.where(peak > 0, np.sqrt(peak * a) if gamma == 0.5 else peak ** (1 - gamma) * a**gamma, 0.0)


def _fkm(a: Floats, s: Floats, m: float, m2: float, join: float) -> Floats:
    return np.where(s <= a, a + m * np.maximum(s, -a), join * (a + m2 * np.minimum(s, 3 * a)))


def _solved(form: Callable[[Floats, Floats, Floats], Floats], a: Floats, s: Floats, p: float, log_k: float) -> Floats:
    """The A1 nearest to a that `form` gives back, or a if there is none. At the same life A0 = k A1^p, at most A1.

    `form` takes a, A1 / A0 and s / A0.
    """

    def is_past(a1: Floats) -> Flags:
        a0 = np.minimum(np.exp(log_k + p * np.log(a1)), a1)
        found = form(a, a1 / a0, s / a0)
        return np.where(s < 0, found >= a1, found <= a1)

    near, far, step = a, a, np.where(s < 0, 1 / STEP, STEP)
    for _ in range(MAX_STEPS):
        if (past := is_past(far) | (a == 0)).all():
            break
        near, far = np.where(past, near, far), np.where(past, far, far * step)
    for _ in range(HALVINGS):
        beyond = is_past(middle := (near + far) / 2)
        near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
    return np.where(past | (s > 0), far, a)


FORMS: dict[Family, Callable[..., Floats]] = {
    Family.RATIO: _ratio,
    Family.ROOT: _root,
    Family.EXPONENTIAL: _exponential,
    Family.PEAK: _peak,
    Family.FKM: _fkm,
    Family.LINEAR: lambda a, s, *curves: _solved(lambda a, ratio, _: a + (ratio - 1) * s, a, s, *curves),
    Family.LOGARITHMIC: partial(_solved, lambda a, ratio, x: a * ratio**x),
    Family.HYPERBOLIC: partial(_solved, lambda a, ratio, x: a * (1 + (ratio - 1) * x)),
}
