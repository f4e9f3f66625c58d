"""The commands of a long service life: the event log, and the decisions that go into it."""

import time
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Annotated

import typer

from drivers.text import printable
from monitor import words
from monitor.cli.arguments import Config, Json
from monitor.cli.operate import submit
from monitor.cli.stored import load_for_reading
from monitor.cli.text import print_json
from monitor.engine.clock import EARLIEST
from monitor.errors import UsageError


def _legible(text: str) -> str:
    """Bytes from a terminal in another encoding are kept as escapes: the event log holds only UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


Reason = Annotated[
    str, typer.Option(metavar="TEXT", help="Why, for the event log.", show_default=False, callback=_legible)
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show what would happen, and change no figure.")]
Channels = Annotated[list[str] | None, typer.Option("--channel", metavar="NAME", help="A channel; can be repeated.")]
Captures = Annotated[
    list[str] | None,
    typer.Option(
        "--capture", metavar="ID", help='As `captures` lists it, or "all" undecided suspects; can be repeated.'
    ),
]
_TIME = '2026-03-01T14:05:00Z, "10 min ago" or "now"'


def events(
    config: Config,
    channels: Channels = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help=f"Such as {_TIME}.")] = None,
    as_json: Json = False,
) -> None:
    """Print the event log, oldest first."""
    from drivers.text import suggest
    from monitor.storage.database import open_database

    start = moment(since, "--since", stated_zone(config)) if since else float("-inf")
    settings = load_for_reading(config)
    with open_database(settings.monitor.state_dir) as database:
        known = {revision.channel for revision in database.revisions()}
        for name in set(channels or ()) - known:
            raise UsageError(f"the store has no channel {name!r}; {suggest(name, sorted(known))}", "--channel")
        chosen = [
            each for each in database.events() if each.time >= start and each.channel in (channels or [each.channel])
        ]
    chosen.sort(key=lambda event: event.time)  # those of a backlog are logged after newer ones
    if as_json:
        print_json([event._asdict() | {"description": settings.description(event.channel)} for event in chosen])
        return
    zone = settings.monitor.timezone
    for date, channel, kind, text, capture in chosen:
        subject = words.described(channel, settings.description(channel)) or "(monitor)"
        line = f"{kind:<9} {subject}: {words.in_zone(text, zone)}"
        line += f" (capture {capture})" if capture else ""
        print(words.date(date, zone), printable(line))


def tare(config: Config, reason: Reason, channels: Channels = None, dry_run: DryRun = False) -> None:
    """Make the present level zero stress, on every channel or those named. It adds no cycle."""
    from monitor.daemon.commands import Tare

    submit(config, Tare(channels or [], reason=reason, dry_run=dry_run))


def void(
    config: Config,
    reason: Reason,
    channels: Channels = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help=f"Such as {_TIME}.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Now, if left out.")] = None,
    captures: Captures = None,
    undo: Annotated[int | None, typer.Option(metavar="N", help="Put the damage of void N back.")] = None,
    dry_run: DryRun = False,
) -> None:
    """Take the damage of a captured event, or of an interval of time, out of the total."""
    from monitor.daemon.commands import UndoVoid, Void, VoidCaptures

    if undo is not None:
        if channels or start or end or captures:
            raise UsageError("its number is enough; leave out --channel, --from, --to and --capture", "--undo")
        submit(config, UndoVoid(undo, reason=reason, dry_run=dry_run))
    elif captures:
        if start or end:
            raise UsageError("a capture has its own times; leave out --from and --to", "--capture")
        submit(config, VoidCaptures(captures, channels or [], reason=reason, dry_run=dry_run))
    elif channels and start:
        zone = stated_zone(config)
        times = moment(start, "--from", zone), moment(end, "--to", zone) if end else None
        submit(config, Void(channels, *times, reason=reason, dry_run=dry_run))
    else:
        raise UsageError("say what is void, with --capture ID, or with --channel NAME --from TIME --to TIME")


def confirm(
    config: Config, reason: Reason, captures: Captures = None, channels: Channels = None, dry_run: DryRun = False
) -> None:
    """Accept a captured event as load. Its damage stays in the total, and is no longer suspect."""
    from monitor.daemon.commands import Confirm

    if not captures:
        raise UsageError("name the event, by its id in `fatigue-monitor captures`", "--capture")
    submit(config, Confirm(captures, channels or [], reason=reason, dry_run=dry_run))


def reset(config: Config, reason: Reason, channels: Channels = None, dry_run: DryRun = False) -> None:
    """Start from zero, for a part that has been replaced. The old part's history stays."""
    from monitor.daemon.commands import Reset

    if not channels:
        raise UsageError("name each channel on the new part", "--channel")
    submit(config, Reset(channels, reason=reason, dry_run=dry_run))


def carry_on(config: Config, reason: Reason, channels: Channels = None, dry_run: DryRun = False) -> None:
    """After a change of curve, calibration or gate: keep the total, and count on from it."""
    from monitor.daemon.commands import CarryOn

    submit(config, CarryOn(channels or [], reason=reason, dry_run=dry_run))


def reassess(config: Config, reason: Reason, channels: Channels = None, dry_run: DryRun = False) -> None:
    """After a change of curve or stress factor: work out the whole life's damage anew."""
    from monitor.daemon.commands import Reassess

    submit(config, Reassess(channels or [], reason=reason, dry_run=dry_run))


def inspected(
    config: Config,
    reason: Reason,
    channels: Channels = None,
    method: Annotated[
        str | None,
        typer.Option("--method", metavar="METHOD", help="Such as eddy-current or magnetic-particle:underwater."),
    ] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="When it was done; now, if left out.")] = None,
    depth: Annotated[float | None, typer.Option(metavar="MM", help="The depth of a crack that was found.")] = None,
    length: Annotated[float | None, typer.Option(metavar="MM", help="Its whole length along the surface.")] = None,
    undo: Annotated[int | None, typer.Option(metavar="N", help="Take back inspection N.")] = None,
    dry_run: DryRun = False,
) -> None:
    """Record an inspection that found nothing, or the measured depth of a crack."""
    from monitor.daemon.commands import Inspected, UndoInspection

    if undo is not None:
        if channels or method or at or (depth, length) != (None, None):
            raise UsageError(
                "its number is enough; leave out --channel, --method, --at, --depth and --length", "--undo"
            )
        submit(config, UndoInspection(undo, reason=reason, dry_run=dry_run))
        return
    if not channels:
        raise UsageError("name each channel whose detail was inspected", "--channel")
    if method is None and depth is None:
        raise UsageError("say how it was inspected, such as eddy-current or magnetic-particle", "--method")
    if length is not None and depth is None:
        raise UsageError("give the crack's --depth too", "--length")
    time = moment(at, "--at", stated_zone(config)) if at and at != "now" else None
    how = _legible("measurement" if method is None else method)
    submit(config, Inspected(channels, how, time, depth, length, reason=reason, dry_run=dry_run))


def stated_zone(config: Path) -> tzinfo | None:
    """None if the configuration has no `timezone`: its user may then mean the computer's zone, or UTC."""
    from monitor.settings.load import load

    settings = load(config, secrets=False).monitor
    return settings.timezone if "timezone" in settings.model_fields_set else None


def moment(text: str, flag: str, zone: tzinfo | None = None) -> float:
    """Seconds since 1970. `zone` is that of a time which states none."""
    from drivers.options import seconds

    try:
        if text == "now" or text.endswith(" ago"):
            if time.time() < EARLIEST:  # the history's dates ran on, so "10 min ago" would be before all of it
                raise UsageError(
                    "this computer's clock is not set; give a date, as `events` and `status` show them", flag
                )
            ago = 0.0 if text == "now" else float(seconds(text.removesuffix(" ago")))
            return _on_the_calendar(time.time() - ago)
        if text.replace(".", "", 1).isdecimal() and len(text) > len("20260301"):
            return _on_the_calendar(float(text))
        date = datetime.fromisoformat(text)
        if date.tzinfo is None and zone:
            date = _in_zone(date, zone, text, flag)
        if date.tzinfo is None and date.astimezone().utcoffset():
            raise UsageError(
                f"{text!r} could be local time or UTC; write {date.astimezone().isoformat()} or end it in Z", flag
            )
        return _on_the_calendar(date.timestamp())
    except (ValueError, OverflowError, OSError):
        raise UsageError(f"{text!r} is not a time; write it like {_TIME}", flag) from None


def _in_zone(date: datetime, zone: tzinfo, text: str, flag: str) -> datetime:
    first, second = (date.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() == second.utcoffset():
        return first
    if first.timestamp() < second.timestamp():
        choice = f"write {first.isoformat()} for the first, or {second.isoformat()} for the second"
        raise UsageError(f"{text!r} comes twice in {zone}, since the clocks go back; {choice}", flag)
    before, after = (each.astimezone(UTC).astimezone(zone).isoformat() for each in (second, first))
    choice = f"write a time before or after the change, such as {before} or {after}"
    raise UsageError(f"{text!r} does not exist in {zone}, since the clocks go forward; {choice}", flag)


def _on_the_calendar(seconds: float) -> float:
    """Raises for a time that the daemon could not name in its reply."""
    words.date(seconds)
    return seconds
