"""fatigue-monitor import"""

import sys
from collections.abc import Callable, Iterator
from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Any

import typer

from drivers.text import printable
from monitor import words
from monitor.cli import reading
from monitor.cli.arguments import Config, Json
from monitor.cli.reading import flag
from monitor.cli.service import DryRun, moment, stated_zone
from monitor.cli.stored import load_for_reading
from monitor.cli.text import print_json
from monitor.errors import UsageError


def import_(
    config: Config,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings, or folders of them.")],
    source: Annotated[str | None, flag("NAME", "The source whose channels they are of, if there are several.")] = None,
    channel: Annotated[list[str] | None, flag("NAME", "Only this channel; may be repeated.")] = None,
    start: Annotated[str | None, flag("TIME", "When the first sample was taken, whatever the file says.")] = None,
    dry_run: DryRun = False,
    column: Annotated[list[str] | None, flag("NAME|N", "The columns that are the source's signals, in order.")] = None,
    series: Annotated[
        list[str] | None, flag("COLUMN", "The column that names the series of a long table, or none.")
    ] = None,
    unit: reading.Unit = None,
    rate: reading.Rate = None,
    delimiter: reading.Delimiter = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    header_line: reading.HeaderLine = None,
    date_order: reading.DateOrder = None,
    time_column: reading.TimeColumn = None,
    time_unit: reading.TimeUnit = None,
    timezone: reading.Timezone = None,
    sheet: reading.Sheet = None,
    group: reading.Group = None,
    as_json: Json = False,
) -> None:
    """Add recordings to a monitor's life, before it or into its gaps, whether or not it is running."""
    given = dict(locals())
    reading.prepare()
    import logging

    from monitor.cli.progress import progress_bar
    from monitor.conditioning import bridges, units
    from monitor.importing import Request, import_files

    reading.check_rate(rate)
    if unit and not (units.canonical(unit) or bridges.electrical(unit)):
        raise UsageError(f"{unit!r} is not known; give one of {', '.join(units.UNITS + bridges.UNITS)}", "--unit")
    settings, hints = load_for_reading(config), reading.hints_among(given)
    first = moment(start, "--start", stated_zone(config)) if start else None
    request = Request(source, channel or (), column or (), unit, rate, first, dry_run, series or ())
    logging.getLogger("monitor").setLevel(logging.WARNING)  # on a stopped monitor, the log would repeat the result
    with progress_bar("Importing") as progress:
        found = import_files(settings, files, request, hints, progress)
    if as_json:
        print_json(found)
    else:
        print("\n".join(map(printable, _lines(found, settings.monitor.timezone))))
    for warning in _warnings(found, settings.description):
        print(f"warning: {printable(warning)}", file=sys.stderr)


def _lines(found: dict[str, Any], zone: tzinfo) -> Iterator[str]:
    def figure(damage: float | None) -> str:
        return "beyond measure" if damage is None else f"{damage:.6g}"

    for name, each in found["channels"].items():
        yield f"{words.described(name, each['description'])}, from column {', '.join(map(repr, each['columns']))}:"
        dates = f", {words.date(each['start'], zone)} to {words.date(each['end'], zone)}" if each["new"] else ""
        yield f"  {each['new']:,} new samples{dates}"
        yield f"  {each['already_there']:,} already there"
        if each["new"] and found["dry_run"]:
            yield f"  damage is {figure(each['damage_before'])}, and would grow by about {figure(each['damage_alone'])}"
        elif each["new"]:
            yield f"  damage was {figure(each['damage_before'])} and is {figure(each['damage'])}"
    if found["dry_run"] or not any(each["new"] for each in found["channels"].values()):
        yield "Nothing was changed."


def _warnings(found: dict[str, Any], description: Callable[[str], str | None]) -> Iterator[str]:
    cause = "all its readings are missing or outside `valid`; check its column and unit"
    for name in found["passed_over"]:
        yield f"{words.described(name, description(name))} is passed over: {cause}"
    for channel, each in found["channels"].items():
        name = words.described(channel, description(channel))
        if each["rejected"]:
            yield f"{name}: {each['rejected']:,} of the new readings are missing or outside `valid`, and were rejected"
        if slow := words.slow_damage(each["slow_share"]):
            yield f"{name}: {slow}"
        if count := each["under_old_times"]:
            yield f"{name}: the logger's clock went back; {count:,} samples with old times and new values were counted"
        for reason, count in each["unplaced_because"].items():
            yield f"{name}: {count:,} samples were left out: {reason}"
