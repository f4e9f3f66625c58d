"""fatigue-monitor columns"""

from pathlib import Path
from typing import Annotated, Any

import typer

from drivers.text import printable
from monitor import words
from monitor.cli import reading
from monitor.cli.arguments import Json
from monitor.cli.reading import flag
from monitor.cli.text import print_json
from monitor.errors import UsageError


def columns(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Recordings, folders of them, or - for standard input.")
    ],
    rate: reading.Rate = None,
    series: Annotated[
        list[str] | None, flag("COLUMN", "The column that names each row's sensor, or none; may be repeated.")
    ] = None,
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
    """Show what recordings hold: their channels, units, rates, times and extremes."""
    given = dict(locals())
    from drivers.recordings import RecordingError
    from monitor.analysis.contents import contents
    from monitor.analysis.record import files_in

    reading.check_rate(rate)
    hints = reading.hints_among(given)
    found, refused = [], []
    for path in files_in(files):
        try:
            found.append(contents(path, rate, hints, series or ()))
        except RecordingError as error:
            refused.append(str(error))
        else:
            if not as_json:
                _print(found[-1])
    if as_json and found:
        print_json({"files": found})
    if refused:
        raise UsageError("\n".join(refused))


def _print(file: dict[str, Any]) -> None:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    from monitor.cli.view import console

    others = "".join(
        f"; column {each['position']} {each['name']!r} holds {each['holds']}" for each in file["others"][:8]
    )
    print(printable(f"{file['path']}: {file['format']}{others}"))
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in "Column", "Channel", "Unit", "Rate", "Samples", "Missing", "Min", "Max", "Start", "Length":
        table.add_column(heading, justify="left" if heading in ("Channel", "Unit") else "right", overflow="fold")
    for each in file["channels"]:
        table.add_row(*(Text(printable(cell)) for cell in _cells(each)))
    console().print(table)


def _cells(channel: dict[str, Any]) -> list[str]:
    def shown(key: str, form: str) -> str:
        return "–" if channel[key] is None else form.format(channel[key])

    start, end = channel["start"], channel["end"]
    times = ["–", "–"] if start is None else [words.time_in_record(start), words.duration(end - start)]
    forms = {"position": "{}", "name": "{}", "unit": "{}", "rate": "{:.6g} Hz", "samples": "{:,}", "missing": "{:,}"}
    return [*map(shown, forms, forms.values()), shown("min", "{:.6g}"), shown("max", "{:.6g}"), *times]
