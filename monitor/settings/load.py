"""Reads a configuration file. Each error names the file, the key and the fix."""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import Field

from drivers.options import Duration, LocalPath, Options, TimeZone
from drivers.plugins import PluginError, Plugins
from drivers.sources import SOURCES
from drivers.text import suggest
from monitor.conditioning.rosettes import plane_name
from monitor.errors import UsageError
from monitor.fatigue.curves import curve
from monitor.outputs import OUTPUTS
from monitor.settings.alarm import OUTLOOK, SPECTRAL, AlarmSettings
from monitor.settings.defaults import Defaults
from monitor.settings.live_channel import LiveChannelSettings
from monitor.settings.syntax import hint_for
from monitor.settings.tables import build, check_keys
from monitor.settings.web import WebSettings

MOST_CHANNELS = 4096

Tables = dict[Annotated[str, Field(min_length=1, max_length=200)], dict[str, Any]]


class MonitorSettings(Options):
    """The [monitor] table."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    state_dir: Annotated[LocalPath, Field(validate_default=True)] = Path("state")
    commit_interval: Annotated[Duration, Field(ge=0.01, le=600)] = 1.0
    report_interval: Annotated[Duration, Field(ge=0.01)] = 2.0
    outbox_megabytes: Annotated[float, Field(strict=True, ge=0.01, le=1e6)] = 64.0
    capture_megabytes: Annotated[float, Field(strict=True, ge=0.01, le=1e4)] = 100.0
    sample_megabytes: Annotated[float, Field(strict=True, ge=0, le=1e8)] = 10_000.0
    sample_megabytes_a_day: Annotated[float, Field(strict=True, ge=0.01, le=1e8)] = 2000.0
    timezone: Annotated[TimeZone, Field(default="UTC", validate_default=True)]


class _Outline(Options):
    """A whole file, before its named tables are checked."""

    monitor: MonitorSettings
    sources: Tables
    channels: Annotated[Tables, Field(min_length=1)]
    defaults: dict[str, Any] = Field(default_factory=dict)
    curves: Tables = Field(default_factory=dict)
    alarms: Tables = Field(default_factory=dict)
    outputs: Tables = Field(default_factory=dict)
    web: WebSettings | None = None


class _Part(Options):
    """The tables that a command can use without the rest of the file."""

    sources: Tables = Field(default_factory=dict)
    channels: Tables = Field(default_factory=dict)
    defaults: dict[str, Any] = Field(default_factory=dict)
    curves: Tables = Field(default_factory=dict)


@dataclass(frozen=True)
class Settings:
    """A whole configuration, checked."""

    monitor: MonitorSettings
    sources: dict[str, Any]  # the options of one of SOURCES
    channels: dict[str, LiveChannelSettings]
    alarms: dict[str, AlarmSettings]
    outputs: dict[str, Any]  # the options of one of OUTPUTS
    web: WebSettings | None = None
    document: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """The tables as they were written. Empty for settings that are pieced together."""

    def description(self, channel: str) -> str | None:
        """None also for a channel that is no longer configured."""
        return self.channels[channel].description if channel in self.channels else None


def load(path: Path, *, secrets: bool = True) -> Settings:
    """Without `secrets`, none is fetched: for the commands that connect to nothing."""
    with _document(path) as document:
        return parse(document, _context(path, secrets))


def load_document(path: Path) -> dict[str, Any]:
    """Its tables, unchecked."""
    with _document(path) as document:
        return document


def load_sources(path: Path, *, secrets: bool = False) -> dict[str, Any]:
    """Only the [sources] tables of a file, which needs no others."""
    with _document(path) as document:
        tables = build(_Part, {"sources": document.get("sources", {})}).sources
        if not tables:
            raise UsageError("missing; add a [sources.NAME] table", "sources")
        context = _context(path, secrets) | {"timezone": _timezone(document) or ZoneInfo("UTC")}
        return {name: _typed(SOURCES, table, f"sources.{name}", context) for name, table in tables.items()}


def load_channels(path: Path) -> dict[str, LiveChannelSettings]:
    """Only the [channels] of a file, with its [defaults] and [curves]. A channel's `source` is "" if left out."""
    with _document(path) as document:
        part = build(_Part, {key: document.get(key, {}) for key in ("channels", "defaults", "curves")})
        if not part.channels:
            raise UsageError("missing; add a [channels.NAME] table", "channels")
        return _channels(part, None)


def load_curve_names(path: Path) -> dict[str, str]:
    """By channel, where `curve` is written as a name: a curve itself keeps only its numbers."""
    with _document(path) as document:
        part = build(_Part, {key: document.get(key, {}) for key in ("channels", "defaults")})
        curves = {name: (part.defaults | table).get("curve") for name, table in part.channels.items()}
        return {name: spec for name, spec in curves.items() if isinstance(spec, str)}


def load_timezone(path: Path) -> ZoneInfo | None:
    """Only the `timezone` of a file, or None if it states none."""
    with _document(path) as document:
        return _timezone(document)


def load_draft(path: Path) -> tuple[Path, dict[str, Any], dict[str, LiveChannelSettings]]:
    """The state folder, sources and channels of a file that may as yet have only sources."""
    with _document(path) as document:
        table = document.get("monitor", {"name": "draft"})
        state_dir = build(MonitorSettings, table, "monitor", _context(path, secrets=False)).state_dir
    return state_dir, load_sources(path, secrets=True), load_channels(path) if document.get("channels") else {}


def _timezone(document: dict[str, Any]) -> ZoneInfo | None:
    monitor = document.get("monitor")
    if not isinstance(monitor, dict) or "timezone" not in monitor:
        return None
    return build(MonitorSettings, {"name": "draft", "timezone": monitor["timezone"]}, "monitor").timezone


def _context(path: Path, secrets: bool) -> dict[str, Any]:
    return {"folder": path.absolute().parent, "skip_secrets": not secrets}


@contextmanager
def _document(path: Path) -> Iterator[dict[str, Any]]:
    try:
        yield _read(path)
    except RecursionError:
        raise UsageError(f"{path}: its brackets or tables are nested too deeply; is it a configuration?") from None
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text)
    except OSError as error:
        raise UsageError(f"{error.strerror}; check the path, or write one with `fatigue-monitor init`") from None
    except UnicodeError:
        raise UsageError("not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"not valid TOML: {error}; {hint_for(str(error), text)}") from None
    except ValueError:  # Python's own limit
        raise UsageError("a number has thousands of digits; shorten it") from None


def parse(document: dict[str, Any], context: Mapping[str, Any]) -> Settings:
    outline = build(_Outline, document, context=context)
    context = {**context, "timezone": outline.monitor.timezone}
    if len(outline.channels) > MOST_CHANNELS:
        hint = f"{len(outline.channels):,} are more than the {MOST_CHANNELS:,} that one monitor takes"
        raise UsageError(f"{hint}; share them among several monitors", "channels")
    sources = {name: _typed(SOURCES, table, f"sources.{name}", context) for name, table in outline.sources.items()}
    channels = _channels(outline, sources)
    for name, each in channels.items():
        for plane in (plane_name(name, angle) for angle in each.planes() if angle):
            if plane in channels:
                raise UsageError(
                    f"a plane of the {'ring' if each.ring else 'rosette'} {name!r} has this name; choose another",
                    f"channels.{plane}",
                )
    alarms = {name: build(AlarmSettings, table, f"alarms.{name}") for name, table in outline.alarms.items()}
    outputs = {
        name: _typed(OUTPUTS, {"type": name, **table}, f"outputs.{name}", context)
        for name, table in outline.outputs.items()
    }
    for name, alarm in alarms.items():
        _check_channels(name, alarm, channels)
    read = {source for each in channels.values() for source in (each.source, each.temperature_source)}
    for name in sources.keys() - read:
        hint = "no channel reads it, so its samples would be lost; add a channel, or remove the source"
        raise UsageError(hint, f"sources.{name}")
    return Settings(outline.monitor, sources, channels, alarms, outputs, outline.web, document)


def counting_tables(settings: Settings) -> dict[str, Any]:
    """Those that the engine needs. They hold no secret."""
    tables = {key: settings.document.get(key, {}) for key in ("monitor", "defaults", "channels", "curves", "alarms")}
    return tables | {"sources": list(settings.sources)}


def parse_counting(tables: dict[str, Any], state_dir: Path) -> Settings:
    """From `counting_tables`. The options of each source are None: its inputs are taken to be as they were saved."""
    monitor = build(MonitorSettings, tables["monitor"] | {"state_dir": state_dir}, "monitor")
    channels = _channels(build(_Part, {key: tables[key] for key in ("defaults", "channels", "curves")}), None)
    alarms = {name: build(AlarmSettings, table, f"alarms.{name}") for name, table in tables["alarms"].items()}
    return Settings(monitor, dict.fromkeys(tables["sources"]), channels, alarms, {})


def _channels(tables: _Outline | _Part, sources: Mapping[str, Any] | None) -> dict[str, LiveChannelSettings]:
    """Without `sources`, a channel needs none."""
    check_keys(LiveChannelSettings, _with_curve(tables.defaults, tables.curves, "defaults"), "defaults")
    defaults, channels = Defaults(tables.defaults, tables.channels), {}
    for name in tables.channels:
        table, where = ({"source": ""} if sources is None else {}) | defaults.table(name), f"channels.{name}"
        with defaults.blaming(name):
            channels[name] = build(LiveChannelSettings, _with_curve(table, tables.curves, where), where)
            if sources is not None:
                _check_sources(name, channels[name], sources)
    defaults.require_used()
    return channels


def _with_curve(table: dict[str, Any], curves: Tables, where: str) -> dict[str, Any]:
    """The curve of a [curves.NAME] table in the place of its name."""
    if not (isinstance(spec := table.get("curve"), str) and curves and ":" not in spec):
        return table
    _must_exist("curve", spec, curves, f"{where}.curve")
    try:
        return table | {"curve": curve(curves[spec])}
    except ValueError as error:
        raise UsageError(str(error), f"curves.{spec}") from None


def _check_sources(name: str, channel: LiveChannelSettings, sources: Mapping[str, Any]) -> None:
    _must_exist("source", channel.source, sources, f"channels.{name}.source")
    if channel.temperature_source:
        _must_exist("source", channel.temperature_source, sources, f"channels.{name}.temperature.source")
    rate = getattr(sources[channel.source], "rate", None)
    for key, cutoff in channel.cutoffs.items():
        if rate and cutoff >= rate / 2:
            raise UsageError(f"give a cut-off below {rate / 2:g} Hz, half the source's rate", f"channels.{name}.{key}")
    if channel.spectral and channel.spectral.band and rate and channel.spectral.band[0] >= rate / 2:
        raise UsageError(f"give a band below {rate / 2:g} Hz, half the source's rate", f"channels.{name}.spectral.band")


def _check_channels(name: str, alarm: AlarmSettings, channels: Mapping[str, LiveChannelSettings]) -> None:
    for channel in alarm.channels or channels:
        _must_exist("channel", channel, channels, f"alarms.{name}.channels")
        if (key := OUTLOOK.get(alarm.metric)) and not getattr(channels[channel], key):
            hint = f"give it `{key} = {{ ... }}`, or name the channels that have it in `channels`"
            raise UsageError(f"the channel {channel!r} has no {alarm.metric}; {hint}", f"alarms.{name}.metric")
        if alarm.metric in SPECTRAL and not channels[channel].spectral:
            hint = "give it `spectral = true`, or name the channels that have it in `channels`"
            raise UsageError(f"the channel {channel!r} has no {alarm.metric}; {hint}", f"alarms.{name}.metric")


def _typed(types: Plugins, table: dict[str, Any], where: str, context: Mapping[str, Any]) -> Any:
    if "type" not in table:
        raise UsageError(f"missing; {suggest('', types)}", f"{where}.type")
    _must_exist("type", str(table["type"]), types, f"{where}.type")
    try:
        model = types[table["type"]]
    except PluginError as error:
        raise UsageError(str(error), f"{where}.type") from None
    wanted = {key: value for key, value in table.items() if key != "type" or key in model.model_fields}
    return build(model, wanted, where, context)


def _must_exist(what: str, name: str, known: Mapping[str, Any], key: str) -> None:
    if name not in known:
        raise UsageError(f"there is no {what} {name!r}; {suggest(name, known)}", key)
