"""fatigue-monitor export"""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from drivers.text import printable
from monitor.cli.arguments import Config
from monitor.cli.service import moment, stated_zone
from monitor.cli.stored import load_for_reading
from monitor.errors import UsageError


def export(
    config: Config,
    matrix: Annotated[Path | None, typer.Option(metavar="FILE", help="The rainflow matrix.")] = None,
    history: Annotated[Path | None, typer.Option(metavar="FILE", help="The damage of each period.")] = None,
    spectrum: Annotated[Path | None, typer.Option(metavar="FILE", help="The cycles by range and mean.")] = None,
    statistics: Annotated[Path | None, typer.Option(metavar="FILE", help="The 10-minute statistics.")] = None,
    angles: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The damage by angle, of rings and rosettes.")
    ] = None,
    samples: Annotated[Path | None, typer.Option(metavar="FILE", help="The stress of each kept sample.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="The first of the samples.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The last of the samples.")] = None,
    capture: Annotated[str | None, typer.Option(metavar="ID", help="The samples of this capture.")] = None,
    channel: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="May be repeated. Default: all in the store.")
    ] = None,
) -> None:
    """Write a monitor's counts or samples as CSV, whether or not it is running.

    If no file is named, matrix.csv, history.csv and spectrum.csv are written here.
    """
    from monitor.analysis import export
    from monitor.analysis.export_samples import export_capture, export_samples
    from monitor.analysis.sheets import is_sheet
    from monitor.analysis.targets import check_targets, files_of

    settings = load_for_reading(config)
    if (flag := "--capture" if capture else "--from" if start else "--to" if end else None) and not samples:
        raise UsageError("it chooses among the samples; give --samples FILE", flag)
    if capture and (start or end):
        raise UsageError("a capture has its own times; leave out --from and --to", "--capture")
    first = moment(start, "--from", stated_zone(config)) if start else -math.inf
    last = moment(end, "--to", stated_zone(config)) if end else math.inf
    if first > last:
        raise UsageError("give a time before that of --to", "--from")
    named = {"matrix": matrix, "history": history, "spectrum": spectrum}
    further = {"statistics": statistics, "angles": angles, "samples": samples}
    targets = {kind: path for kind, path in (named | further).items() if path}
    targets = targets or {kind: Path(f"{kind}.csv") for kind in named}
    check_targets({f"--{kind}": path for kind, path in targets.items()}, files_of(settings, config), is_sheet)
    if samples and capture:
        export_capture(settings, capture, channel or (), samples)
    elif samples:
        for warning in export_samples(settings, channel or (), samples, first, last):
            print(printable(f"Warning: {warning}."), file=sys.stderr)
    if counts := {kind: path for kind, path in targets.items() if kind != "samples"}:
        export.export(settings, channel or (), counts)
    for kind, path in targets.items():
        print(printable(f"Wrote the {kind} to {path}."))
