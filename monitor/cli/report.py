"""fatigue-monitor report"""

import math
from pathlib import Path
from typing import Annotated

import typer

from drivers.text import printable
from monitor.cli.arguments import Config
from monitor.cli.service import moment, stated_zone
from monitor.cli.stored import load_for_reading
from monitor.errors import UsageError


def report(
    config: Config,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file.")] = Path("report.html"),
    channel: Annotated[list[str] | None, typer.Option(metavar="NAME", help="May be repeated. Default: all.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="The start of the period.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Its end. Default: now.")] = None,
    month: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="The period is this calendar month.")] = None,
) -> None:
    """Write a report as one HTML file that prints well, whether or not the monitor is running."""
    from monitor.analysis.targets import files_of
    from monitor.cli.progress import progress_bar
    from monitor.report import monitored, page, span

    settings = load_for_reading(config)
    if month is not None:
        if start is not None or end is not None:
            raise UsageError("a month has its own start and end; leave out --from and --to", "--month")
        period = span.month(month, settings.monitor.timezone)
    else:
        period = span.Span(
            -math.inf if start is None else moment(start, "--from", stated_zone(config)),
            math.inf if end is None else moment(end, "--to", stated_zone(config)),
        )
        for flag, time in zip(("--from", "--to"), period, strict=True):
            if math.isfinite(time) and not 0 <= time < span.LATEST:
                raise UsageError("give a time from 1970 to 9998", flag)
        if period.start >= period.end:
            raise UsageError("give a time before that of --to", "--from")
    page.check(output, files_of(settings, config), "--output")
    with progress_bar("Drawing") as progress:
        page.write(monitored.report_of(settings, config, channel or (), period), output, progress)
    print(printable(f"Wrote the report to {output}."))
