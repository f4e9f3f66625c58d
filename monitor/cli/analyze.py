"""fatigue-monitor analyze"""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from monitor.errors import Mistake

Limits = tuple[float, float] | None


def analyze(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="CSV files. Several are one record, in the order given.")
    ],
    curve: Annotated[str, typer.Option(metavar="SPEC", help="The S-N curve, such as en1993:71 or basquin:m=3,c=1e12.")],
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME|N", help="A name, or a position from 1; may be repeated. Default: all but times."),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="U", help="The readings' unit, such as um/m or MPa. Default: the header's.")
    ] = None,
    modulus: Annotated[float | None, typer.Option(metavar="MPA", help="Young's modulus, for strain.")] = None,
    scale: Annotated[
        float | None, typer.Option(metavar="MPA_PER_UNIT", help="Replaces the unit and the modulus.")
    ] = None,
    gate: Annotated[float, typer.Option(metavar="MPA", help="Reversals smaller than this are noise.")] = 0.0,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Samples a second, for the life. Default: the time column's.")
    ] = None,
    valid: Annotated[
        Limits, typer.Option(metavar="LOW HIGH", help="Reject readings outside these limits, in their own unit.")
    ] = None,
    despike: Annotated[bool, typer.Option("--despike", help="Take out single readings that leap and return.")] = False,
    spike_height: Annotated[
        float | None, typer.Option(metavar="H", help="Despike only from this height, in the readings' unit.")
    ] = None,
    quantize: Annotated[
        bool, typer.Option("--quantize", help="Round the stress to classes before counting. Needs --span.")
    ] = False,
    classes: Annotated[int, typer.Option(metavar="N", help="The number of classes.")] = 64,
    span: Annotated[Limits, typer.Option(metavar="LOW HIGH", help="What the classes cover, in MPa.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
) -> None:
    """Count the cycles and the fatigue damage in recorded files."""
    from monitor import analysis
    from monitor.cli.view import print_status

    if spike_height is not None and not 0 < spike_height < math.inf:
        raise Mistake("give a height above 0", "--spike-height")
    flags = {
        "curve": curve,
        "unit": unit,
        "modulus": modulus,
        "scale": scale,
        "gate": gate,
        "valid": valid,
        "despike": despike if spike_height is None else spike_height,
        "quantize": quantize,
        "classes": classes,
        "span": span,
    }
    settings = {key: value for key, value in flags.items() if value is not None}
    result = analysis.analyze(files, settings, column or (), rate)
    print_status(result.status, as_json)
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
