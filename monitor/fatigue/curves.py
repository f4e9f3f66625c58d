"""S-N curves from a spec ("en1993:71") or a table. A spec is only a short way to write a table."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import NamedTuple

from monitor.fatigue import families, keys
from monitor.fatigue.keys import Table, choice, exponent, positive, positives
from monitor.fatigue.piecewise import Curve, Segment, crossing, through, through_points, with_knee

__all__ = ["FAMILIES", "Curve", "Segment", "curve"]

_EXAMPLES = "'en1993:71' or 'basquin:m=3,c=1e12'"
_TAIL = ("knee", "below", "cutoff")  # every family takes these
_RULES: dict[str, Callable[[float], float | None]] = {  # the slope below a knee, from the one above
    "same": lambda m: m,
    "haibach": lambda m: 2 * m - 1,
    "none": lambda m: None,
}


def curve(spec: str | Table | Curve) -> Curve:
    """The S-N curve that `spec` names. The result is in stress ranges and MPa. Raises ValueError.

    curve("dnv:D:air:t=40")
    curve({"family": "dnv", "category": "D", "environment": "air", "t": 40})
    curve("basquin:m=3,c=1e12,knee=1e7,below=haibach")
    curve({"range": 71, "cycles": 2e6, "slopes": [3, 5], "knees": [5e6], "cutoff": 1e8})
    curve({"segments": [{"m": 3, "c": 1e12}, {"m": 5, "c": 2.5e15, "from": 20}]})
    """
    if isinstance(spec, Curve):
        return spec
    if isinstance(spec, str):
        name, _, rest = spec.lower().partition(":")
        spec = {**keys.parse(rest, _family(name).positional), "family": name}
    if not isinstance(spec, Mapping):
        raise ValueError(f"a curve is a table, or a name such as {_EXAMPLES}, not {spec!r}")
    try:
        if "segments" in spec:
            return _segments(spec)
        family = _family(spec.get("family", "line"))
        table = {key: value for key, value in spec.items() if key != "family"}
        return _with_tail(family.build(table), table, family.knee(table))
    except (OverflowError, ZeroDivisionError):
        raise ValueError("the curve's numbers are too large to compute with; check its slopes") from None


def _category(table: Table, categories: Collection[str], *others: str) -> str:
    keys.check(table, (), ("category", *others, *_TAIL))
    return choice("category", table.get("category"), categories)


def _dnv(table: Table) -> Curve:
    category = _category(table, families.DNV, "environment", "t")
    environment = choice("environment", table.get("environment"), families.DNV_ENVIRONMENTS)
    thickness = positive("t", table.get("t", 25))
    if not 1 <= thickness <= 2000:
        raise ValueError(f"t is the thickness in mm, such as 40, not {thickness:g}")
    return families.dnv(category, environment, thickness)


def _en1993_2025(table: Table) -> Curve:
    keys.check(table, ("category",), ("detail", *_TAIL))
    detail = choice("detail", table.get("detail", "welded"), families.EN1993_2025)
    if detail == "welded":
        category = choice("category", table["category"], families.EN1993)
    elif not ((category := str(table["category"]).removesuffix(".0")).isdecimal() and 30 <= float(category) <= 200):
        raise ValueError(f"the category is the range in MPa at 2e6 cycles, from 30 to 200, not {table['category']!r}")
    return families.en1993_2025(float(category), detail)


def _basquin(table: Table) -> Curve:
    if "sf" in table or "b" in table:
        keys.check(table, ("sf", "b"), _TAIL)
        return through(2 * positive("sf", table["sf"]), 0.5, [-1 / exponent("b", table["b"])])
    keys.check(table, (), ("m", "c", "stress", *_TAIL), hint=("sf",))
    if not ("m" in table and "c" in table):
        raise ValueError("basquin needs m and c of N = c / range^m, or sf and b of amplitude = sf (2N)^b")
    return _in_ranges(Curve((Segment(0, positive("m", table["m"]), positive("c", table["c"])),)), table)


def _in_ranges(stated: Curve, table: Table) -> Curve:
    stress = choice("stress", table.get("stress", "range"), ("range", "amplitude"))
    return stated.factored(0.5) if stress == "amplitude" else stated


def _ranges(table: Table) -> list[float]:
    if ("ranges" in table) == ("amplitudes" in table):
        raise ValueError("give the stresses either as ranges or as amplitudes, in MPa")
    return positives(table, "ranges") or [2 * each for each in positives(table, "amplitudes")]


def _wohler(table: Table) -> Curve:
    keys.check(table, (), ("ranges", "amplitudes", *_TAIL))
    if len(ranges := _ranges(table)) != 2:
        raise ValueError("wohler needs two strengths, at 1,000 and at a million cycles, as in amplitudes=450/250")
    return through_points(ranges, (1e3, 1e6))


def _points(table: Table) -> Curve:
    keys.check(table, ("cycles",), ("ranges", "amplitudes", *_TAIL))
    return through_points(_ranges(table), positives(table, "cycles"))


def _line(table: Table) -> Curve:
    stress = "amplitude" if "amplitude" in table else "range"
    if table.keys() & {"category", "m", "sf", "ranges", "amplitudes"} and "slopes" not in table:
        raise ValueError(f"the curve lacks its family; add family = one of {', '.join(FAMILIES)}")
    if "knee" in table and "knees" in table:
        raise ValueError("'knee' goes with a single slope and `below` (did you mean 'knees'?); keep one of the two")
    keys.check(table, (stress, "cycles", "slopes"), ("knees", *_TAIL), hint=("segments", "family"))
    stress_range = positive(stress, table[stress]) * (2 if stress == "amplitude" else 1)
    cycles = positive("cycles", table["cycles"])
    cutoff = positive("cutoff", table["cutoff"]) if "cutoff" in table and "below" not in table else math.inf
    return through(stress_range, cycles, positives(table, "slopes"), positives(table, "knees"), cutoff)


def _strain_life(table: Table) -> Curve:
    keys.check(table, ("modulus", "sf", "b", "ef", "c"), _TAIL)
    modulus, sf, ef = (positive(key, table[key]) for key in ("modulus", "sf", "ef"))
    if not sf < modulus / 5 < 4e5:
        raise ValueError("give modulus and sf in MPa, such as 210000 and 900 for a steel")
    if ef > 10:
        raise ValueError(f"ef is a strain in m/m, such as 0.26, not {ef:g}")
    return families.strain_life(modulus, sf, exponent("b", table["b"]), ef, exponent("c", table["c"]))


def _segments(table: Table) -> Curve:
    keys.check(table, required=("segments",), optional=("stress", "modulus"))
    segments: list[Segment] = []
    for row in reversed(keys.listed("segments", table["segments"])):
        if not isinstance(row, Mapping):
            raise ValueError(f"a segment is a table such as {{m = 3, c = 1e12}}, not {row!r}")
        keys.check(row, required=("m", "c"), optional=("from",))
        segment = Segment(0, positive("m", row["m"]), positive("c", row["c"]))
        if row.get("from", 0) != 0:
            segment = segment._replace(start=positive("from", row["from"]))
        elif segments and "from" not in row:
            segment = segment._replace(start=crossing(segment, segments[0]))
        segments.insert(0, segment)
    modulus = positive("modulus", table["modulus"]) if "modulus" in table else None
    return _in_ranges(Curve(tuple(segments), modulus), table)


def _with_tail(built: Curve, table: Table, own_knee: float | None) -> Curve:
    """`below` replaces all that lies below the knee, and `cutoff` ends the curve."""
    if "below" in table:
        if "knee" in table:
            knee = _range_at("knee", built, table["knee"])
        elif own_knee:
            knee = float(built.strength(own_knee))
        elif len(built.segments) > 1 and built.modulus is None:
            knee = built.segments[0].start
        else:
            raise ValueError("this curve has no knee of its own; give knee in cycles, such as knee=1e7")
        if isinstance(below := table["below"], str):
            rule = _RULES[choice("rule (or slope) below the knee", below, _RULES)]
            built = with_knee(built, knee, rule(built.down_to(knee)[-1].m))
        else:
            built = with_knee(built, knee, positive("below", below))
    elif "knee" in table:
        raise ValueError(f"say what holds below the knee: below = {', '.join(_RULES)}, or a slope")
    return with_knee(built, _range_at("cutoff", built, table["cutoff"]), None) if "cutoff" in table else built


def _range_at(name: str, built: Curve, value: object) -> float:
    if (cycles := positive(name, value)) < 1e3:
        raise ValueError(f"{name} is a number of cycles, not MPa; give 1000 or more, such as 1e7")
    if cycles > built.life(built.cutoff) * (1 + 1e-9):
        hint = "lower it, or give `below` a slope"
        raise ValueError(f"{name} lies beyond the curve's end at {built.life(built.cutoff):.3g} cycles; {hint}")
    return float(built.strength(cycles))


class Family(NamedTuple):
    """A kind of S-N curve: how to build one from its table, and how `curves` lists it."""

    build: Callable[[Table], Curve]
    example: str
    about: str
    categories: Collection[str] = ()
    positional: tuple[str, ...] = ()  # the keys that a spec need not name
    knee: Callable[[Table], float | None] = lambda table: None  # in cycles, where the built curve does not show it


def _standard(build: Callable[[str], Curve], example: str, about: str, categories: Collection[str]) -> Family:
    return Family(lambda table: build(_category(table, categories)), example, about, categories, ("category",))


FAMILIES = {
    "en1993": _standard(families.en1993, "en1993:71", "EN 1993-1-9:2005, direct stress", families.EN1993),
    "en1993-2025": Family(
        _en1993_2025,
        "en1993-2025:56",
        "EN 1993-1-9:2025, welded; or add :light-notch, :sharp-notch, :lattice or :shear."
        " Below category 71, small ranges do 1.59 times the damage of 2005",
        families.EN1993,
        ("category", "detail"),
    ),
    "iiw": _standard(families.iiw, "iiw:90", "IIW FAT classes, steel under variable amplitude", families.IIW),
    "iiw-aluminium": _standard(
        partial(families.iiw, classes=families.IIW_ALUMINIUM),
        "iiw-aluminium:28",
        "IIW FAT classes, aluminium under variable amplitude",
        families.IIW_ALUMINIUM,
    ),
    "aashto": _standard(
        families.aashto,
        "aashto:C",
        "AASHTO LRFD, with the threshold for infinite life; Cp stands for C'",
        families.AASHTO,
    ),
    "bs7608": _standard(families.bs7608, "bs7608:D", "BS 7608:1993 in air, knee at 1e7 cycles", families.BS7608),
    "bs7608-2014": _standard(
        partial(families.bs7608, classes=families.BS7608_2014, knee=5e7),
        "bs7608-2014:D",
        "BS 7608:2014 in air, knee at 5e7 cycles",
        families.BS7608_2014,
    ),
    "dnv-e301": _standard(
        families.dnv_e301, "dnv-e301:studless", "DNV-OS-E301, mooring chain and wire rope", families.DNV_E301
    ),
    "dnv": Family(
        _dnv,
        "dnv:D:air:t=40",
        "DNV-RP-C203:2016 in air, with cathodic protection (cp) or in free corrosion (fc); t in mm",
        families.DNV,
        ("category", "environment"),
    ),
    "basquin": Family(_basquin, "basquin:m=3,c=1e12", "N = c / range^m; or sf and b of amplitude = sf (2N)^b"),
    "wohler": Family(
        _wohler, "wohler:amplitudes=450/250", "The strengths at 1,000 and a million cycles", knee=lambda table: 1e6
    ),
    "points": Family(
        _points,
        "points:ranges=400/200/150,cycles=1e4/1e6/1e8",
        "Points joined on log-log axes",
        knee=lambda table: max(positives(table, "cycles")),
    ),
    "line": Family(_line, "line:range=71,cycles=2e6,slopes=3/5,knees=5e6", "Slopes from a point on"),
    "strain-life": Family(
        _strain_life,
        "strain-life:modulus=210000,sf=900,b=-0.095,ef=0.26,c=-0.47",
        "Coffin–Manson–Basquin, for channels in strain",
    ),
}


def _family(name: object) -> Family:
    word = str(name).strip().lower().replace("ö", "o")
    if word not in FAMILIES:
        hint = f"write it like {_EXAMPLES}; the families are {', '.join(FAMILIES)}"
        raise ValueError(f"unknown curve {name!r}{keys.suggestion(word, FAMILIES)}; {hint}")
    return FAMILIES[word]
