"""The channels of a configuration, read from recordings in place of their source."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from drivers.recordings import Column, Hints, Recording, RecordingError
from drivers.text import suggest
from monitor.analysis.partial import ChannelJob
from monitor.analysis.record import Part, Plan, require_same_units
from monitor.conditioning.units import canonical
from monitor.errors import UsageError
from monitor.settings.flags import flag_of
from monitor.settings.live_channel import LiveChannelSettings

Channels = Mapping[str, LiveChannelSettings]


def choose_channels(config: Path, wanted: Sequence[str], flags: Mapping[str, Any]) -> Channels:
    from monitor.settings.load import load_channels  # slow to import, and needed only with --config

    for key in flags:
        raise UsageError(
            f"with --config each channel has its own `{key}`; set it there, and leave this out", flag_of(key)
        )
    known = load_channels(config)
    for name in wanted:
        if name not in known:
            raise UsageError(f"{config} has no channel {name!r}; {suggest(name, known)}", "--channel")
    channels = {name: known[name] for name in wanted or known}
    if len(sources := sorted({channel.source for channel in channels.values()})) > 1:
        raise UsageError(f"{config}: the channels read the sources {sources}; choose those of one with --channel")
    for name, channel in channels.items():
        if channel.temperature_source not in (None, channel.source) and isinstance(channel.reads(name)[-1], int):
            hint = "this is a position in another source; give the name of the recording's temperature column"
            raise UsageError(hint, f"{config}: channels.{name}.temperature.signal")
    return channels


def as_replayed(
    config: Path, channels: Channels, rate: float | None, hints: Hints | None
) -> tuple[float | None, Hints]:
    """Where the channels' source is a replay, its rate and hints stand in for the flags that are not given."""
    from monitor.settings.load import load_sources, load_timezone

    sources: dict[str, Any] = {}
    with suppress(UsageError):  # the file need not be a whole configuration
        sources = load_sources(config)
    source, hints = sources.get(next(iter(channels.values())).source), hints or Hints()
    if isinstance(source, Hints):
        keys = {key: getattr(source, key) for key in Hints.model_fields if getattr(hints, key) is None}
        rate, hints = rate or getattr(source, "rate", None), hints.model_copy(update=keys)
    if not hints.timezone and (zone := load_timezone(config)):
        hints = hints.model_copy(update={"timezone": str(zone)})
    return rate, hints


def plan_channels(recordings: Iterable[Recording], channels: Channels) -> Plan:
    """A job for each channel, or for each of its planes."""
    parts: list[Part] = []
    inputs: dict[str, tuple[int, ...]] = {}
    for recording in recordings:
        read = {name: _columns(recording, name, channel) for name, channel in channels.items()}
        columns = list(dict.fromkeys(column for each in read.values() for column in each))
        places = {name: tuple(map(columns.index, each)) for name, each in read.items()}
        if parts and (places != inputs or _moved(parts[0].columns, columns, recording)):
            problem = f"its columns are not in the places that they have in {parts[0].recording.path}"
            raise RecordingError(recording.path, f"{problem}; give each `signal` by name, or analyze the files apart")
        inputs = places
        recording.use(columns)
        parts.append(Part(recording, columns))
    require_same_units(parts)
    jobs = [
        ChannelJob(name, plane, inputs[name], angle if channel.has_planes else None, channel.initial_damage or 0.0)
        for name, channel in channels.items()
        for angle, plane in channel.planes().items()
    ]
    warnings = [
        f"channel {name!r} is read as {channel.known_unit}, but column {column.name!r} is headed {column.unit!r}"
        for name, channel in channels.items()
        for column in (parts[0].columns[at] for at in inputs[name])
        if channel.known_unit and canonical(column.unit or "") not in (None, channel.known_unit)
    ]
    return Plan(parts, jobs, warnings)


def _moved(first: Sequence[Column], later: Sequence[Column], recording: Recording) -> bool:
    present = {column.name for column in recording.columns}
    return any(due.name != found.name and due.name in present for due, found in zip(first, later, strict=True))


def _columns(recording: Recording, name: str, channel: LiveChannelSettings) -> list[Column]:
    def find(signal: str | int, only_one_will_do: bool) -> Column:
        if isinstance(signal, int):
            column = next((each for each in recording.columns if each.position == signal and each.is_signal), None)
            if column is None:
                raise RecordingError(recording.path, f"column {signal} holds no readings; positions count the time too")
            return column
        if only_one_will_do and len(recording.columns) == 1:
            return recording.choose()[0]
        return recording.choose([signal])[0]

    unnamed = channel.signal is None and not channel.signals
    try:
        return [find(signal, unnamed and not index) for index, signal in enumerate(channel.reads(name))]
    except RecordingError as error:
        raise RecordingError(error.path, f"for channel {name!r}: {error.problem}") from None
