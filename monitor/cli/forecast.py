"""The remaining life of each channel, from the store."""

from datetime import tzinfo
from typing import Annotated, Any

import typer

from drivers.text import printable
from monitor import words
from monitor.cli.arguments import Config, Json
from monitor.cli.stored import load_for_reading
from monitor.cli.text import print_json
from monitor.errors import UsageError


def forecast(
    config: Config,
    channel: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this one; may be repeated.")] = None,
    as_json: Json = False,
) -> None:
    """Forecast when the allowable sum is reached, with a 90% interval, whether or not the monitor is running."""

    from drivers.text import suggest
    from monitor.storage.database import open_database
    from monitor.storage.forecast import figures_of, forecast_of, present_states
    from monitor.words import finite

    settings = load_for_reading(config)
    names = channel or list(settings.channels)
    for name in names:
        if name not in settings.channels:
            raise UsageError(f"there is no channel {name!r}; {suggest(name, settings.channels)}", "--channel")
    with open_database(settings.monitor.state_dir) as database, database.snapshot():
        found = present_states(database, {name: settings.channels[name].allowable for name in names})
        if missing := [name for name in names if name not in found]:
            hint = "start the monitor with `fatigue-monitor run`, or choose others with --channel"
            raise UsageError(f"nothing has been saved of {', '.join(missing)} yet; {hint}")
        saved = database.state()["status"]["channels"]
        channels = {
            name: {"damage": finite(present.damage), "allowable": present.allowable}
            | figures_of(forecast_of(database, present))
            | {key: saved[name][key] for key in words.OUTLOOK_KEYS if key in saved[name]}
            | {"description": settings.description(name)}
            for name, present in found.items()
        }
    time = found[names[0]].time
    if as_json:
        print_json({"time": time, "channels": channels})
        return
    as_of = words.date(time, zone := settings.monitor.timezone)
    print(f"As of {as_of}. The interval leaves out the scatter of the S-N curve, and any change of load.")
    for name, figures in channels.items():
        print(f"\n{printable(words.described(name, settings.description(name)))}")
        lines = _lines(figures, time, zone) | words.outlook(figures, zone)
        width = max(12, *map(len, lines)) + 2
        for label, text in lines.items():
            print(f"  {label:<{width}}{text}")
        for note in filter(None, map(figures.get, words.OUTLOOK_NOTES)):
            print(f"  {printable(words.in_zone(str(note), zone))}")


def _lines(figures: dict[str, Any], time: float, zone: tzinfo) -> dict[str, str]:
    def life(key: str) -> str:
        seconds = figures[f"forecast{key}_seconds"]
        date = words.date(time + seconds, zone) if figures[f"forecast{key}_date"] else "after the year 9999"
        return f"{words.duration(seconds)} ({date if seconds < 30 * 86400 else date.partition('T')[0]})"

    damage = "beyond measure" if figures["damage"] is None else f"{figures['damage']:.4g}"
    lines = {"Damage": f"{damage}, of {figures['allowable']:g} allowed"}
    if unmeasured := figures["forecast_unmeasured_damage"]:
        lines["Unmeasured"] = f"{unmeasured:.3g} more is estimated, and added"
    if figures["forecast_seconds"] is not None:
        lines["Life left"] = life("")
    if figures["forecast_high_seconds"]:
        lines["90% interval"] = f"{life('_low')} to {life('_high')}"
    if figures["forecast_note"]:
        lines["Note"] = figures["forecast_note"]
    return lines
