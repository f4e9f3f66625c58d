"""fatigue-monitor synthesize"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import reading


def synthesize(
    psd: Annotated[Path, typer.Option(metavar="FILE", help="Two columns, Hz and MPa²/Hz.")],
    rate: Annotated[
        float, typer.Option(metavar="HZ", help="Samples a second; ten times the highest frequency is good.")
    ],
    duration: Annotated[str, typer.Option(metavar="S", help="Such as 256 or 2h.")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="CSV, or a name ending in .npy; - is standard output."),
    ],
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same samples.")] = 0,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that this command did not write.")] = False,
    delimiter: reading.Delimiter = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    header_line: reading.HeaderLine = None,
    sheet: reading.Sheet = None,
) -> None:
    """Write a Gaussian stress signal that has a given PSD."""
    from monitor.analysis.frequency.signal_file import SignalRequest, write_signal
    from monitor.settings.flags import from_flags

    request = from_flags(SignalRequest, {"psd": psd, "rate": rate, "duration": duration, "seed": seed, "force": force})
    for warning in write_signal(request, output, reading.hints(delimiter, decimal, encoding, header_line, sheet=sheet)):
        print(f"warning: {warning}", file=sys.stderr)
