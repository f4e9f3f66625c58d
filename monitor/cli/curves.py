"""fatigue-monitor curves"""

import json
import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.arguments import Json
from monitor.errors import UsageError

if TYPE_CHECKING:
    from monitor.fatigue.curves import Curve


def curves(
    spec: Annotated[str | None, typer.Argument(metavar="[SPEC]", help="A curve, such as dnv:D:air.")] = None,
    ranges: Annotated[
        list[float] | None, typer.Option("--range", metavar="MPA", help="Give the life at this range; may be repeated.")
    ] = None,
    cycles: Annotated[
        list[float] | None, typer.Option(metavar="N", help="Give the range at this life; may be repeated.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List the families of S-N curves, or evaluate one curve."""
    from monitor.fatigue.curves import curve
    from monitor.fatigue.families import newer_edition

    for flag, values in ("--range", ranges), ("--cycles", cycles):
        if values and spec is None:
            raise UsageError("needs a curve, as in `curves en1993:71 --range 100`", flag)
        if not all(0 < value < math.inf for value in values or ()):
            raise UsageError("give a finite number above 0", flag)
    if spec is None:
        _list_families(as_json)
        return
    try:
        figures = _evaluate(
            found := curve(spec), ranges or [], cycles or ([] if ranges else [1e4, 1e5, 1e6, 2e6, 1e7, 1e8])
        )
    except ValueError as error:
        raise UsageError(str(error)) from None
    if as_json:
        print(json.dumps(figures))
    else:
        _print_figures(figures)
        if note := newer_edition(found):
            print(f"\nNote: {note}.")


def _list_families(as_json: bool) -> None:
    from monitor.fatigue.curves import FAMILIES

    if as_json:
        listing = {
            name: {"example": family.example, "about": family.about, "categories": list(family.categories)}
            for name, family in FAMILIES.items()
        }
        print(json.dumps({"families": listing}))
        return
    for family in FAMILIES.values():
        print(family.example, family.about, *filter(None, [" ".join(family.categories)]), sep="\n    ")
    print("\nEach also takes knee=CYCLES, below=same|haibach|none|SLOPE and cutoff=CYCLES. Stress is in MPa.")
    print("The standards' constants come from secondary sources: check your curve against your own copy.")


def _evaluate(curve: "Curve", ranges: list[float], cycles: list[float]) -> dict[str, Any]:
    def point(stress_range: float, life: float | None = None) -> dict[str, float | None]:
        figures = {"range": stress_range, "cycles": life or float(curve.life(stress_range))}
        figures |= {"strain_range": stress_range / curve.modulus} if curve.modulus else {}
        return {key: value if math.isfinite(value) else None for key, value in figures.items()}

    return curve.describe() | {
        "knees": [point(segment.start) for segment in curve.segments[:-1]],
        "cutoff": point(curve.cutoff) if curve.cutoff else None,
        **({"threshold": curve.threshold} if curve.threshold else {}),
        "lives": [point(stress_range) for stress_range in ranges],
        "strengths": [point(float(curve.strength(life)), life) for life in cycles],
    }


def _print_figures(figures: dict[str, Any]) -> None:
    def number(value: float | None) -> str:
        return "infinite" if value is None else f"{value:,.0f}" if 1e3 <= value < 1e12 else f"{value:.5g}"

    if modulus := figures.get("modulus"):
        print(f"Strain-life in {len(figures['segments'])} lines. A range is the strain range times {modulus:g} MPa.")
    else:
        for segment in figures["segments"]:
            print(f"N = {segment['c']:.6g} / range^{segment['m']:.6g} from {number(segment['from'])} MPa up")
    if threshold := figures.get("threshold"):
        print(f"The threshold for infinite life is {number(threshold)} MPa. It is no cut-off.")
    rows = {
        "knee": [] if modulus else figures["knees"],
        "cut-off": [figures["cutoff"]] if figures["cutoff"] else [],
        "life": figures["lives"],
        "strength": figures["strengths"],
    }
    print(f"\n{'':8}{'range, MPa':>12}{'cycles':>18}" + (f"{'range, um/m':>14}" if modulus else ""))
    for label, points in rows.items():
        for point in points:
            strain = f"{number(point['strain_range'] and point['strain_range'] * 1e6):>14}" if modulus else ""
            print(f"{label:8}{number(point['range']):>12}{number(point['cycles']):>18}{strain}")
