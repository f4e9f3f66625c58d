"""fatigue-monitor captures"""

from typing import TYPE_CHECKING, Annotated

import typer

from drivers.text import printable
from monitor import words
from monitor.cli.arguments import Config, Json
from monitor.cli.stored import load_for_reading
from monitor.cli.text import print_json

if TYPE_CHECKING:
    from monitor.settings.load import Settings
    from monitor.storage.captures import Entry

MOST_IN_TABLE = 100  # alarms, and suspects


def captures(
    config: Config,
    channel: Annotated[str | None, typer.Option(metavar="NAME", help="Only this channel.")] = None,
    as_json: Json = False,
) -> None:
    """List the worst events, the suspects and the alarms whose waveforms were kept."""
    from monitor.storage.captures import Captures
    from monitor.storage.database import open_database

    settings = load_for_reading(config)
    with open_database(settings.monitor.state_dir) as database, database.snapshot():
        entries = Captures(database).entries(channel, None if as_json else MOST_IN_TABLE)
    if as_json:
        print_json(
            {"captures": [each.to_json() | {"description": settings.description(each.channel)} for each in entries]}
        )
    elif entries:
        _print_table(entries, settings)
    else:
        print("Nothing has been captured: there has been no alarm, no suspect, and no event that did damage.")


def _print_table(entries: "list[Entry]", settings: "Settings") -> None:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    from monitor.cli.view import console

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in "Id", "Time", "Channel", "Range, MPa", "Damage", "State", "Kept as":
        justify = "right" if heading in ("Range, MPa", "Damage") else "left"
        table.add_column(heading, justify=justify, overflow="fold", no_wrap=heading == "Id")  # type: ignore[arg-type]
    for entry in reversed(entries):
        figures = f"{entry.stress_range:.4g}", f"{entry.damage:.3e}" if entry.damage > 0 else "–"
        state = entry.state + " (replaced part)" * (entry.replaced and entry.state != "replaced")
        channel = words.described(entry.plane, settings.description(entry.channel))
        cells = entry.id, words.date(entry.time, settings.monitor.timezone), channel, *figures, state, _kept_as(entry)
        table.add_row(*(Text(printable(cell), "yellow" if entry.state == "undecided" else "") for cell in cells))
    console().print(table)
    if max(sum(bool(each.alarms) for each in entries), sum(bool(each.suspect) for each in entries)) >= MOST_IN_TABLE:
        print(f"Of the alarms and of the suspects, these are the latest {MOST_IN_TABLE}; --json lists all.")


def _kept_as(entry: "Entry") -> str:
    kinds = [f"suspect {entry.suspect}" + f" ({entry.events:,} times)" * (entry.events > 1)] * bool(entry.suspect) + [
        f"worst event {entry.rank}"
    ] * bool(entry.rank)
    kinds += [f"alarm {name}" for name in entry.alarms]
    return ", ".join(kinds) + " (no waveform)" * (not entry.has_waveform)
