"""Mean-stress models: from an amplitude a at a mean s to the amplitude that does the same damage at zero mean.

After Böhm's thesis, sections 2.2 and 7.2. Stresses are in MPa: rm is the tensile strength, re the yield strength, sf
the fatigue strength coefficient and sr the true fracture strength.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from inspect import signature
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drivers.arrays import Floats
from monitor.fatigue.haigh import FORMS, Family, Law
from monitor.fatigue.keys import suggestion

__all__ = ["MODELS", "MeanStress", "mean_stress"]

MAX_FACTOR = 100.0
"""A model with a limit grows without bound towards it. The equivalent range is capped at this times the range."""


def _ratio(strength: float, p: float = 1, q: float = 0, power: float = 1, rise: float = 0, below: float = 1) -> Law:
    lowest = -strength / q if q > 0 else -math.inf  # p + q = 1, so the roots are 1 and -1/q
    return Law(Family.RATIO, (1 / strength, p, q, power, rise), lowest, strength, below)


def _root(strength: float, n: float, power: float) -> Law:
    odd = n % 2 == 1
    return Law(Family.ROOT, (1 / strength, n, -1 if odd else 1, power), -math.inf if odd else -strength, strength)


def _kliman(sf: float, b: float, c: float) -> Law:
    if b + c <= -1:
        raise ValueError(f"kliman needs b + c above -1, not {b + c:g}")
    return _ratio(sf, power=(c + 1) / (b + c + 1))


def _two_curves(family: Family, m1: float, c1: float, m0: float, c0: float) -> Law:
    """N = c1 / range^m1 at R = -1, and c0 / range^m0 at R = 0."""
    if not m1 / 2 < m0 < m1 * 2:
        raise ValueError(f"the slopes m1 and m0 must be within a factor of 2 of each other, not {m1:g} and {m0:g}")
    return Law(family, (m1 / m0, (math.log(c0) - math.log(c1) + (m1 - m0) * math.log(2)) / m0))


MODELS: dict[str, Callable[..., Law]] = {
    "goodman": lambda rm: _ratio(rm),  # a / (1 - s/rm)
    "soderberg": lambda re: _ratio(re),
    "morrow": lambda sf: _ratio(sf),
    "tao-xia": lambda sr: _ratio(sr),
    "kihl-sarkani": lambda rm: _ratio(rm, below=3),  # Goodman, with 3s for s < 0
    "gerber": lambda rm: _ratio(rm, 0, 1),  # a / (1 - (s/rm)²)
    "trost-el-magd": lambda rm, p: _ratio(rm, p, 1 - p),  # a / (1 - p s/rm - (1 - p)(s/rm)²)
    "dietmann": lambda rm: _ratio(rm, power=0.5),  # a / √(1 - s/rm)
    "smith": lambda rm: _ratio(rm, rise=1),  # a (1 + s/rm) / (1 - s/rm)
    "kliman": _kliman,  # a / (1 - s/sf)^((c + 1) / (b + c + 1))
    "bagci": lambda re: _root(re, 4, 1),  # a / (1 - (s/re)⁴)
    "marin": lambda rm, n=2.0: _root(rm, n, 0.5),  # a / √(1 - (s/rm)^n)
    "kwofie": lambda rm, alpha: Law(Family.EXPONENTIAL, (alpha / rm,), highest=rm),  # a exp(alpha s/rm)
    "swt": lambda: Law(Family.PEAK, (1, 0.5)),  # √((a + s) a)
    "walker": lambda gamma: Law(Family.PEAK, (1, gamma)),  # (a + s)^(1 - gamma) a^gamma
    "bergmann": lambda k: Law(Family.PEAK, (k, 0.5)),  # √((a + k s) a)
    "pawliczek": lambda psi: Law(Family.PEAK, (psi, 0)),  # a + psi s
    "fkm": lambda m: Law(Family.FKM, (m, m / 3, (1 + m) / (1 + m / 3))),  # slope m up to R = 0, m / 3 up to R = 0.5
    "nieslony-bohm-linear": partial(_two_curves, Family.LINEAR),
    "nieslony-bohm-logarithmic": partial(_two_curves, Family.LOGARITHMIC),
    "nieslony-bohm-hyperbolic": partial(_two_curves, Family.HYPERBOLIC),
}
_ALIASES = {"smith-watson-topper": "swt", "nieslony-bohm": "nieslony-bohm-linear"}

_CONSTANTS = {  # the meaning, the least and the most
    "rm": ("the tensile strength in MPa", 1e-3, 1e5),
    "re": ("the yield strength in MPa", 1e-3, 1e5),
    "sf": ("the fatigue strength coefficient in MPa", 1e-3, 1e5),
    "sr": ("the true fracture strength in MPa", 1e-3, 1e5),
    "p": ("the weight of the linear term", 0, 2),
    "b": ("the fatigue strength exponent", -1, 0),
    "c": ("the fatigue ductility exponent", -1, 0),
    "n": ("the exponent of the mean", 1, 20),
    "alpha": ("the mean-stress sensitivity", 0, 20),
    "gamma": ("Walker's exponent", 0, 1),
    "k": ("the weight of the mean", 0, 10),
    "psi": ("the mean-stress sensitivity", 0, 1),
    "m": ("the mean-stress sensitivity M", 0, 1),
    "m1": ("the slope of the S-N curve at R = -1", 1, 100),
    "c1": ("c of N = c / range^m at R = -1", 1, 1e200),
    "m0": ("the slope of the S-N curve at R = 0", 1, 100),
    "c0": ("c of N = c / range^m at R = 0", 1, 1e200),
    "prestress": ("the static stress in MPa that is added to every mean", -1e5, 1e5),
}


@dataclass(frozen=True)
class MeanStress:
    """A model from `mean_stress`. `prestress` is added to every mean. Without `credit`, no mean lowers an amplitude."""

    model: str
    constants: tuple[tuple[str, float], ...]
    prestress: float = 0.0
    credit: bool = True

    @cached_property
    def law(self) -> Law:
        return MODELS[self.model](**dict(self.constants))

    @property
    def limits(self) -> tuple[float, float]:
        """The measured stresses at and beyond which there is a static overload; infinite where there is none."""
        return self.law.lowest - self.prestress, self.law.highest - self.prestress

    @property
    def most_factor(self) -> float:
        return MAX_FACTOR if self.law.highest < math.inf else math.inf

    def amplitude(self, a: ArrayLike, s: ArrayLike) -> Floats:
        """The equivalent amplitude at zero mean. Infinite where the mean is at or beyond the model's limit."""
        amplitude, measured = np.broadcast_arrays(np.asarray(a, np.float64), np.asarray(s, np.float64))
        if not np.all((amplitude >= 0) & np.isfinite(amplitude) & np.isfinite(measured)):
            raise ValueError("an amplitude is a finite number of at least 0, and a mean is a finite number")
        law, mean, (lowest, highest) = self.law, measured + self.prestress, self.limits
        with np.errstate(all="ignore"):
            found = FORMS[law.family](amplitude, np.where(mean < 0, mean * law.below, mean), *law.constants)
        found = np.where(amplitude > 0, np.maximum(found, 0 if self.credit else amplitude), 0.0)
        return np.where((measured <= lowest) | (measured >= highest), np.inf, found)[()]

    def equivalent_range(self, stress_range: ArrayLike, mean: ArrayLike) -> Floats:
        """The range at which a counter reads the S-N curve. Always finite."""
        amplitude = np.asarray(stress_range, np.float64) / 2
        found = self.amplitude(amplitude, mean)
        return 2 * (np.minimum(found, amplitude * MAX_FACTOR) if self.most_factor < math.inf else found)

    priced_range = equivalent_range  # its name in the first release

    def numbers(self) -> tuple[object, ...]:
        """The fields of the struct in counting/mean_stress.h."""
        family, constants, _, _, below = self.law
        padded = (*constants, 0, 0, 0, 0)[:5]
        return family, padded, *self.limits, self.prestress, below, 0 if self.credit else 1, self.most_factor

    def describe(self) -> dict[str, Any]:
        """The table, fit for JSON, from which `mean_stress` makes this very model again."""
        table: dict[str, Any] = {"model": self.model, **dict(self.constants)}
        if self.prestress:
            table["prestress"] = self.prestress
        return table if self.credit else table | {"credit": False}

    def __str__(self) -> str:
        pairs = [f"{key}={value and f'{value:.12g}'}".lower() for key, value in list(self.describe().items())[1:]]
        return f"{self.model}:{','.join(pairs)}".rstrip(":")


def mean_stress(spec: str | Mapping[str, Any] | MeanStress) -> MeanStress:
    """The model that `spec` names. Raises ValueError.

    mean_stress("goodman:rm=510")
    mean_stress({"model": "walker", "gamma": 0.6, "prestress": 80, "credit": False})
    """
    if isinstance(spec, MeanStress):
        return spec
    if not isinstance(spec, str | Mapping):
        raise ValueError(f"a mean-stress model is a table, or a name such as 'goodman:rm=510', not {spec!r}")
    table = _parsed(spec) if isinstance(spec, str) else dict(spec)
    if not isinstance(name := table.pop("model", None), str):
        raise ValueError(f"the table lacks the name of its `model`; choose from {', '.join(MODELS)}")
    name = name.strip().lower().replace("_", "-")
    if (name := _ALIASES.get(name, name)) not in MODELS:
        raise ValueError(f"unknown model {name!r}{suggestion(name, MODELS)}; choose from {', '.join(MODELS)}")
    if not isinstance(credit := table.pop("credit", True), bool):
        raise ValueError(f"credit is true or false, not {credit!r}")
    prestress = _constant("prestress", table.pop("prestress", 0.0))
    wanted = signature(MODELS[name]).parameters
    for key in table:
        if key not in wanted:
            raise ValueError(f"{name} has no {key!r}; its keys are {', '.join([*wanted, 'prestress', 'credit'])}")
    if missing := [key for key, each in wanted.items() if key not in table and each.default is each.empty]:
        needs = ", and ".join(f"{key}, {_CONSTANTS[key][0]}" for key in missing)
        raise ValueError(f"{name} needs {needs}; write {name}:{','.join(f'{key}=...' for key in wanted)}")
    constants = tuple((key, _constant(key, table.get(key, each.default))) for key, each in wanted.items())
    model = MeanStress(name, constants, prestress, credit)
    if not model.limits[0] < 0 < model.limits[1]:
        raise ValueError(f"a prestress of {prestress:g} MPa is itself beyond the limit of {name}; check the two")
    return model


def _parsed(spec: str) -> dict[str, Any]:
    name, _, rest = spec.lower().partition(":")
    table: dict[str, Any] = {"model": name}
    for part in filter(str.strip, rest.split(",")):
        key, equals, text = (word.strip() for word in part.partition("="))
        if not equals or key in table:
            raise ValueError(f"give each constant once, by its name, as in 'goodman:rm=510', not {spec!r}")
        try:
            table[key] = float(text)
        except ValueError:
            table[key] = {"true": True, "false": False}.get(text, text)
    return table


def _constant(key: str, value: Any) -> float:
    meaning, least, most = _CONSTANTS[key]
    if isinstance(value, bool) or not isinstance(value, Real) or value < least or not value <= most:
        raise ValueError(f"{key} is {meaning}: a number from {least:g} to {most:g}, not {value!r}")
    return float(value)
