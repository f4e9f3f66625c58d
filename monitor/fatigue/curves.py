"""S-N curves by name ("en1993:71") or from a table."""

import math
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from numbers import Real
from typing import Any

from monitor.fatigue.piecewise import Curve, Segment, crossing, through

__all__ = ["Curve", "Segment", "curve"]

_EN1993_CATEGORIES = ("36", "40", "45", "50", "56", "63", "71", "80", "90", "100", "112", "125", "140", "160")
_EXAMPLES = "'en1993:71' or 'basquin:m=3,c=1e12'"


def curve(spec: str | Mapping[str, Any] | Curve) -> Curve:
    """The S-N curve that `spec` names, in stress ranges (not amplitudes) and MPa. ValueError says what to mend.

    curve("en1993:71")
    curve("basquin:m=3,c=1e12")
    curve({"range": 71, "cycles": 2e6, "slopes": [3, 5], "knees": [5e6], "cutoff": 1e8})
    curve({"segments": [{"m": 3, "c": 1e12}, {"m": 5, "c": 2.5e15, "from": 20}]})
    """
    if isinstance(spec, Curve):
        return spec
    try:
        if isinstance(spec, str):
            return _named(spec)
        if isinstance(spec, Mapping):
            return _from_segments(spec) if "segments" in spec else _from_point(spec)
    except OverflowError:
        raise ValueError("the curve's numbers are too large to compute with; check its slopes") from None
    raise ValueError(f"a curve is a table, or a name such as {_EXAMPLES}, not {spec!r}")


def _en1993(category: str) -> Curve:
    """EN 1993-1-9:2005, direct stress."""
    if category not in _EN1993_CATEGORIES:
        raise ValueError(f"en1993 has no detail category {category!r}; choose from {', '.join(_EN1993_CATEGORIES)}")
    return through(float(category), 2e6, slopes=(3, 5), knees=(5e6,), cutoff=1e8)


def _basquin(constants: str) -> Curve:
    """N = c / range^m."""
    pairs = [part.partition("=") for part in constants.split(",")]
    try:
        (first, c), (second, m) = sorted((key.strip(), float(number)) for key, _, number in pairs)
    except ValueError:
        first = second = ""
    if (first, second) != ("c", "m"):
        raise ValueError(f"basquin needs m and c of N = c / range^m, as in 'basquin:m=3,c=1e12', not {constants!r}")
    return Curve((Segment(0, _positive("m", m), _positive("c", c)),))


_FAMILIES: dict[str, Callable[[str], Curve]] = {"en1993": _en1993, "basquin": _basquin}


def _named(spec: str) -> Curve:
    family, _, detail = (part.strip() for part in spec.lower().partition(":"))
    if family not in _FAMILIES:
        raise ValueError(f"unknown curve {spec!r}{_suggestion(family, list(_FAMILIES))}; write it like {_EXAMPLES}")
    return _FAMILIES[family](detail)


def _from_point(table: Mapping[str, Any]) -> Curve:
    _check_keys(table, required=("range", "cycles", "slopes"), optional=("knees", "cutoff"), hint=("segments",))
    return through(
        _positive("range", table["range"]),
        _positive("cycles", table["cycles"]),
        [_positive("a slope", m) for m in _listed("slopes", table["slopes"])],
        [_positive("a knee", knee) for knee in _listed("knees", table.get("knees", ()))],
        _positive("cutoff", table["cutoff"]) if "cutoff" in table else math.inf,
    )


def _from_segments(table: Mapping[str, Any]) -> Curve:
    _check_keys(table, required=("segments",))
    segments: list[Segment] = []
    for row in reversed(_listed("segments", table["segments"])):
        if not isinstance(row, Mapping):
            raise ValueError(f"a segment is a table such as {{m = 3, c = 1e12}}, not {row!r}")
        _check_keys(row, required=("m", "c"), optional=("from",))
        segment = Segment(0, _positive("m", row["m"]), _positive("c", row["c"]))
        if row.get("from", 0) != 0:
            segment = segment._replace(start=_positive("from", row["from"]))
        elif segments and "from" not in row:
            segment = segment._replace(start=crossing(segment, segments[0]))
        segments.insert(0, segment)
    return Curve(tuple(segments))


def _check_keys(
    table: Mapping[str, Any], required: Sequence[str], optional: Sequence[str] = (), hint: Sequence[str] = ()
) -> None:
    known = [*required, *optional]
    for key in table:
        if key not in known:
            suggestion = _suggestion(str(key), [*known, *hint])
            raise ValueError(f"unknown key {key!r} in the curve{suggestion}; the keys here are {', '.join(known)}")
    if missing := [key for key in required if key not in table]:
        raise ValueError(f"the curve lacks {', '.join(missing)}; give {', '.join(required)}")


def _suggestion(word: str, known: Sequence[str]) -> str:
    return "".join(f" (did you mean {match!r}?)" for match in get_close_matches(word, known, n=1))


def _listed(name: str, value: object) -> Sequence[object]:
    if not isinstance(value, list | tuple):
        raise ValueError(f"{name} must be a list in square brackets, not {value!r}")
    return value


def _positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0, not {value!r}")
    return float(value)
