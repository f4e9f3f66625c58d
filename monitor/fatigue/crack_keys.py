"""The spec strings of growth laws and geometries, such as "edge:width=100"."""

import re
from collections.abc import Callable, Mapping
from inspect import signature
from numbers import Real
from typing import TypeVar

from drivers.text import suggest

Built = TypeVar("Built")


def build(spec: object, kinds: Mapping[str, Callable[..., Built]], example: str) -> Built:
    """Call the kind that `spec` names with its keys. The kind's own parameters say which keys it takes."""
    if not isinstance(spec, str):
        raise ValueError(f"write it like {example!r}, not {spec!r}")
    words = [word.strip() for word in re.split("[:,]", spec.lower()) if word.strip()]
    name = ":".join(word for word in words if "=" not in word)
    if name not in kinds:
        raise ValueError(f"{spec!r} is not known; write it like {example!r}, and choose from {', '.join(kinds)}")
    known, given = signature(kinds[name]).parameters, {}
    for key, _, value in (map(str.strip, word.partition("=")) for word in words if "=" in word):
        if key not in known:
            raise ValueError(f"{name} has no key {key!r}; {suggest(key, known)}")
        if key in given:
            raise ValueError(f"{key} is given twice in {spec!r}; keep one")
        try:
            given[key] = float(value)
        except ValueError:
            raise ValueError(f"{key} must be a number without a unit, not {value!r}") from None
    if missing := [key for key, each in known.items() if each.default is each.empty and key not in given]:
        raise ValueError(f"{name} needs {', '.join(missing)}; add {','.join(f'{key}=...' for key in missing)}")
    return kinds[name](**given)


def within(name: str, value: object, low: float, high: float, unit: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        shown = f"{value:g}" if isinstance(value, float) else repr(value)
        raise ValueError(f"{name} must be from {low:g} to {high:g}{unit and ' '}{unit}, not {shown}")
    return float(value)
